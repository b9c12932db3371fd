"""The paths of one model's parameters, past and future."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.messages import check_levels
from sktime_gas.methods.estimates import spec_of
from sktime_gas.tables.panel import join


def filtered_params(self: Adapter) -> pd.DataFrame:
    """The parameters at each row, given the rows before it, on the natural scale."""
    names = spec_of(self).family.names
    return self._panel.beside_history(lambda track: track.fit.model.params(track.tape()).T, names)


def components(self: Adapter) -> pd.DataFrame:
    """The parts of the first time-varying parameter at each row, on the link scale.

    All columns but ``slope``, the level's next change, add up to the parameter. ``dynamic`` is
    the intercept and the lags.
    """
    names = list(next(iter(self._panel.series.values())).track.components())
    return self._panel.beside_history(lambda t: np.column_stack([*t.components().values()]), names)


def predict_params(self: Adapter, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
    """Forecast the distribution's parameters, on the natural scale.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.
    X : DataFrame, optional
        The regressors at every step up to the last.
    alpha : float or list of float, optional
        Return these quantiles instead of the expected values.

    Returns
    -------
    DataFrame
        One column a parameter or, with `alpha`, a parameter and a level.
    """
    names, levels = spec_of(self).family.names, None if alpha is None else check_levels(alpha)
    summarise = partial(summaries.parameters, levels=levels)
    columns = pd.Index(names) if levels is None else pd.MultiIndex.from_product([names, levels])
    return join(self._panel.layout, self._forecast_each(summarise, fh, X), columns)


def simulate_params(
    self: Adapter, fh: Any = None, X: Any = None, n_paths: int | None = None
) -> pd.DataFrame:
    """Return the parameter paths behind `simulate`.

    Parameters
    ----------
    fh, X, n_paths
        As in `simulate`.

    Returns
    -------
    DataFrame
        Its columns are a parameter and a path, so ``paths["mu"]`` is laid out as `simulate`.
    """
    results = self._forecast_each(summaries.parameter_paths, fh, X, n_paths)
    levels = [spec_of(self).family.names, range(n_paths or self._margins.n_paths)]
    return join(
        self._panel.layout, results, pd.MultiIndex.from_product(levels, names=[None, "path"])
    )


def filtered_bands(self: Adapter, coverage: float = 0.95) -> pd.DataFrame:
    """Return bands around `filtered_params_` that reflect the error in the coefficients.

    The filter runs again for coefficients drawn from the estimates' normal approximation, as
    in Blasques, Koopman, Łasak and Lucas (2016).

    Parameters
    ----------
    coverage : float, default=0.95
        The pointwise confidence level.

    Returns
    -------
    DataFrame
        Its columns are a parameter and ``lower`` or ``upper``.
    """
    tail = (1 - check_levels(coverage, "coverage")[0]) / 2

    def bands(track: Track) -> Array:
        return summaries.parameters(Predictive.in_sample(track, uncertain=True), [tail, 1 - tail])

    columns = pd.MultiIndex.from_product([spec_of(self).family.names, ["lower", "upper"]])
    return self._panel.beside_history(bands, columns)
