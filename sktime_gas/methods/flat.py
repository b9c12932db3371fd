"""Forecasts as flat tables: of the future, and of new rows one after another."""

import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.messages import check_levels, check_name, check_whole, listing, warn
from sktime_gas.tables.flat import flat_table, forecast_columns, forecast_rows
from sktime_gas.tables.panel import split_regressors, split_targets
from sktime_gas.tables.rolling import Walk


def predict_table(
    self: Adapter,
    fh: Any = None,
    X: Any = None,
    alpha: Any = (0.05, 0.5, 0.95),
    cumulative: bool = False,
) -> pd.DataFrame:
    """Return the forecasts as one flat table, ready for ``to_csv`` or a join.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.
    X : DataFrame, optional
        The regressors at every step up to the last.
    alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
        The levels of the quantiles.
    cumulative : bool, default=False
        Describe the total from step 1 to each step, such as the demand over a lead time.

    Returns
    -------
    DataFrame
        A row for each series and step. The columns are the keys, ``variable`` if y has several
        columns, the time, ``step``, ``mean``, then ``q0.05`` and so on.
    """
    check_name("cumulative", cumulative, [False, True])
    levels = list(dict.fromkeys(check_levels(alpha)))
    results = self._forecast_each(
        partial(forecast_rows, levels=levels, cumulative=cumulative), fh, X
    )
    return flat_table(self._panel.layout, results, forecast_columns(levels))


def rolling_forecast(
    self: Adapter,
    y: Any,
    X: Any = None,
    fh: Any = 1,
    alpha: Any = (0.05, 0.5, 0.95),
    refit_every: int | None = None,
) -> pd.DataFrame:
    """Forecast each new row from the rows before it, as if they arrived one by one.

    The forecaster itself does not change.

    Parameters
    ----------
    y : Series or DataFrame
        The rows after the cutoff, or the whole series. In a panel, each series goes on from its own
        cutoff for as many rows as it has.
    X : DataFrame, optional
        The regressors at those rows, which count as known in advance.
    fh : int or sequence of int, default=1
        The steps to forecast at each cutoff: n means 1 to n, and a sequence means just those.
    alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
        The levels of the quantiles and expected shortfalls.
    refit_every : int, optional
        Estimate again, on all rows so far, after every so many steps. By default, never.

    Returns
    -------
    DataFrame
        The table of `predict_table`, for each cutoff and each step that falls on a row of y. It
        also has ``cutoff``, ``outcome``, the expected shortfalls ``es0.05`` and so on, and
        ``log_score``: the log of the forecast's density or mass at the outcome.
    """
    panel, layout = self._panel, self._panel.layout
    walk, y, X = read_walk(self, y, X, fh, alpha, refit_every)
    targets, exog = split_targets(y, layout), split_regressors(X, layout)
    if unknown := [key for key in targets if key not in panel.series and key not in panel.failures]:
        names = listing(map(layout.describe, unknown))
        warn(f"y has series that fit did not see, which are left out: {names}.")
    jobs = {k: (s, targets[k], exog.get(k[0])) for k, s in panel.series.items() if k in targets}
    results = self._broadcast().run(walk.through, jobs, "Rolling forecasts")[0] if jobs else {}
    rolled = {key: result for key, result in results.items() if result is not None}
    if not rolled:
        raise ValueError(
            f"y has no row to forecast at step {walk.steps[0]} or later after the cutoff. Fit on "
            "the earlier rows, and pass the later ones here."
        )
    forecasts = {key: result.forecasts for key, result in rolled.items()}
    return flat_table(layout, forecasts, walk.columns, [r.cutoffs for r in rolled.values()])


def read_walk(
    self: Adapter, y: Any, X: Any, fh: Any, alpha: Any, refit_every: int | None
) -> tuple[Walk, pd.DataFrame, pd.DataFrame | None]:
    """Check the arguments of a rolling forecast."""
    layout, reader = self._panel.layout, copy.copy(self)  # reading records fh and y's type
    levels = list(dict.fromkeys(check_levels(alpha)))
    if y is None:
        raise ValueError("rolling_forecast needs y, the rows that follow the cutoff.")
    if refit_every is not None:
        check_whole("refit_every", refit_every, 1)
    y, X = reader._read(y, X)
    request, X = reader._inputs(1 if fh is None else fh, X)
    if not request.relative or request.horizon.dtype.kind not in "iu" or request.horizon.min() < 1:
        raise ValueError("fh must count steps after each cutoff, such as 1 or [1, 7].")
    steps, recipe = request.horizon.to_numpy(np.int64), self._margins._recipe(layout.regressors)[0]
    return Walk(steps, levels, request.n_paths, request.uncertain, refit_every, recipe), y, X
