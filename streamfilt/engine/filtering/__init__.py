"""Chains of filters of every kind, and the loop that drives them."""
