"""Joint scenarios of a panel, and their sums. Only one series' paths are held at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.dependence.coupling import FEWEST_PATHS, joint_paths
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import check_name, listing, warn
from sktime_gas.tables.broadcast import Broadcast
from sktime_gas.tables.calendar import NOWHERE
from sktime_gas.tables.dependence import Dependence, latest, series_names
from sktime_gas.tables.fitted import FittedPanel
from sktime_gas.tables.horizon import Request, steps_of
from sktime_gas.tables.panel import Instance, Key
from sktime_gas.tables.series import FittedSeries, naming_rows
from sktime_gas.tables.times import Labelled, Times

Groups = Mapping[tuple[Any, ...], Mapping[Key, float]]  # the weights within each total


@dataclass(frozen=True)
class Scenarios:
    """What joint scenarios are drawn from."""

    panel: FittedPanel
    dependence: Dependence
    request: Request
    exog: Mapping[Instance, Labelled]
    on: Broadcast

    def horizon(self, key: Key | None = None) -> tuple[Times, IntArray]:
        """Return the labels and steps of the request for a series, by default the last to end."""
        if key is None:
            key = max(self.panel.series, key=lambda key: self.panel.series[key].last_stamp())
        calendar, end = self.panel.series[key].calendar, self.panel.series[key].track.end
        if (X := self.exog.get(key[0])) is not None:
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        calendar, steps = steps_of(self.request, calendar, end)
        if steps[0] < 1:
            raise ValueError("Joint forecasts are of the future, so fh must lie after the cutoff.")
        return calendar.times(calendar.stamps_at(steps + end - 1)), steps

    def each(self) -> dict[Key, Labelled]:
        """Return each series' scenarios at its own steps. Those at one label move together."""
        horizons = self._run(self.horizon, {key: (key,) for key in self.panel.series})
        size = sum(len(time) for time, _ in horizons.values()) * self.request.n_paths
        remedy = "Lower n_paths, or use predict_totals, which does not keep the scenarios."
        check_limit("Series times steps times paths", size, MAX_STORED_VALUES, remedy)
        lags = self.lags(list(horizons))
        draw = self._drawer(lags, {key: steps[-1] for key, (_, steps) in horizons.items()})

        def chosen(key: Key, time: Times, steps: IntArray) -> Labelled:
            return Labelled(time, draw(key)[1][steps - 1])

        return self._run(chosen, {key: (key, *horizon) for key, horizon in horizons.items()})

    def totals(
        self, groups: Groups, cumulative: bool, summarise: Callable[[Array], Array]
    ) -> tuple[Times, list[Array]]:
        """Return the labels of the steps, and a summary of each group's weighted sum."""
        check_name("cumulative", cumulative, [False, True])
        time, steps = self.horizon()
        count, last = int(steps[-1]), latest(self.panel)
        lags = self.lags([key for weights in groups.values() for key in weights])
        draw = self._drawer(lags, {key: lag + count for key, lag in lags.items()})
        expected = last.calendar.stamps_at(np.arange(count) + last.track.end)
        results: list[Array] = []
        running: list[Array] = []

        def add(key: Key, weight: float, closes: bool) -> None:
            stamps, paths = draw(key)
            nominal = self.panel.series[key].calendar.spacing.by_row or last.calendar.spacing.by_row
            if not nominal and not np.array_equal(stamps[-count:], expected):
                raise ValueError(
                    f"its next rows are at {last.calendar.names(stamps[-count:])}, and those of "
                    f"the others at {last.calendar.names(expected)}, so they cannot be added up. "
                    "Resample all series to one calendar."
                )
            running[:] = [sum(running, weight * paths[-count:])]
            if closes:
                total = running.pop()
                results.append(summarise((total.cumsum(0) if cumulative else total)[steps - 1]))

        jobs = {
            key: (key, weight, i == len(weights))
            for weights in groups.values()
            for i, (key, weight) in enumerate(weights.items(), 1)
        }
        self._run(add, jobs)
        return time, results

    def next_step(self, weights: Mapping[Key, float]) -> tuple[Mask, bool]:
        """Tell which tails of a sum have no mean, and whether its series are free of masses."""
        request, endless, smooth = Request(pd.Index([1]), True, 1, False), np.zeros(2, bool), True
        for key, weight in weights.items():
            law = next(
                self.panel.series[key].forecast(request, self.exog.get(key[0]))[1].marginals()
            )
            endless |= law.endless()[0, :: 1 if weight > 0 else -1]
            smooth &= not (law.discrete or law.atoms())
        return endless, smooth

    def _run(self, task: Callable[..., Any], jobs: dict[Key, Any]) -> dict[Key, Any]:
        """Run in order in this process, since shipping paths costs as much as drawing them."""
        return self.on._replace(backend=None, skip_failures=False).run(task, jobs, "Simulating")[0]

    def lags(self, keys: list[Key]) -> dict[Key, int]:
        """Return how many of each series' steps lie up to the panel's cutoff."""
        stamps = self.dependence.stamps

        def lag(series: FittedSeries) -> int:
            if series.last_stamp() == stamps[-1]:
                return 0
            row = series.calendar.rows_of(stamps[-1:])[0]
            if row == NOWHERE:
                return int(np.sum(stamps > series.last_stamp()))
            return int(row) + 1 - series.track.end

        return {key: lag(self.panel.series[key]) for key in keys}

    def _drawer(
        self, lags: dict[Key, int], counts: dict[Key, int]
    ) -> Callable[[Key], tuple[IntArray, Array]]:
        """Return a function that gives the stamps and scenarios of a series' first steps."""
        dependence, n_paths = self.dependence, max(self.request.n_paths, FEWEST_PATHS)
        spans = {(1 - lags[key], 1 + counts[key] - lags[key]) for key in lags}
        steps = np.unique(np.concatenate([np.arange(*span) for span in spans]))
        remedy = "Lower n_paths, or shorten fh."
        check_limit("Steps times paths", len(steps) * n_paths, MAX_STORED_VALUES // 10, remedy)
        sample = dependence.copula.sampler(steps, n_paths)
        position = {key: i for i, key in enumerate(dependence.keys)}

        def draw(key: Key) -> tuple[IntArray, Array]:
            series, i, own = self.panel.series[key], position[key], np.arange(1, counts[key] + 1)
            request = Request(pd.Index(own), True, n_paths, self.request.uncertain)
            stamps, forecast = series.forecast(request, self.exog.get(key[0]))
            shocks = dependence.signs[i] * sample(dependence.columns[i], own - lags[key])
            with naming_rows(series.calendar):
                return stamps, joint_paths(forecast, shocks)[:, : self.request.n_paths]

        return draw

    def at(self, steps: IntArray) -> "Scenarios":
        """Return the scenarios of these steps."""
        return replace(self, request=self.request._replace(horizon=pd.Index(steps), relative=True))


def read_weights(panel: FittedPanel, weights: Any) -> dict[Key, float]:
    """Return each series' weight, from labels, a sequence in their order, or one number."""
    names, describe = series_names(panel), panel.layout.describe
    if panel.failures and (absent := [key for key in panel.failures if key not in panel.series]):
        warn(f"The sums leave out the series that failed: {listing(map(describe, absent))}.")
    if isinstance(weights, Mapping | pd.Series):
        given = dict(weights.items())
        if len(given) < len(weights):
            raise ValueError("weights names a series twice. Give each one weight.")
        failed = set(panel.layout.series_index(panel.failures)) if panel.failures else set()
        if unknown := [name for name in given if name not in names and name not in failed] or [
            name for name in given if names.nlevels > 1 and np.size(name) != names.nlevels
        ]:
            raise ValueError(
                f"weights names series that were not fitted: {listing(unknown)}. "
                f"Choose from: {listing(names)}."
            )
        if unnamed := [name for name in names if name not in given]:
            warn(f"weights does not name {listing(unnamed)}, which count as 0. Give 0 to say so.")
        weights = [given.get(name, 0.0) for name in names]
    try:
        values = np.asarray(1.0 if weights is None else weights, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), names.shape):
        raise ValueError(
            f"weights has the shape {values.shape}, but there are {len(names)} series. "
            f"Give one number for each of {listing(names)}, or a dict by those names."
        )
    if not np.isfinite(values).all() or not values.any():
        raise ValueError("weights must be finite numbers, and not all 0.")
    return dict(zip(panel.series, np.broadcast_to(values, names.shape).tolist(), strict=True))


def grouped(panel: FittedPanel, by: Any, weights: Any) -> tuple[list[Any], Groups]:
    """Return the names of the levels that `by` keeps, and the weights within each total."""
    *names, time = panel.layout.index_names
    names += ["variable"] * (len(panel.layout.columns) > 1)
    levels = []
    for level in [] if by is None else by if isinstance(by, list | tuple | pd.Index) else [by]:
        if level not in names and isinstance(level, int) and 0 <= level < len(names):
            levels.append(level)
        elif level != time or level is None:  # the time is always kept
            if not names:
                raise ValueError(f"by names {level!r}, but y is one series. Leave it out.")
            check_name("index level", level, names)
            levels.append(names.index(level))
    levels = list(dict.fromkeys(levels))
    groups: dict[tuple[Any, ...], dict[Key, float]] = {}
    for key, weight in read_weights(panel, weights).items():
        groups.setdefault(tuple((*key[0], key[1])[i] for i in levels), {})[key] = weight
    # A series without weight need not be drawn, unless its total would then have no member.
    return [names[i] for i in levels], {
        label: {key: w for key, w in members.items() if w} or dict([members.popitem()])
        for label, members in groups.items()
    }
