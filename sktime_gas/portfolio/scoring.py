"""Rows after a panel's cutoff, lined up by label, and their joint log score."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.labels import LabelledArray
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds
from sktime_gas.engine.dependence.empirical_copula import EmpiricalCopula
from sktime_gas.engine.dependence.normal_scores import score_bounds
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.messages import listing, warn
from sktime_gas.panel.executor import Executor
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.layout import Instance, Key, split_regressors, split_targets
from sktime_gas.panel.rolling import RollingOrigin, check_known_rows
from sktime_gas.portfolio.panel_copula import PanelCopula, put_by_stamp


@dataclass(frozen=True)
class NewRows:
    """The fitted series' rows in y, and the stamps after the cutoff at which any has one."""

    targets: dict[Key, LabelledArray]
    exog: dict[Instance, LabelledArray]
    stamps: IntArray

    @classmethod
    def read(cls, panel: FittedPanel, y: pd.DataFrame, X: pd.DataFrame | None) -> "NewRows":
        """Split y and X, and refuse old rows that contradict the fitted ones."""
        given_rows = split_targets(y, panel.layout)
        targets = {}
        cutoff = panel.last_to_end.last_stamp()
        if unknown := [key for key in given_rows if key not in panel.series]:
            names = listing(map(panel.layout.describe, unknown))
            warn(f"y has series that were not fitted, which are left out: {names}.")
        for key in filter(given_rows.__contains__, panel.series):
            series, (time, values) = panel.series[key], given_rows[key]
            stamps = series.calendar.stamps_of(time, "y")
            new = stamps > series.last_stamp()
            check_known_rows(series, stamps[~new], values[~new])
            targets[key] = LabelledArray(series.calendar.times(stamps[new]), values[new])
        stamps = np.unique(np.concatenate([[cutoff], *(t.stamps for t, _ in targets.values())]))
        if stamps[-1] == cutoff:
            raise ValueError(
                "y has no row after the cutoff. Fit on the earlier rows, and pass the later here."
            )
        return cls(targets, split_regressors(X, panel.layout), stamps[stamps > cutoff])

    def between(self, start: int, stop: int) -> "NewRows":
        """Return these of the new rows."""
        stamps, targets = self.stamps[start:stop], {}
        for key, (time, values) in self.targets.items():
            kept = (time.stamps >= stamps[0]) & (time.stamps <= stamps[-1])
            targets[key] = LabelledArray(time[kept], values[kept])
        return replace(self, targets=targets, stamps=stamps)

    def given(self, key: Key) -> Mask:
        """Tell at which stamps a series has a row, even an empty one."""
        return np.isin(self.stamps, self.targets[key].time.stamps if key in self.targets else [])

    def values(self, key: Key) -> Array:
        """Return a series' outcomes, or NaN."""
        values = np.full(len(self.stamps), np.nan)
        if key in self.targets:
            time, own = self.targets[key]
            put_by_stamp(values, self.stamps, time.stamps, own)
        return values

    def one_step_bounds(
        self, panel: FittedPanel, keys: list[Key], levels: Array, executor: Executor
    ) -> Array:
        """Return, by row and series, what `score_bounds` gives for the one-step forecast."""
        given = (key for key in keys if self.given(key).any())
        jobs = {key: (panel.series[key], self.targets[key], self.exog.get(key[0])) for key in given}
        rolling = _RollingScoreBounds(np.array([1]), list(levels), 1, False, None, None)  # type: ignore[arg-type]
        strict = executor._replace(skip_failures=False)
        rolled = strict.run(rolling.forecast_series, jobs, "Scoring")
        table = np.full((len(self.stamps), len(keys), 3 + len(levels)), np.nan)
        for j, key in enumerate(keys):
            if key in rolled:
                time, values = rolled[key].forecasts
                put_by_stamp(table[:, j], self.stamps, time.stamps, values)
                missing = np.isnan(self.values(key))
                table[missing, j, :2] = table[missing, j, -1] = np.nan
        return table


class _RollingScoreBounds(RollingOrigin):
    """Rolling forecasts that give the bounds of each outcome's normal score, for the copula."""

    def _score(self, forecast: Forecast, outcomes: Array) -> Array:
        return score_bounds(forecast, np.nan_to_num(outcomes), np.array(self.levels))

    def completed(self, scores: Array, *_: Any, **__: Any) -> Array:
        return scores


def log_score(
    panel: FittedPanel,
    dependence: PanelCopula,
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    executor: Executor,
) -> pd.Series:
    """Return each new row's one-step joint log density."""
    if isinstance(dependence.copula, EmpiricalCopula):
        raise ValueError(
            "The empirical copula has no density, so there is no log score. Fit with copula='t', "
            "which needs more rows than series, or score predict_totals."
        )
    new = NewRows.read(panel, y, X)
    if repeats := [key for key in dependence.repeats() if key in new.targets]:
        warn(
            f"Series {listing(map(panel.layout.describe, repeats))} repeat others in the fitted "
            "rows, so they have no density of their own and are left out of the score."
        )
    table = new.one_step_bounds(panel, dependence.distinct, np.empty(0), executor)
    lower, upper, marginal = table.transpose(2, 0, 1)
    total = np.nansum(marginal, axis=1) + dependence.copula.log_density(ScoreBounds(lower, upper))
    index = panel.last_to_end.calendar.labels(new.stamps).rename(panel.layout.index_names[-1])
    unobserved = np.isnan(marginal).all(axis=1)
    return pd.Series(np.where(unobserved, np.nan, total), index, name="log_score")
