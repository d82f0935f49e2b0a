"""Least-cost shedding for low voltages."""
