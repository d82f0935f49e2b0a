"""The model file and its features: all that the daemon needs of a model."""
