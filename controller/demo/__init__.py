"""The demonstration: a plant and a daemon as two processes."""
