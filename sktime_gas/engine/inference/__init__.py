"""How sure the estimates are: covariances, the bootstrap and draws of coefficients."""
