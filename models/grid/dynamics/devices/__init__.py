"""One file a dynamic model, named as in PSS/E, with its parameters in the order of a DYR record."""
