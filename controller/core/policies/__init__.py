"""How many MW must go, and where: stages, models, under-voltage and overload."""
