"""The compiler of a family's formulas, and the kernels that call the result."""
