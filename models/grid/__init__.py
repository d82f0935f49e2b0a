"""Networks, power flow, sensitivities and dynamics."""
