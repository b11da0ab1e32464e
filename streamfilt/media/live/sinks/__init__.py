"""Recordings, published streams, the window and the virtual camera."""
