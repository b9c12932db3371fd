"""Turns the NumPy formulas of a family and its links into cached vector code."""
