"""What a search leaves of a series, an ensemble of models, and the forecast that it makes."""
