"""The load-shedding controller."""

__version__ = "0.1.0"
