"""The numba loops: whatever decides where to go next. `frame.py` has the frame loop.

They may neither allocate nor raise, so their machine code stands alone. These modules, and numba
itself, are imported only when the disk cache lacks that code.
"""
