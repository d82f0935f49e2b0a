"""One interface for every way to trip. `AllBreakers` joins the ways that a scheme uses."""

from controller.breakers.interface import Breakers, Command, LinkId, Listener, Wiring
from controller.breakers.mixed import AllBreakers

__all__ = ["AllBreakers", "Breakers", "Command", "LinkId", "Listener", "Wiring"]
