"""Voltage correction, and the reactive reserve that is left."""
