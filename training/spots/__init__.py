"""Training the networks of `dropouts` and `dirt`."""
