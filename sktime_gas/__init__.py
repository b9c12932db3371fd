"""Score-driven (GAS) time-series models as sktime forecasters."""
