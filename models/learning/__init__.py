"""From simulated scenarios to a model of how much to shed."""
