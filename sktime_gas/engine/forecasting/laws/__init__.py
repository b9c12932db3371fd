"""Forecast distributions. A cut, a mass at zero and a mixture each wrap others, and only once."""
