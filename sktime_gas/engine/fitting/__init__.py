"""Maximum likelihood: coordinates, starting values, optimizers and standard errors."""
