"""Simulated futures, and the risk that they show."""

from functools import partial
from typing import Any

import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.messages import check_levels
from sktime_gas.tables.panel import join


def simulate(
    self: Adapter, fh: Any = None, X: Any = None, n_paths: int | None = None
) -> pd.DataFrame:
    """Draw joint scenarios of the future.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.
    X : DataFrame, optional
        The regressors at every step up to the last.
    n_paths : int, optional
        By default the forecaster's own, which gives the paths behind its quantiles.

    Returns
    -------
    DataFrame
        One row a step and one column a path. A path is NaN once it has exploded.
    """
    results = self._forecast_each(summaries.draws, fh, X, n_paths)
    return join(
        self._panel.layout, results, pd.RangeIndex(n_paths or self._margins.n_paths, name="path")
    )


def value_at_risk(
    self: Adapter, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
) -> pd.DataFrame:
    """Return the quantile of y, or of its sum over the horizon, with y's own sign.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.
    X : DataFrame, optional
        The regressors at every step up to the last.
    alpha : float or list of float, default=0.05
        The levels: 0.01 for the worst 1% of returns, 0.99 for the largest 1% of losses.
    cumulative : bool, default=False
        Describe the sum of y from step 1 to each step in `fh`.

    Returns
    -------
    DataFrame
        Laid out as by ``predict_quantiles``.
    """
    return _risk(self, summaries.quantiles, fh, X, alpha, cumulative)


def expected_shortfall(
    self: Adapter, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
) -> pd.DataFrame:
    """Return the mean beyond the value at risk: below it if alpha <= 0.5, else above it.

    Parameters
    ----------
    fh, X, alpha, cumulative
        As in `value_at_risk`.

    Returns
    -------
    DataFrame
        Laid out as by ``predict_quantiles``. Infinite, with a warning, if it does not exist.
    """
    return _risk(self, summaries.shortfall, fh, X, alpha, cumulative)


def _risk(
    self: Adapter, measure: Any, fh: Any, X: Any, alpha: Any, cumulative: bool
) -> pd.DataFrame:
    levels = check_levels(alpha)
    summarise = partial(measure, levels=levels, cumulative=cumulative)
    return self._tabulate(summarise, fh, X, levels)
