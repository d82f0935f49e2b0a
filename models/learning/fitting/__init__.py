"""From a training table to a model and its report."""
