"""Steady-state studies of where to shed. Nothing is imported here, so the daemon can take one module."""
