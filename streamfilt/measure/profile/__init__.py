"""Filters compared on the same frames."""
