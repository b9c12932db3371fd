"""Turns the candidates' past errors into weights and widths."""
