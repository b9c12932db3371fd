"""Joint scenarios, and the sums over series that they describe."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.dependence.sums import law_of
from sktime_gas.engine.forecasting.integrals import tail_mean
from sktime_gas.engine.messages import check_levels
from sktime_gas.methods import flat, scenarios
from sktime_gas.methods.correlation import Joint
from sktime_gas.tables.flat import flag_absent, flat_table
from sktime_gas.tables.panel import Layout, join, row_index
from sktime_gas.tables.portfolio import Portfolio
from sktime_gas.tables.scoring import NewRows
from sktime_gas.tables.weights import grouped


def simulate(
    self: Joint, fh: Any = None, X: Any = None, n_paths: int | None = None
) -> pd.DataFrame:
    """Draw scenarios that are joint over series and time.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return, all after the cutoff.
    X : DataFrame, optional
        The regressors at every step up to the last.
    n_paths : int, optional
        By default the wrapped forecaster's, which gives the scenarios behind the totals.

    Returns
    -------
    DataFrame
        Laid out as by the wrapped forecaster. A path's number is the same scenario in every series.
    """
    source = self._scenarios(fh, X, n_paths)
    paths = pd.RangeIndex(source.request.n_paths, name="path")
    return join(source.panel.layout, source.each(), paths)


def predict_totals(
    self: Joint,
    fh: Any = None,
    X: Any = None,
    by: Any = None,
    weights: Any = None,
    alpha: Any = (0.05, 0.5, 0.95),
    cumulative: bool = False,
) -> pd.DataFrame:
    """Return quantiles of sums over series. Every call sums the same scenarios.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return, counted from the last cutoff of any series.
    X : DataFrame, optional
        The regressors at every step up to the last.
    by : str or list of str, optional
        The index levels to keep, and "variable" to keep y's columns. By default, the grand total.
    weights : dict, Series, sequence or float, optional
        Each series' multiplier, by its label or in the order of `predict`. By default 1.
    alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
        The levels of the quantiles.
    cumulative : bool, default=False
        Also sum over time, from step 1 to each step.

    Returns
    -------
    DataFrame
        Indexed by the kept levels and the time, with one column for each level in `alpha`.
    """
    levels, source = check_levels(alpha), self._scenarios(fh, X)
    names, groups = grouped(source.panel, by, weights)
    time, blocks = source.totals(
        groups, cumulative, lambda draws: law_of(draws).ppf(np.array([levels]))
    )
    layout = Layout([*names, source.panel.layout.index_names[-1]], ["total"], [])
    return pd.DataFrame(np.vstack(blocks), row_index(layout, dict.fromkeys(groups, time)), levels)


def value_at_risk(
    self: Joint,
    fh: Any = None,
    X: Any = None,
    alpha: Any = 0.05,
    cumulative: bool = False,
    weights: Any = None,
) -> pd.DataFrame:
    """Return the quantile of a portfolio, or of each series, with y's own sign.

    Parameters
    ----------
    fh, X, cumulative
        As in `predict_totals`.
    alpha : float or list of float, default=0.05
        The levels: 0.01 for the worst 1% of returns, 0.99 for the largest 1% of losses.
    weights : dict, Series, sequence or float, optional
        The portfolio, as in `predict_totals`. Without it, each series is described alone.

    Returns
    -------
    DataFrame
        Laid out as by ``predict_quantiles``, with the weighted sum named "portfolio".
    """
    if weights is None:
        return scenarios.value_at_risk(self, fh, X, alpha, cumulative)
    table = predict_totals(self, fh, X, None, weights, alpha, cumulative)
    return pd.concat({"portfolio": table}, axis=1)


def expected_shortfall(
    self: Joint,
    fh: Any = None,
    X: Any = None,
    alpha: Any = 0.05,
    cumulative: bool = False,
    weights: Any = None,
) -> pd.DataFrame:
    """Return the mean beyond the value at risk: below it if alpha <= 0.5, else above it.

    Parameters
    ----------
    fh, X, alpha, cumulative, weights
        As in `value_at_risk`.

    Returns
    -------
    DataFrame
        Laid out as by `value_at_risk`. Infinite, with a warning, if it does not exist.
    """
    if weights is None:
        return scenarios.expected_shortfall(self, fh, X, alpha, cumulative)
    levels, source = check_levels(alpha), self._scenarios(fh, X)
    groups = grouped(source.panel, None, weights)[1]
    time, [draws] = source.totals(groups, cumulative, np.copy)
    law = law_of(draws, source.next_step(groups[()])[0])
    values = np.column_stack([tail_mean(law, level) for level in levels])
    flag_absent(values, "expected shortfall")
    index = time.to_index().rename(source.panel.layout.index_names[-1])
    return pd.concat({"portfolio": pd.DataFrame(values, index, levels)}, axis=1)


def rolling_forecast(
    self: Joint,
    y: Any,
    X: Any = None,
    fh: Any = 1,
    alpha: Any = (0.05, 0.5, 0.95),
    refit_every: int | None = None,
    weights: Any = None,
) -> pd.DataFrame:
    """Forecast each new row of a portfolio, or of each series, from the rows before it.

    The forecaster itself does not change.

    Parameters
    ----------
    y, X, fh, alpha, refit_every
        As in `GASForecaster.rolling_forecast`. A refit includes the copula.
    weights : dict, Series, sequence or float, optional
        The portfolio, as in `predict_totals`. Without it, each series is forecast alone.

    Returns
    -------
    DataFrame
        The table of `GASForecaster.rolling_forecast`. A portfolio's outcome is NaN where one of its
        series is missing, and its log score is a kernel estimate from the scenarios.
    """
    if weights is None:
        return flat.rolling_forecast(self, y, X, fh, alpha, refit_every)
    walk, y, X = flat.read_walk(self, y, X, fh, alpha, refit_every)
    start = copy.copy(self)._scenarios(1, X)
    members = grouped(start.panel, None, weights)[1][()]
    rolled = Portfolio(members, walk, NewRows.read(start.panel, y, X), self.copula).roll(
        start, y, X
    )
    layout = Layout(start.panel.layout.index_names[-1:], ["portfolio"], [])
    return flat_table(layout, {((), "portfolio"): rolled.forecasts}, walk.columns, [rolled.cutoffs])
