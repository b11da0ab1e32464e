"""Finding out what is wrong with a video, and choosing the chain that mends it."""
