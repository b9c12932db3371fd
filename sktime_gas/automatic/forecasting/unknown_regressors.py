"""Continues each regressor through its gaps, as a first-order autoregression."""

import numpy as np

from sktime_gas.automatic.averages import known_mean, latest_known
from sktime_gas.engine.arrays import Array


def persistence_of(X: Array) -> Array:
    """Return each column's correlation between neighbouring known rows, but at least 0."""
    centred = X.T - known_mean(X.T)
    centred = centred / (known_mean(np.abs(centred)) + 1e-300)
    changes, squares = known_mean(np.diff(centred) ** 2), known_mean(centred**2)
    return np.clip(1 - changes / (2 * squares + 1e-300), 0.0, 1.0)[:, 0]


def continued(X: Array, means: Array, persistence: Array) -> tuple[Array, Array]:
    """Return X without gaps, and the share of each column's variance that is unknown in each row.

    With r for the persistence, the value k rows after the last known one is
    ``mean + r**k * (last - mean)``, and the share is ``1 - r**(2 * k)``.
    """
    rows = latest_known(X.T).T
    last = np.take_along_axis(X, rows, axis=0)
    kept = np.where(np.isnan(last), 0.0, persistence ** (np.arange(len(X))[:, None] - rows))
    return np.where(np.isnan(X), means + kept * np.nan_to_num(last - means), X), 1 - kept**2
