"""Cameras and microphones. Nothing is imported here: OpenCV's process must not load av."""
