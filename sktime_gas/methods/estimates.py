"""One model's coefficients and fit. For several series, each gains a row or a level."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Spec


def spec_of(self: Adapter) -> Spec:
    """Return the structure that all the series share."""
    return next(iter(self._panel.series.values())).track.fit.model.spec


def labels_of(self: Adapter) -> list[str]:
    """Return the names of the coefficients."""
    return coefficients_of(spec_of(self)).labels


def read_each(self: Adapter, read: Callable[[Track], Any], labels: list[str] | None = None) -> Any:
    """Return a value, or one under each label, for the only series or for each."""
    values = [read(series.track) for series in self._panel.series.values()]
    if self._panel.layout.is_single:
        return values[0] if labels is None else pd.Series(values[0], labels, copy=True)
    index = self._panel.layout.series_index(self._panel.series)
    return pd.Series(values, index) if labels is None else pd.DataFrame(values, index, labels)


def coef(self: Adapter) -> pd.Series:
    """The coefficients, labelled like ``A1[mu]``, in the data's own units."""
    return read_each(self, lambda track: track.fit.model.coef, labels_of(self))


def loglik(self: Adapter) -> float:
    """The log-likelihood of all observed rows up to the cutoff."""
    return read_each(self, lambda track: track.loglik)


def aic(self: Adapter) -> float:
    """Akaike's criterion. Fixed coefficients do not count."""
    return read_each(self, lambda track: 2 * track.fit.n_free - 2 * track.loglik)


def bic(self: Adapter) -> float:
    """Schwarz's criterion. Fixed coefficients do not count."""
    return read_each(self, lambda t: math.log(max(t.n_obs, 1)) * t.fit.n_free - 2 * t.loglik)


def n_obs(self: Adapter) -> int:
    """The number of observed rows up to the cutoff."""
    return read_each(self, lambda track: track.n_obs)


def converged(self: Adapter) -> bool:
    """Whether the optimizer reached an optimum."""
    return read_each(self, lambda track: track.fit.converged)
