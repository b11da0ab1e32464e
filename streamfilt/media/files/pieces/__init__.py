"""Reading, encoding and joining the pieces of one video."""
