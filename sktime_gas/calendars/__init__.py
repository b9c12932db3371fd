"""Time labels: frequencies, opening hours, horizons and seasons."""
