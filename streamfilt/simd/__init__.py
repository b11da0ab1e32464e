"""Formulas traced into vector code, and the numba loops that run them over frames.

Formulas need only `lang`. The rest loads LLVM, so a filter imports it only when it is built.
"""
