"""`deflicker`: a gain that is measured against the last frame, and smoothed in time."""
