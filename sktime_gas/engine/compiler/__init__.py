"""Turns the NumPy formulas of a family or a link into cached machine code."""
