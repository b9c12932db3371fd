"""Summaries, tests of residuals and of risk, and plots."""
