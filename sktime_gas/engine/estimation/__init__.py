"""Maximum likelihood: starts, coordinates, the objective and the search."""
