"""Which feeders go, and the account of trips."""
