"""Shedding that relieves overloaded branches."""
