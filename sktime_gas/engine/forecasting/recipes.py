"""How series become tracks: what a recipe is given, and what it must return."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Ensemble
from sktime_gas.engine.forecasting.track import Track, split_filled
from sktime_gas.engine.messages import Attempt
from sktime_gas.engine.model.structure import Clock
from sktime_gas.engine.rows import Rows


class Timing(NamedTuple):
    """What the labels and the horizon say about a series' rows."""

    periods: tuple[float, ...] | None = None  # the calendar's seasons, in rows; None without dates
    clock: Clock = ()
    horizon: int | None = None  # the furthest step that fit was told of
    day: float = 0.0  # the first row's days since 2000-03-01, which lines the years up


class FitJob(NamedTuple):
    """One series to estimate on its rows before `end`, perhaps starting from earlier models."""

    regressors: tuple[str, ...]
    data: Rows  # y, then the regressors; NaN where missing
    end: int
    seed: tuple[int, ...]
    timing: Timing = Timing()
    previous: Ensemble | None = None


class Case(NamedTuple):
    """What a recipe is given of one series. X has no gaps."""

    y: Array
    X: Array
    timing: Timing
    previous: Ensemble | None


class Recipe(Protocol):
    """A way to get from a batch of series to an attempt at each one's `Ensemble`."""

    takes_gaps: bool  # whether X may be missing where y is observed

    def __call__(self, cases: Sequence[Case]) -> list[Attempt]: ...


def fit_tracks(recipe: Recipe, jobs: Sequence[FitJob]) -> list[Attempt]:
    """Estimate a batch of series. Each attempt's result is a `Track`."""
    cases, fillers = [], []
    for job in jobs:
        values = job.data.between(0, job.end)
        fillers.append(_column_means(values[:, 1:]) if job.regressors else np.empty(0))
        cases.append(Case(*split_filled(values, fillers[-1]), job.timing, job.previous))
    return [
        tried._replace(
            result=Track(tried.result, job.regressors, job.data, filler, job.end, job.end, job.seed)
        )
        if tried.error is None
        else tried
        for job, filler, tried in zip(jobs, fillers, recipe(cases), strict=True)
    ]


def _column_means(X: Array) -> Array:
    """Average what is known. Measuring from the least value keeps a constant column exact."""
    least = np.nan_to_num(np.fmin.reduce(X))
    return least + np.nansum(X - least, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1)
