"""The one world that `dataset` trains on and `evaluate` tests in: grids, losses and non-events."""
