"""A model: its structure, its coefficients and the table of terms that the kernels run."""
