"""Starting values from the data, so that a fit owes nothing to luck.

A *guess* is a row of coefficients, followed by the long-run means that set the intercepts.
"""

from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.estimation.objective import Solutions
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.jit.reparametrization import REGRESSOR_MEAN, UNIT

# Pairs of a loading, in units of a large one, and a persistence.
_LEVEL_GRID = ((0.03, 0.98), (0.1, 0.9), (0.3, 0.95), (0.8, 0.98), (0.2, 0.5), (0.6, 0.6))
_SPREAD_GRID = ((0.06, 0.98), (0.08, 0.9), (0.1, 0.6))
# Pairs of a trend's gain, and the persistence of any lags beside it.
_LEVEL_TREND_GRID = ((0.03, 0.3), (0.2, 0.3), (0.5, 0.3), (0.9, 0.3))
_SPREAD_TREND_GRID = ((0.01, 0.9), (0.05, 0.5), (0.2, 0.3))
_SHOCKS = ("A", "leverage", "kappa_level", "kappa_slope", "kappa_season")
_WEAKENING = dict.fromkeys(_SHOCKS, 0.3) | {"B": 0.9}
_FIRST_VALUES = ("level0", "start")
_SPARE_ATTEMPTS = 10


class _StartingValues(NamedTuple):
    """Values for one parameter's dynamics. Choices of one `style` tend to end at one optimum."""

    style: object
    values: dict[int, Value]  # by place in a guess; NaN for a series that lacks this choice


class Starts:
    """Screens a few kinds of dynamics for each parameter in turn, in all series at once."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._objective, self._spec = problem, problem.objective, problem.spec
        self._box = problem.objective.coordinates
        self._table, self._n = self._box.table, len(self._box.table)
        self._first_values = self._of("level0") + self._of("start")  # of the primary parameter
        self._levels = [c for c, own in enumerate(self._table.all) if own.kind in _FIRST_VALUES]
        self._level_owners = [self._table.all[c].owner for c in self._levels]
        self._screened: tuple[dict[bytes, int], Any] = {}, None
        self.refused: set[int] = set()  # the series that cannot start from the user's values

    def constant(self, series: IntArray, exact: bool = False) -> Solutions:
        """Return the points nearest to the constant model, or to a rough fit of it."""
        static = self._problem.exact_static(series) if exact else self._problem.static[series]
        return self._at(series, self._constant_guess(static))

    def _constant_guess(self, static: Array) -> Array:
        guess = np.hstack([np.zeros((len(static), self._n)), static])
        guess[:, self._levels] = static[:, self._level_owners]
        return guess

    def rough_constant_value(self, series: IntArray, coef: Array) -> Array:
        """Return the better objective of a rough constant fit, and of `coef` without loadings.

        Outliers can leave the first far off. The second is close whenever there are no dynamics.
        """
        rough = self._constant_guess(self._problem.static[series])
        still = np.full(rough.shape, np.nan)
        still[:, : self._n] = np.where([c.kind in _SHOCKS for c in self._table.all], 0.0, coef)
        values = self._at(np.concatenate([series, series]), np.vstack([rough, still])).value
        return values.reshape(2, -1).min(axis=0)

    def best(self, series: IntArray, count: int) -> Solutions:
        """Return up to `count` valid points a series: the best of each style, then random ones."""
        static, rankings = self._ranked(series)
        rows, found = np.arange(len(series)), []
        styles = np.max([np.ones_like(rows), *(n for _, n in rankings)], axis=0)
        needed, first = np.full(len(series), count if rankings else 1), np.zeros_like(rows)
        for _ in range(_SPARE_ATTEMPTS if rankings else 1):
            owner = np.repeat(rows, needed)
            attempt = first[owner] + np.arange(len(owner)) - (np.cumsum(needed) - needed)[owner]
            guess = static[owner]
            for settings, n in rankings:
                guess = _overridden(guess, settings[attempt % n[owner], owner])
            for number in set(attempt[attempt >= styles[owner]].tolist()):
                # Seeded by the attempt, so that the fit is a function of the data alone.
                noise = np.random.default_rng(number).normal(0, 0.4, self._n)
                moved = (attempt == number) & (number >= styles[owner])
                units = self._box.mapping.scales[series[owner[moved]], UNIT]
                guess[moved, : self._n] += noise * units
            points = self._stabilized(series[owner], guess, attempt == 0)
            found.append(points.take(valid := points.value < np.inf))
            first, needed = first + needed, np.bincount(owner[~valid], minlength=len(rows))
            if not needed.any():
                break
        return Solutions.joined(found)

    def _of(self, kind: str, owner: int | None = None) -> list[int]:
        return self._table.of(kind, self._spec.primary if owner is None else owner)

    def _at(self, series: IntArray, guess: Array) -> Solutions:
        z = self._box.locate(series, guess[:, : self._n], guess[:, self._n :])
        if len(self._problem.samples) > 1:
            return self._objective.at(series, z)
        # A lone series' best starts have mostly just been screened, and it has no lanes to spare.
        places = [self._screened[0].get(point.tobytes()) for point in z]
        if places and None not in places:
            return self._screened[1].take(places)
        found = self._objective.at(series, z)
        positions = {point.tobytes(): i for i, point in enumerate(z)}
        self._screened = positions, found.take(np.arange(len(z)))
        return found

    def _ranked(self, series: IntArray) -> tuple[Array, list[tuple[Array, IntArray]]]:
        """Return guesses without dynamics, and each parameter's best settings, one of each style.

        This is a greedy search: each parameter's choices are tried with the best choices of the
        parameters before it. The guesses are (series, n + k), for n coefficients and k parameters.
        A parameter's settings are (choices, series, n + k), best first, with NaN where they leave
        the guess alone. They come with each series' number of styles.
        """
        static = best = self._without_dynamics()[series]
        rankings, rows = [], np.arange(len(series))
        for choices in filter(None, map(self._choices, self._spec.varying)):
            settings = np.full((len(choices), len(self._problem.samples), static.shape[1]), np.nan)
            for setting, choice in zip(settings, choices, strict=True):
                for c, value in choice.values.items():
                    setting[:, c] = value
            settings = settings[:, series]
            offered = np.isfinite(settings).sum(axis=2) == [[len(c.values)] for c in choices]
            values, (owner, number) = np.full(offered.shape, np.nan), np.nonzero(offered.T)
            guess = _overridden(best[owner], settings[number, owner])
            values[number, owner] = self._at(series[owner], guess).value if choices[1:] else 0.0
            order = np.argsort(values, axis=0, kind="stable")
            names = [choice.style for choice in choices]
            style = np.array([names.index(name) for name in names])[order]
            repeats = (style[:, None] == style) & np.tri(len(style), k=-1, dtype=bool)[..., None]
            spare = repeats.any(axis=1) | ~offered[order, rows]
            order = order[np.argsort(spare, axis=0, kind="stable"), rows]
            rankings.append((settings[order, rows], np.maximum((~spare).sum(axis=0), 1)))
            better = (values[order[0], rows] < np.inf)[:, None]
            best = np.where(better, _overridden(best, rankings[-1][0][0]), best)
        return static, rankings

    def _stabilized(self, series: IntArray, guess: Array, first: Value) -> Solutions:
        """Add the user's starting values, then weaken the dynamics until the filter survives."""
        table, start = self._table, self._box.options.start
        shrink = np.ones(guess.shape)
        shrink[:, : self._n] = [_WEAKENING.get(c.kind, 1.0) for c in table.all]
        for label, value in start.items():
            c = table.position[label]
            guess[first, c], shrink[first, c] = value, 1.0
            if table.all[c].kind == "omega":
                guess[first, self._n + table.all[c].owner] = np.nan
        points = self._at(series, guess)
        for _ in range(7):
            if not len(failed := np.flatnonzero(points.value == np.inf)):
                break
            guess *= shrink
            points.put(failed, self._at(series[failed], guess[failed]))
        if start and len(failed := np.flatnonzero(first & (points.value == np.inf))):
            # Estimates from the edge of stability may lie just beyond it under another start.
            jobs = self._objective.run(series[failed], points.z[failed], stability="constrained")
            points.put(failed, self._objective.solutions(jobs))
            self.refused.update(series[first & (points.value == np.inf)].tolist())
        return points

    def _without_dynamics(self) -> Array:
        """Return models with regressors and initial states, but no dynamics."""
        guess = self._constant_guess(self._problem.scales.centre)
        guess[:, [c for c, own in enumerate(self._table.all) if own.kind == "damping"]] = 0.95
        beta, means = self._of("beta"), self._box.mapping.scales[:, REGRESSOR_MEAN]
        for s, pilot in enumerate(self._problem.pilots):
            if pilot and (beta or self._spec.seasons or self._first_values):
                own = guess[s]
                own[beta] = pilot.beta * (0.0 if self._spec.joint else 1.0)
                own[self._of("season0")], own[self._of("slope0")] = pilot.seasonal, pilot.slope
                own[self._first_values] += pilot.first - pilot.mean - own[beta] @ means[s, beta]
        return guess

    def _choices(self, i: int) -> list[_StartingValues]:
        spec, scales, pilots = self._spec, self._problem.scales, self._problem.pilots
        a, b = self._of("A", i), self._of("B", i)
        unit, centre = scales.loading[:, i], scales.centre[:, i]
        seasons: dict[int, Value] = dict.fromkeys(self._of("kappa_season", i), 0.05 * unit)

        def lagged(loadings: Value, persistence: Value) -> dict[int, Value]:
            values = dict(zip(a, [unit * value for value in loadings], strict=False))
            return seasons | values | dict(zip(b, persistence, strict=False))

        score_lags, ar_lags, trend, _ = equation = spec.equations[i]
        is_level = spec.parameters[i].role == "level"
        if trend:
            return [
                _StartingValues(
                    gain,
                    lagged([0.1 if is_level else 0.03], [persistence])
                    | dict.fromkeys(self._of("kappa_level", i), gain * unit)
                    | dict.fromkeys(self._of("kappa_slope", i), 0.02 * gain * unit),
                )
                for gain, persistence in (_LEVEL_TREND_GRID if is_level else _SPREAD_TREND_GRID)
            ]
        if not a:
            return [_StartingValues(0, lagged([], [0.5]))] if seasons or b else []
        grid = _LEVEL_GRID if is_level else _SPREAD_GRID
        choices = [_StartingValues(round(p, 1), lagged([gain], [p])) for gain, p in grid]
        if ar_lags[:2] == score_lags[:2] == (1, 2):
            # A slow component (0.02, 0.995) plus a fast one (0.04, 0.9), multiplied out.
            choices.append(_StartingValues("two", lagged([0.06, -0.0578], [1.895, -0.8955])))
        if i == spec.primary and b and any(pilots):
            # Without a start of its own, a wandering series needs a mean near its first values.
            first = [s.first - s.mean if s and s.explained > 0.8 else np.nan for s in pilots]
            mean = centre if i in spec.fitted_starts else centre + first
            choices.append(_StartingValues("walk", lagged([0.8], [0.995]) | {self._n + i: mean}))
            lacking = next(filter(None, pilots)).ar * np.nan
            ar = np.array([s.ar if s else lacking for s in pilots]).T
            by_lag = dict(zip(ar_lags, ar, strict=False))
            for share in (1.0, 0.5) if equation.largest_lag > 1 else (1.0,):
                loadings = [share * by_lag.get(lag, 0.0) for lag in score_lags]
                choices.append(_StartingValues(("ar", share), lagged(loadings, ar)))
        if omega := self._box.options.fixed.get(f"omega[{spec.names[i]}]"):
            persistence = 1 - omega / np.where(centre, centre, np.nan)
            choices.append(_StartingValues("mean", lagged([0.05], [persistence])))
        return choices


def _overridden(guess: Array, setting: Array) -> Array:
    return np.where(np.isnan(setting), guess, setting)
