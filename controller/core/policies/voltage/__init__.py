"""Shedding for a low voltage."""
