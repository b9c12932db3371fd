"""Forecasts beyond sktime's: tables, rolling forecasts, scenarios and risk."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.messages import check_levels, check_name, check_whole, listing, warn
from sktime_gas.panel.forecast_tables import flat_table, forecast_columns, forecast_rows
from sktime_gas.panel.layout import join, join_by_level, split_regressors, split_targets
from sktime_gas.panel.rolling import RollingOrigin


class TableMixin(BaseGASForecaster):
    """The methods that all the forecasters share."""

    def get_series(self, *label: Any) -> Self:
        """Return the fitted forecaster of one series of a panel, hierarchy or wide frame.

        Parameters
        ----------
        *label
            The series' labels on the index levels, then its column if y has several.

        Returns
        -------
        forecaster
            It forecasts as this one does for that series, and has `summary` and the plots.
        """
        layout = self._panel.layout
        matches = (key for key in self._panel.series if layout.label(key) in (label, *label[:1]))
        key = next(matches, None)
        if key is None:
            known = listing(map(layout.label, self._panel.series))
            raise KeyError(f"No fitted series has the labels {label}. Choose from: {known}.")
        return self._narrowed_to(key)

    def predict_table(
        self,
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
            The regressors at the steps that the forecasts depend on.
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
        summarise = partial(forecast_rows, levels=levels, cumulative=cumulative)
        results = self._forecast_each(summarise, fh, X, cumulative=cumulative)
        return flat_table(self._panel.layout, results, forecast_columns(levels))

    def simulate(self, fh: Any = None, X: Any = None, n_paths: int | None = None) -> pd.DataFrame:
        """Draw joint scenarios of the future.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.
        n_paths : int, optional
            By default the forecaster's own, which gives the paths behind its quantiles.

        Returns
        -------
        DataFrame
            One row a step and one column a path. A path is NaN once it has exploded.
        """
        results = self._forecast_each(summaries.draws, fh, X, n_paths)
        paths = pd.RangeIndex(n_paths or self._margins.n_paths, name="path")
        return join(self._panel.layout, results, paths)


class ForecastMixin(TableMixin):
    """The methods of the forecasters whose series are each one column."""

    def rolling_forecast(
        self,
        y: Any,
        X: Any = None,
        fh: Any = 1,
        alpha: Any = (0.05, 0.5, 0.95),
        refit_every: int | None = None,
        *,
        every: int = 1,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Forecast each new row from the rows before it, as if they arrived one by one.

        The forecaster itself does not change.

        Parameters
        ----------
        y : Series or DataFrame
            The rows after the cutoff, or the whole series. In a panel, each series goes on from its
            own cutoff for as many rows as it has.
        X : DataFrame, optional
            The regressors at those rows, which count as known in advance.
        fh : int or sequence of int, default=1
            The steps to forecast at each cutoff: n means 1 to n, and a sequence means just those.
        alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
            The levels of the quantiles and expected shortfalls.
        refit_every : int, optional
            Estimate again, on all rows so far, after every so many steps. By default, never.
        every : int, default=1
            The rows from one cutoff to the next. The first is the forecaster's own.
        cumulative : bool, default=False
            Forecast and score the total from step 1 to each step, such as a lead time's demand.

        Returns
        -------
        DataFrame
            The table of `predict_table`, for each cutoff and each step that falls on a row of y. It
            also has ``cutoff``, ``outcome``, the expected shortfalls ``es0.05`` and so on, and
            the outcome's ``log_score``, ``crps`` and ``pit``. ``naive_crps`` is the loss of the
            seasonal naive forecast. `score_forecasts` sums the table up.
        """
        panel, layout = self._panel, self._panel.layout
        rolling, y, X = self._read_rolling_origin(y, X, fh, alpha, refit_every, every, cumulative)
        targets, exog = split_targets(y, layout), split_regressors(X, layout)
        known = panel.series.keys() | panel.failures.keys()
        if unknown := [key for key in targets if key not in known]:
            names = listing(map(layout.describe, unknown))
            warn(f"y has series that fit did not see, which are left out: {names}.")
        fitted = {key: series for key, series in panel.series.items() if key in targets}
        jobs = {
            k: (s, targets[k], exog.get(k[0]), panel.pools and panel.pools.narrowed_to(k))
            for k, s in fitted.items()
        }
        results = self._executor().run(rolling.forecast_series, jobs, "Rolling forecasts")
        rolled = {key: result for key, result in results.items() if result is not None}
        if not rolled:
            raise ValueError(
                f"y has no row to forecast at step {rolling.steps[0]} or later after the cutoff. "
                "Fit on the earlier rows, and pass the later ones here."
            )
        forecasts = {key: result.forecasts for key, result in rolled.items()}
        return flat_table(layout, forecasts, rolling.columns, [r.cutoffs for r in rolled.values()])

    def _read_rolling_origin(
        self,
        y: Any,
        X: Any,
        fh: Any,
        alpha: Any,
        refit_every: int | None,
        every: int,
        cumulative: bool,
    ) -> tuple[RollingOrigin, pd.DataFrame, pd.DataFrame | None]:
        """Check the arguments of a rolling forecast."""
        layout, reader = self._panel.layout, copy.copy(self)  # reading records fh and y's type
        levels = list(dict.fromkeys(check_levels(alpha)))
        if y is None:
            raise ValueError("rolling_forecast needs y, the rows that follow the cutoff.")
        if refit_every is not None:
            check_whole("refit_every", refit_every, 1)
        check_name("cumulative", cumulative, [False, True])
        every = check_whole("every", every, 1)
        y, X = reader._read(y, X)
        request, X = reader._inputs(1 if fh is None else fh, X)
        counts_steps = request.relative and request.horizon.dtype.kind in "iu"
        if not counts_steps or request.horizon.min() < 1:
            raise ValueError("fh must count steps after each cutoff, such as 1 or [1, 7].")
        steps = request.horizon.to_numpy(np.int64)
        fitter = self._margins._fitter(layout)[0]
        simulation = request.n_paths, request.draw_coefficients
        rolling = RollingOrigin(steps, levels, *simulation, refit_every, fitter, every, cumulative)
        return rolling, y, X

    def value_at_risk(
        self, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
    ) -> pd.DataFrame:
        """Return the quantile of y, or of its sum over the horizon, with y's own sign.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.
        alpha : float or list of float, default=0.05
            The levels: 0.01 for the worst 1% of returns, 0.99 for the largest 1% of losses.
        cumulative : bool, default=False
            Describe the sum of y from step 1 to each step in `fh`.

        Returns
        -------
        DataFrame
            Laid out as by ``predict_quantiles``.
        """
        return self._risk(summaries.quantiles, fh, X, alpha, cumulative)

    def expected_shortfall(
        self, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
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
        return self._risk(summaries.shortfall, fh, X, alpha, cumulative)

    def _risk(self, measure: Any, fh: Any, X: Any, alpha: Any, cumulative: bool) -> pd.DataFrame:
        check_name("cumulative", cumulative, [False, True])
        levels = check_levels(alpha)
        summarise = partial(measure, levels=levels, cumulative=cumulative)
        results = self._forecast_each(summarise, fh, X, cumulative=cumulative)
        return join_by_level(self._panel.layout, results, levels)

    @property
    def failures_(self) -> dict[Any, str]:
        """The error of each series that ``on_error="skip"`` passed over, forecasts included."""
        failures = {**self._unforecast, **self._panel.failures}
        pairs = zip(map(self._panel.layout.label, failures), failures.values(), strict=True)
        return {label if len(label) > 1 else label[0]: reason for label, reason in pairs}
