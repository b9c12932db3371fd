"""Forecasts from a fitted model: its history, simulated paths and their distributions."""
