"""A function or class of the user's own as a filter."""
