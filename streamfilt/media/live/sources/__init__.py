"""Streams, and files that are played like them."""
