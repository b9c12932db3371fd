"""The search itself, from a batch of series to the ensemble of each."""
