"""Loops written for numba. These modules are imported only when the disk cache lacks their code.

They work on raw addresses and may neither allocate nor raise, so that their machine code stands
alone and a warm start need not import numba.
"""
