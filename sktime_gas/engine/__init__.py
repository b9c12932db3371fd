"""The internal engine: arrays in, arrays out. Nothing here is public API."""
