"""Closed-loop trials that the benchmarks run and `evaluate` does not."""
