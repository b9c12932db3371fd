"""The models that the search tries, each estimated and forecast from past origins."""
