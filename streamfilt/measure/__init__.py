"""Noise models, metrics, profiles and reports."""
