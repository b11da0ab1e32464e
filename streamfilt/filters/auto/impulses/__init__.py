"""Finding and repairing impulses, and noticing dust."""
