"""Finding where each block came from, and moving the past onto the present."""
