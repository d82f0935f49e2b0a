"""The adaptive method of models that have no estimator: looks at a still grid, and a top-up."""
