"""What the daemon says and what it may be asked, with their JSON."""
