"""Formulas traced into vector code, and the loop that runs them over frames."""
