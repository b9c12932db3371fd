"""Copulas: how the forecast errors of several series move together."""
