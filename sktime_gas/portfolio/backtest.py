"""Rolling-origin forecasts of a weighted sum of series."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.dependence import sums
from sktime_gas.engine.dependence.copula_estimation import to_t
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.messages import without_repeated_warnings
from sktime_gas.panel.layout import Key
from sktime_gas.panel.progress import progress
from sktime_gas.panel.rolling import RollingForecasts, RollingOrigin
from sktime_gas.portfolio.panel_copula import PanelCopula
from sktime_gas.portfolio.scenarios import JointScenarios
from sktime_gas.portfolio.scoring import NewRows

_MOST_ROWS = 500  # rows forecast from one pass of the filters
_KNOTS = np.linspace(-4.2, 4.2, 49)  # the normal scores between which quantiles are interpolated


@dataclass(frozen=True)
class RollingPortfolio:
    """A weighted sum of series, and the new rows to forecast it at."""

    weights: Mapping[Key, float]
    rolling: RollingOrigin
    new: NewRows
    kind: str  # of the copula that a refit asks for

    def roll(
        self, now: JointScenarios, y: pd.DataFrame, X: pd.DataFrame | None
    ) -> RollingForecasts:
        """Return the forecasts at each cutoff and step that fall on a new row."""
        last, stamps = now.panel.last_to_end, self.new.stamps
        calendar, rows = last.calendar.including(stamps)
        elapsed = np.concatenate([[0], rows - (last.fitted.end - 1)])  # in steps, after each row
        labels = calendar.stamps_of(TimeLabels.of(y.index.get_level_values(-1)), "y")
        if y.index.nlevels > 1:  # update would add the series that were not fitted
            fitted = {key[0] for key in self.new.targets}
            labels = np.where([label[:-1] in fitted for label in y.index], labels, stamps[0] - 1)
        outcomes = np.sum([w * self.new.values(key) for key, w in self.weights.items()], axis=0)
        history = self._past_sums(now, calendar.stamps.between())
        history[rows] = outcomes
        refits, done, results = elapsed // (self.rolling.refit_every or elapsed[-1] + 1), 0, []
        with without_repeated_warnings(), progress(len(rows), "Rolling", "rows") as advance:
            while done < len(rows):
                if not done or refits[done] > refits[done - 1]:
                    infinite_tails, continuous = now.next_step(self.weights)
                end = min(refits.searchsorted(refits[done], "right"), done + _MOST_ROWS, len(rows))
                if (missing := np.isnan(outcomes[done:end])).any():
                    end = done + int(missing.argmax()) + 1  # the next row is two steps ahead
                if continuous and self._is_regular(now, elapsed, done, end):
                    forecasts = self._by_filter(now, elapsed, done, end)
                else:
                    forecasts, end = self._by_paths(now, elapsed, done), done + 1
                for cutoff, targets, draws in forecasts:
                    if cutoff % self.rolling.every == 0:
                        steps = elapsed[1 + targets] - cutoff
                        x = self.rolling.outcomes(history, rows[targets], steps)
                        scores = self.rolling.scores(sums.marginal_of(draws, infinite_tails), x)
                        results.append(np.column_stack([targets, steps, x, scores]))
                if end < len(rows):
                    seen = y[(labels >= stamps[done]) & (labels <= stamps[end - 1])]
                    now = self._updated(now, seen, X, refit=refits[end] > refits[done])
                advance(end - done)
                done = end
        if not results:
            first = self.rolling.steps[0]
            raise ValueError(f"y has no row at step {first} or later after the cutoff.")
        table = np.vstack(results)
        targets, steps = table[:, :2].T.astype(np.int64)
        cutoffs = calendar.times(calendar.stamps_at(rows[targets] - steps))
        table = self.rolling.completed(
            table[:, 3:], table[:, 2], history, rows[targets], steps, last
        )
        return RollingForecasts(LabelledArray(calendar.times(stamps[targets]), table), cutoffs)

    def _past_sums(self, now: JointScenarios, stamps: IntArray) -> Array:
        """Return the weighted sum at these stamps, which is NaN where any series is not known."""
        total = np.zeros(len(stamps))
        for key, weight in self.weights.items():
            series, own = now.panel.series[key], np.full(len(stamps), np.nan)
            _, at, rows = np.intersect1d(stamps, series.history, return_indices=True)
            own[at] = series.fitted.arrays()[0][rows]
            total += weight * own
        return total

    def _updated(
        self, now: JointScenarios, y: pd.DataFrame, X: pd.DataFrame | None, refit: bool
    ) -> JointScenarios:
        old, executor = now.dependence, now.executor
        panel = now.panel.updated(y, X, self.rolling.fitter, refit, executor)
        if refit:
            dependence = PanelCopula.fit(panel, self.kind, old.dynamic, old.copula.seed, executor)
        else:
            dependence = old.updated(now.panel, panel, executor)
        return replace(now, panel=panel, dependence=dependence)

    def _by_paths(
        self, now: JointScenarios, elapsed: IntArray, done: int
    ) -> Iterator[tuple[int, IntArray, Array]]:
        """Yield the cutoff, the new rows that it forecasts and their draws, up to the next row.

        A period that y leaves out is a cutoff too, with nothing new to learn at it.
        """
        for cutoff in range(elapsed[done], elapsed[done + 1]):
            targets = np.flatnonzero(np.isin(elapsed[1:], cutoff + self.rolling.steps))
            if len(targets) and cutoff % self.rolling.every == 0:
                ahead = now.at(elapsed[1 + targets] - elapsed[done])
                yield (
                    cutoff,
                    targets,
                    ahead.totals({(): self.weights}, self.rolling.cumulative, np.copy)[1][0],
                )

    def _is_regular(self, now: JointScenarios, elapsed: IntArray, start: int, stop: int) -> bool:
        """Tell whether each of these rows is every series' next, as one pass needs."""
        one_step = self.rolling.steps[-1] == 1 and elapsed[stop] - elapsed[start] == stop - start
        elliptical = isinstance(now.dependence.copula, EllipticalCopula)
        if not one_step or self.rolling.draw_coefficients or not elliptical:
            return False
        lagging = any(now.lags(list(self.weights)).values())
        lagging |= any(now.panel.series[key].fitted.n_missing_at_end for key in self.weights)
        return not lagging and all(self.new.given(key)[start:stop].all() for key in self.weights)

    def _by_filter(
        self, now: JointScenarios, elapsed: IntArray, start: int, stop: int
    ) -> Iterator[tuple[int, IntArray, Array]]:
        """Do as `_by_paths` for many rows. At step 1, a draw is a quantile at a copula variate."""
        dependence, copula = now.dependence, now.dependence.copula
        assert isinstance(copula, EllipticalCopula)
        keys = list(dict.fromkeys([*dependence.distinct, *self.weights]))
        new = self.new.between(start, stop)
        table = new.one_step_bounds(now.panel, keys, special.ndtr(_KNOTS), now.executor)
        bounds = ScoreBounds(*table[:, : len(dependence.distinct), :2].transpose(2, 0, 1))
        knots, position = to_t(_KNOTS, copula.estimate.coef.nu), dependence.keys.index
        terms = [(keys.index(key), position(key), weight) for key, weight in self.weights.items()]
        signs, columns = dependence.signs, dependence.columns
        for row, variates in enumerate(copula.one_step_draws(bounds, self.rolling.n_paths)):
            draws = sum(
                weight * np.interp(signs[i] * variates[columns[i]], knots, table[row, j, 2:-1])
                for j, i, weight in terms
            )
            yield elapsed[start + row], np.array([start + row]), np.atleast_2d(draws)
