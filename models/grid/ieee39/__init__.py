"""The IEEE 39-bus (New England) system."""
