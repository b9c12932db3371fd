"""The forecast distributions of single steps, and the integrals over them."""
