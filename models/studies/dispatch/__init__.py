"""Security-constrained dispatch."""
