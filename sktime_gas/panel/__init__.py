"""Fitted series and panels, and the workers that run over them."""
