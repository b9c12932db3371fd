"""The automatic search: which models to try on a series, and how to weigh them."""
