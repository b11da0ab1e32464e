"""FFmpeg's filters in a chain."""
