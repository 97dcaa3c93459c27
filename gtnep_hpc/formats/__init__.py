"""Files to networks and back, and the named instances."""
