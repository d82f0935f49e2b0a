"""A simulated plant for the controller to protect."""
