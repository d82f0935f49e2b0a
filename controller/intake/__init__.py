"""From PMU streams to the core's frames."""
