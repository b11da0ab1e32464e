"""Finding and repairing impulses and dust."""
