"""Removing what stands still on the sensor: stripes, offsets of single pixels, and hot pixels."""
