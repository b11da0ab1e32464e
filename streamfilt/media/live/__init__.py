"""Cameras and streams in; a recording, a window, a virtual camera or a stream out.

Nothing is imported here: the window's process must load this package without loading av.
"""
