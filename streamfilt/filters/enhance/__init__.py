"""Filters that change how a clean picture looks: its light and its sharpness."""
