"""The daemon: wiring, reloads and actions."""
