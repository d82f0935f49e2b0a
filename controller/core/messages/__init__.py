"""What the core is told, and what it says."""
