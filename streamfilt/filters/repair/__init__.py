"""Repairs of damage that is wider than a pixel, or that stays: of tapes, films and sensors."""
