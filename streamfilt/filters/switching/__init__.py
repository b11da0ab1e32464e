"""The five real-time filters."""
