"""The load-shedding controller."""
