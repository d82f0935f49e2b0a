"""C37.118 frames to records and back. No I/O."""
