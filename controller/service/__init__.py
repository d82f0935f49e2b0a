"""The asyncio daemon, and the way from C37.118 frames to the core, which needs no I/O."""
