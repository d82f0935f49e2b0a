"""IEEE C37.118 synchrophasors."""
