"""Removing grain: a recursive blend over time, then wavelet shrinkage."""
