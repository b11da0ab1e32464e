"""`steady`: the small, quick movement of a whole picture."""
