"""Which measurements may be believed."""
