"""Walks a portfolio through new rows, forecasting each from the rows before it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.dependence import sums
from sktime_gas.engine.dependence.copula_estimation import to_t
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.forecasting.marginals.integrals import tail_mean
from sktime_gas.engine.messages import holding_warnings, warn
from sktime_gas.panel.forecast_tables import flag_absent
from sktime_gas.panel.layout import Key
from sktime_gas.panel.progress import progress
from sktime_gas.panel.rolling import RollingForecasts, RollingOrigin
from sktime_gas.portfolio.panel_copula import PanelCopula, latest
from sktime_gas.portfolio.scenarios import JointScenarios
from sktime_gas.portfolio.scoring import NewRows

_LONGEST_STRETCH = 500  # rows forecast from one pass of the filters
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
        last, stamps = latest(now.panel), self.new.stamps
        calendar, rows = last.calendar.including(stamps)
        reached = np.concatenate([[0], rows - (last.fitted.end - 1)])  # in steps, after each row
        labels = calendar.stamps_of(TimeLabels.of(y.index.get_level_values(-1)), "y")
        if y.index.nlevels > 1:  # update would add the series that were not fitted
            fitted = {key[0] for key in self.new.targets}
            labels = np.where([label[:-1] in fitted for label in y.index], labels, stamps[0] - 1)
        outcomes = np.sum([w * self.new.values(key) for key, w in self.weights.items()], axis=0)
        era, done, results = reached // (self.rolling.refit_every or reached[-1] + 1), 0, []
        with holding_warnings() as messages, progress(len(rows), "Rolling", "rows") as advance:
            while done < len(rows):
                if not done or era[done] > era[done - 1]:
                    infinite_tails, smooth = now.next_step(self.weights)
                end = min(era.searchsorted(era[done], "right"), done + _LONGEST_STRETCH, len(rows))
                if smooth and self._is_regular(now, reached, done, end):
                    forecasts = self._by_filter(now, reached, done, end)
                else:
                    forecasts, end = self._by_paths(now, reached, done), done + 1
                for cutoff, targets, draws in forecasts:
                    values = _describe(
                        draws, infinite_tails, outcomes[targets], self.rolling.levels
                    )
                    steps = reached[1 + targets] - cutoff
                    results.append(np.column_stack([targets, steps, values]))
                if end < len(rows):
                    seen = y[(labels >= stamps[done]) & (labels <= stamps[end - 1])]
                    now = self._moved(now, seen, X, refit=era[end] > era[done])
                advance(end - done)
                done = end
        for message in dict.fromkeys(messages):
            warn(message)
        if not results:
            raise ValueError(
                f"y has no row at step {self.rolling.steps[0]} or later after the cutoff."
            )
        table = np.vstack(results)
        flag_absent(table[:, 3:-1], "mean or an expected shortfall")
        targets, steps = table[:, :2].T.astype(np.int64)
        cutoffs = calendar.times(calendar.stamps_at(rows[targets] - steps))
        return RollingForecasts(
            LabelledArray(calendar.times(stamps[targets]), table[:, 1:]), cutoffs
        )

    def _moved(
        self, now: JointScenarios, y: pd.DataFrame, X: pd.DataFrame | None, refit: bool
    ) -> JointScenarios:
        panel, old = (
            now.panel.updated(y, X, self.rolling.fitter, refit, now.executor),
            now.dependence,
        )
        if refit:
            dependence = PanelCopula.fit(
                panel, self.kind, old.dynamic, old.copula.seed, now.executor
            )
        else:
            dependence = old.moved(now.panel, panel, now.executor)
        return replace(now, panel=panel, dependence=dependence)

    def _by_paths(
        self, now: JointScenarios, reached: IntArray, done: int
    ) -> Iterator[tuple[int, IntArray, Array]]:
        """Yield the cutoff, the new rows that it forecasts and their draws, up to the next row.

        A period that y leaves out is a cutoff too, with nothing new to learn at it.
        """
        for cutoff in range(reached[done], reached[done + 1]):
            targets = np.flatnonzero(np.isin(reached[1:], cutoff + self.rolling.steps))
            if len(targets):
                ahead = now.at(reached[1 + targets] - reached[done])
                yield cutoff, targets, ahead.totals({(): self.weights}, False, np.copy)[1][0]

    def _is_regular(self, now: JointScenarios, reached: IntArray, start: int, stop: int) -> bool:
        """Tell whether each of these rows is every series' next, as one pass needs."""
        one_step = self.rolling.steps[-1] == 1 and reached[stop] - reached[start] == stop - start
        if (
            not one_step
            or self.rolling.draw_coefficients
            or not isinstance(now.dependence.copula, EllipticalCopula)
        ):
            return False
        return not any(now.lags(list(self.weights)).values()) and all(
            self.new.given(key)[start:stop].all() for key in self.weights
        )

    def _by_filter(
        self, now: JointScenarios, reached: IntArray, start: int, stop: int
    ) -> Iterator[tuple[int, IntArray, Array]]:
        """Do as `_by_paths` for many rows. At step 1, a draw is just a quantile at the shock."""
        dependence, copula = now.dependence, now.dependence.copula
        assert isinstance(copula, EllipticalCopula)
        keys = list(dict.fromkeys([*dependence.distinct, *self.weights]))
        new = self.new.between(start, stop)
        table = new.one_step_scores(now.panel, keys, special.ndtr(_KNOTS), now.executor)
        ranges = ScoreBounds(*table[:, : len(dependence.distinct), :2].transpose(2, 0, 1))
        knots, place = to_t(_KNOTS, copula.estimate.coef.nu), dependence.keys.index
        members = [(keys.index(key), place(key), weight) for key, weight in self.weights.items()]
        for row, shocks in enumerate(copula.one_step_shocks(ranges, self.rolling.n_paths)):
            draws = sum(
                weight
                * np.interp(
                    dependence.signs[i] * shocks[dependence.columns[i]], knots, table[row, j, 2:-1]
                )
                for j, i, weight in members
            )
            yield reached[start + row], np.array([start + row]), np.atleast_2d(draws)


def _describe(draws: Array, infinite_tails: Mask, outcomes: Array, levels: list[float]) -> Array:
    marginal = sums.marginal_of(draws, infinite_tails)
    with np.errstate(invalid="ignore"):
        centre = np.column_stack([outcomes, marginal.mean(), marginal.ppf(np.array([levels]))])
    tails = [tail_mean(marginal, level) for level in levels]
    return np.column_stack([centre, *tails, sums.log_density(marginal, outcomes)])
