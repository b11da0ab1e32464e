"""Formulas traced into vector code, and the loop that runs them over frames.

Formulas need only `lanes`, `maths` and `sorting`, which are pure Python. `kernel`, `routine` and
`pool` load LLVM, so filters import those when they are built.
"""
