"""The automatic search, which combines many of the engine's models. It takes arrays only."""
