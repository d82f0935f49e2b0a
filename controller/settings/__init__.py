"""YAML to validated objects."""

from controller.settings.load import load_scheme, shipped
from controller.settings.scheme import Scheme

__all__ = ["Scheme", "load_scheme", "shipped"]
