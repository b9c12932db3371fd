"""The copula of a fitted panel, with the series lined up by their time labels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.labels import TimeLabels
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.dependence.empirical_copula import EmpiricalCopula
from sktime_gas.engine.dependence.normal_scores import (
    find_repeats,
    score_bounds,
    still_repeats,
)
from sktime_gas.engine.limits import MAX_CORRELATED_SERIES, MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import listing, warn
from sktime_gas.panel.executor import Executor
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.layout import Key
from sktime_gas.panel.series import FittedSeries, naming_rows

COPULAS = ("auto", "t", "normal", "empirical")
_MOST_SERIES_FOR_AUTO, _ROWS_A_SERIES_FOR_AUTO = 100, 2
_MOST_SCORES, _FEWEST_ROWS = 5_000_000, 200  # that the empirical copula starts with
_ALTERNATIVE = "Use copula='empirical', which takes any number of series."


def check_dense(kind: str, n_series: int, n_rows: int) -> None:
    """Refuse a correlation matrix that is too large to work with, or to estimate."""
    if kind in ("t", "normal"):
        what = f"The number of series for copula={kind!r}"
        check_limit(what, n_series, MAX_CORRELATED_SERIES, _ALTERNATIVE)
        if n_series >= max(n_rows, 2):
            raise ValueError(
                f"copula={kind!r} needs more rows than series, but there are {n_series} series "
                f"and {n_rows} rows. {_ALTERNATIVE}"
            )


@dataclass(frozen=True, eq=False)
class PanelCopula:
    """A copula, and how a panel's series and labels map to its columns and rows."""

    copula: EllipticalCopula | EmpiricalCopula
    kind: str
    dynamic: bool
    keys: list[Key]
    stamps: IntArray
    columns: IntArray  # of the copula; series that repeat one another share theirs
    signs: Array
    n_estimated: int  # rows

    def __deepcopy__(self, memo: Any) -> "PanelCopula":
        return self

    @classmethod
    def fit(
        cls, panel: FittedPanel, kind: str, dynamic: bool, seed: int, executor: Executor
    ) -> "PanelCopula":
        """Estimate on the series' one-step residuals."""
        keys, stamps = list(panel.series), _all_stamps(panel)
        if kind == "auto":
            most = min(_MOST_SERIES_FOR_AUTO, len(stamps) / _ROWS_A_SERIES_FOR_AUTO)
            kind = "t" if len(keys) <= max(most, 1) else "empirical"
        check_dense(kind, len(keys), len(stamps))
        if kind == "empirical":
            stamps = stamps[-max(_MOST_SCORES // len(keys), _FEWEST_ROWS) :]
        originals, signs = find_repeats(_observations(panel, keys, stamps))
        distinct, columns = np.unique(originals, return_inverse=True)
        bounds = _score_bounds(panel, [keys[i] for i in distinct], stamps, executor)
        copula: EllipticalCopula | EmpiricalCopula
        if kind == "empirical":
            copula, dynamic = EmpiricalCopula.fit(bounds, seed), False
        else:
            copula = EllipticalCopula.fit(bounds, kind == "t", dynamic, seed)
            if not copula.estimate.converged:
                warn("The copula's search did not converge. Try dynamic=False.")
        return cls(copula, kind, dynamic, keys, stamps, columns, signs, len(stamps))

    @property
    def distinct(self) -> list[Key]:
        """The series that stands for each column of the copula."""
        return [self.keys[i] for i in np.unique(self.columns, return_index=True)[1]]

    def repeats(self) -> dict[Key, Key]:
        """Return the series that repeat another, with the other."""
        originals = np.unique(self.columns, return_index=True)[1][self.columns]
        return {self.keys[i]: self.keys[j] for i, j in enumerate(originals) if i != j}

    def updated(self, old: FittedPanel, panel: FittedPanel, executor: Executor) -> "PanelCopula":
        """Filter again from the first row in which `panel` differs from `old`."""
        stamps = _all_stamps(panel)
        stamps = stamps[stamps >= self.stamps[0]]
        if self._is_outdated(panel, stamps):
            return self.fit(panel, self.kind, self.dynamic, self.copula.seed, executor)
        first = min(_first_change(old.series[key], panel.series[key]) for key in self.keys)
        row = int(np.searchsorted(stamps, first))
        bounds = _score_bounds(panel, self.distinct, stamps[row:], executor)
        return replace(self, copula=self.copula.ending_with(row, bounds), stamps=stamps)

    def _is_outdated(self, panel: FittedPanel, stamps: IntArray) -> bool:
        if list(panel.series) != self.keys or not len(stamps):
            warn("The series have changed, so the copula is estimated again.")
            return True
        pairs = {
            pair[0]: _observations(panel, list(pair), stamps) for pair in self.repeats().items()
        }
        diverged = [key for key, both in pairs.items() if not still_repeats(*both.T)]
        if diverged:
            names = listing(map(panel.layout.describe, diverged))
            warn(f"Series {names} no longer repeat others, so the copula is estimated again.")
        return bool(diverged)

    def correlations(
        self, panel: FittedPanel, time: TimeLabels, steps: IntArray | None
    ) -> pd.DataFrame:
        """Return a matrix for each label: at these future steps, or else at the past rows."""
        remedy = "Use predict_totals or simulate, which need no matrix."
        check_limit("The number of series", len(self.keys), MAX_CORRELATED_SERIES, remedy)
        size, remedy = len(time) * len(self.keys) ** 2, "Use predict_correlation for a few steps."
        check_limit("The number of correlations", size, MAX_STORED_VALUES // 4, remedy)
        blocks = self.copula.filtered() if steps is None else [self.copula.forecast(steps)]
        values = np.concatenate([self.expanded(block) for block in blocks])
        layout, names = panel.layout, series_names(panel)
        times = time.to_index().rename(layout.index_names[-1]).repeat(len(names))
        rows = names[np.tile(np.arange(len(names)), len(time))]
        index = pd.MultiIndex.from_arrays([times, *map(rows.get_level_values, range(rows.nlevels))])
        return pd.DataFrame(values.reshape(len(index), -1), index, names, copy=False)

    def expanded(self, matrices: Array) -> Array:
        """Give each series, repeats included, its row and column of the copula's matrices."""
        return matrices[:, self.columns[:, None], self.columns] * np.outer(self.signs, self.signs)


def series_names(panel: FittedPanel) -> pd.Index:
    """Return a label for each series."""
    layout = panel.layout
    return pd.Index(layout.columns) if layout.is_single else layout.series_index(panel.series)


def _all_stamps(panel: FittedPanel) -> IntArray:
    histories = {series.history.tobytes(): series for series in panel.series.values()}
    first, *others = (series.history for series in histories.values())
    return np.unique(np.concatenate([first, *others])) if others else first


def put_by_stamp(table: Array, stamps: IntArray, own_stamps: IntArray, values: Array) -> None:
    """Write a series' values into the rows of the same stamp, if not before the first."""
    kept = own_stamps >= stamps[0]
    table[np.searchsorted(stamps, own_stamps[kept])] = values[kept]


def _observations(panel: FittedPanel, keys: list[Key], stamps: IntArray) -> Array:
    table = np.full((len(keys), len(stamps)), np.nan)
    for column, key in zip(table, keys, strict=True):
        series = panel.series[key]
        put_by_stamp(column, stamps, series.history, series.fitted.arrays()[0])
    return table.T


def _score_bounds(
    panel: FittedPanel, keys: list[Key], stamps: IntArray, executor: Executor
) -> ScoreBounds:
    table = np.full((2, len(stamps), len(keys)), np.nan)
    recent = [key for key in keys if len(stamps) and panel.series[key].last_stamp() >= stamps[0]]
    jobs = {key: (panel.series[key], int(stamps[0])) for key in recent}
    bounds = executor._replace(skip_failures=False).run(_score_bounds_since, jobs, "Residuals")
    for j, key in enumerate(keys):
        if key in bounds:
            put_by_stamp(table[:, :, j].T, stamps, *bounds.pop(key))
    return ScoreBounds(*table)


def _score_bounds_since(series: FittedSeries, stamp: int) -> tuple[IntArray, Array]:
    stamps = series.history[np.searchsorted(series.history, stamp) :]
    with naming_rows(series.calendar):
        first = series.fitted.end - len(stamps)
        return stamps, score_bounds(series.in_sample(first), series.fitted.arrays(first)[0])


def _first_change(old: FittedSeries, new: FittedSeries) -> int:
    """Return the first stamp at which a series' rows up to its cutoff differ."""
    shared = min(old.fitted.end, new.fitted.end)
    before, after = (series.fitted.data.between(0, shared) for series in (old, new))
    revised = (before != after) & ~(np.isnan(before) & np.isnan(after))
    if revised.any():
        return int(new.history[revised.any(axis=1).argmax()])
    if old.fitted.end == new.fitted.end:
        return np.iinfo(np.int64).max
    return int(max(old.history, new.history, key=len)[shared])
