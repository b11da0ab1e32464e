"""Binding compiled code to planes, and running it on threads."""
