"""What is known about the grid. Opens no sockets."""
