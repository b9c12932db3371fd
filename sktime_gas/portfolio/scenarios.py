"""Joint scenarios of a panel, and their sums. Only one series' paths are held at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import NOWHERE
from sktime_gas.calendars.horizon import ForecastRequest, steps_of
from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.dependence.reordering import FEWEST_PATHS, joint_paths
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import about, check_name
from sktime_gas.panel.executor import Executor
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.layout import Instance, Key
from sktime_gas.panel.series import FittedSeries, naming_rows
from sktime_gas.portfolio.panel_copula import PanelCopula
from sktime_gas.portfolio.weights import Groups

_MOST_SHARED_ROWS = 100  # of a gap; the earlier ones count as one step, to bound the memory


@dataclass(frozen=True)
class JointScenarios:
    """What joint scenarios are drawn from."""

    panel: FittedPanel
    dependence: PanelCopula
    request: ForecastRequest
    exog: Mapping[Instance, LabelledArray]
    executor: Executor

    def horizon(self, key: Key | None = None) -> tuple[TimeLabels, IntArray]:
        """Return the labels and steps of the request for a series, by default the last to end."""
        if key is None:
            key = max(self.panel.series, key=lambda key: self.panel.series[key].last_stamp())
        calendar, end = self.panel.series[key].calendar, self.panel.series[key].fitted.end
        if (X := self.exog.get(key[0])) is not None:
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        calendar, steps = steps_of(self.request, calendar, end)
        if steps[0] < 1:
            raise ValueError("Joint forecasts are of the future, so fh must lie after the cutoff.")
        return calendar.times(calendar.stamps_at(steps + end - 1)), steps

    def each(self) -> dict[Key, LabelledArray]:
        """Return each series' scenarios at its own steps. Those at one label move together."""
        horizons = self._run(self.horizon, {key: (key,) for key in self.panel.series})
        size = sum(len(time) for time, _ in horizons.values()) * self.request.n_paths
        remedy = "Lower n_paths, or use predict_totals, which does not keep the scenarios."
        check_limit("Series times steps times paths", size, MAX_STORED_VALUES, remedy)
        lags = self.lags(list(horizons))
        draw = self._sampler(lags, {key: steps[-1] for key, (_, steps) in horizons.items()})

        def chosen(key: Key, time: TimeLabels, steps: IntArray) -> LabelledArray:
            return LabelledArray(time, draw(key)[1][steps - 1])

        return self._run(chosen, {key: (key, *horizon) for key, horizon in horizons.items()})

    def totals(
        self, groups: Groups, cumulative: bool, summarise: Callable[[Array], Array]
    ) -> tuple[TimeLabels, list[Array]]:
        """Return the labels of the steps, and a summary of each group's weighted sum."""
        check_name("cumulative", cumulative, [False, True])
        time, steps = self.horizon()
        count, last = int(steps[-1]), self.panel.last_to_end
        lags = self.lags([key for weights in groups.values() for key in weights])
        draw = self._sampler(lags, {key: lag + count for key, lag in lags.items()})
        expected = last.calendar.stamps_at(np.arange(count) + last.fitted.end)
        results: list[Array] = []
        running: list[Array] = []

        def add(key: Key, weight: float, is_last: bool) -> None:
            stamps, paths = draw(key)
            calendar = self.panel.series[key].calendar
            by_row = calendar.frequency.by_row or last.calendar.frequency.by_row
            if not by_row and not np.array_equal(stamps[-count:], expected):
                raise ValueError(
                    f"its next rows are at {last.calendar.names(stamps[-count:])}, and those of "
                    f"the others at {last.calendar.names(expected)}, so they cannot be added up. "
                    "Resample all series to one calendar."
                )
            running[:] = [sum(running, weight * paths[-count:])]
            if is_last:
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
        """Tell which tails of a sum have no mean, and whether all its series are continuous."""
        request = ForecastRequest(pd.Index([1]), True, 1, False)
        infinite_tails, continuous = np.zeros(2, bool), True
        for key, weight in weights.items():
            forecast = self.panel.series[key].forecast(request, self.exog.get(key[0]))[1]
            marginal = next(forecast.marginals())
            infinite_tails |= marginal.infinite_tails()[0, :: 1 if weight > 0 else -1]
            continuous &= not (marginal.discrete or marginal.atoms())
        return infinite_tails, continuous

    def _run(self, task: Callable[..., Any], jobs: dict[Key, Any]) -> dict[Key, Any]:
        """Run in order in this process, since shipping paths costs as much as drawing them."""
        serial = self.executor._replace(backend=None, skip_failures=False)
        return serial.run(task, jobs, "Simulating")

    def lags(self, keys: list[Key]) -> dict[Key, int]:
        """Return how many of each series' steps lie up to the panel's cutoff."""
        stamps = self.dependence.stamps

        def lag(series: FittedSeries) -> int:
            if series.last_stamp() == stamps[-1]:
                return 0
            row = series.calendar.rows_of(stamps[-1:])[0]
            if row == NOWHERE:
                return int(np.sum(stamps > series.last_stamp()))
            return int(row) + 1 - series.fitted.end

        return {key: lag(self.panel.series[key]) for key in keys}

    def _sampler(
        self, lags: dict[Key, int], counts: dict[Key, int]
    ) -> Callable[[Key], tuple[IntArray, Array]]:
        """Return a function that gives the stamps and scenarios of a series' first steps."""
        dependence, n_paths = self.dependence, max(self.request.n_paths, FEWEST_PATHS)
        # Missing last rows are drawn too, so that what happened in them is shared.
        missing = {key: self.panel.series[key].fitted.n_missing_at_end for key in lags}
        first = {key: 1 - min(count, _MOST_SHARED_ROWS) for key, count in missing.items()}
        spans = {(first[key] - lags[key], 1 + counts[key] - lags[key]) for key in lags}
        steps = np.unique(np.concatenate([np.arange(*span) for span in spans]))
        remedy = "Lower n_paths, or shorten fh."
        check_limit("Steps times paths", len(steps) * n_paths, MAX_STORED_VALUES // 10, remedy)
        sample = dependence.copula.sampler(steps, n_paths)
        position = {key: i for i, key in enumerate(dependence.keys)}

        def draw(key: Key) -> tuple[IntArray, Array]:
            series, i = self.panel.series[key], position[key]
            own = np.arange(first[key], counts[key] + 1)
            request = ForecastRequest(pd.Index(own), True, n_paths, self.request.draw_coefficients)
            stamps, forecast = series.forecast(request, self.exog.get(key[0]))
            variates = dependence.signs[i] * sample(dependence.columns[i], own - lags[key])
            with naming_rows(series.calendar), about(series.fitted.description):
                paths = joint_paths(forecast, variates)
            return stamps[own > 0], paths[own > 0, : self.request.n_paths]

        return draw

    def at(self, steps: IntArray) -> "JointScenarios":
        """Return the scenarios of these steps."""
        return replace(self, request=self.request._replace(horizon=pd.Index(steps), relative=True))
