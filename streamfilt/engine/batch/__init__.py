"""Cleaning a whole folder tree, on this machine or on a Dask cluster."""
