"""Learns what the series of a panel share, and forecasts a series that has no values yet."""
