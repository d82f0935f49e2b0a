"""YAML to validated objects."""
