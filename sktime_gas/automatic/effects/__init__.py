"""Estimates the effects of seasons, holidays and regressors by regression."""
