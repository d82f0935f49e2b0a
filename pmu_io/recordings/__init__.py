"""Recordings of measurements: captures of frames, and series of one place."""
