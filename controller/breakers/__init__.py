"""One interface for every way to trip."""
