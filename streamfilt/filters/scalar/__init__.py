"""The catalogue's filters that take each plane alone."""
