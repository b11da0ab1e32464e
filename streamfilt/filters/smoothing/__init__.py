"""The catalogue's filters that average a pixel with the neighbours that resemble it."""
