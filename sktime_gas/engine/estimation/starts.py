"""Starting values from the data, so that a fit owes nothing to luck."""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.problem import Problem

# Pairs of a loading, in units of a large one, and a persistence.
_LEVEL_GRID = ((0.03, 0.98), (0.1, 0.9), (0.3, 0.95), (0.8, 0.98), (0.2, 0.5), (0.6, 0.6))
_SPREAD_GRID = ((0.06, 0.98), (0.08, 0.9), (0.1, 0.6))
_LEVEL_GAINS = (0.03, 0.2, 0.5, 0.9)
_SHOCKS = ("A", "leverage", "kappa_level", "kappa_slope", "kappa_season")


class Guess(NamedTuple):
    """Coefficients, and the long-run means that set the intercepts among them."""

    coef: Array
    means: Array


class _Choice(NamedTuple):
    """Values for one parameter's dynamics. Choices of one `style` tend to end at one optimum."""

    style: object
    values: dict[int, float]
    mean: float | None = None


class Starts:
    """Screens a few kinds of dynamics for each parameter in turn, and yields the best first."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._objective = problem, problem.objective
        self._box = box = problem.objective.coordinates
        self._screened: dict[bytes, float] = {}
        self._spec, self._table = box.spec, box.table

    def constant(self, exact: bool = False) -> Array:
        """Return the point nearest to the constant model, or to a rough fit of it."""
        static = self._problem.exact_static() if exact else self._problem.static
        coef = np.zeros(len(self._table))
        coef[self._of("level0")] = static[self._spec.lead]
        return self._box.locate(coef, static)

    def __iter__(self) -> Iterator[Array]:
        """Yield points with a finite objective: the best of each style, then random ones."""
        plain = best = self._plain()
        rankings = {}
        for i in self._spec.varying:
            if not (choices := self._choices(i)):
                continue
            scored = sorted(
                ((self._value(_apply(best, i, c)), c) for c in choices), key=itemgetter(0)
            )
            styles = {choice.style: choice for _, choice in reversed(scored)}
            rankings[i] = [choice for _, choice in scored if styles[choice.style] is choice]
            if scored[0][0] < math.inf:
                best = _apply(best, i, scored[0][1])
        for attempt in range(1000 if rankings else 1):
            guess = plain
            for i, ranking in rankings.items():
                guess = _apply(guess, i, ranking[attempt % len(ranking)])
            if rankings and attempt >= max(map(len, rankings.values())):
                # Seeded by the attempt, so that the fit is a function of the data alone.
                noise = np.random.default_rng(attempt).normal(0, 0.4, len(guess.coef))
                guess = guess._replace(coef=guess.coef + noise * self._box.chart.unit)
            z = self._calm(guess, overrides=attempt == 0)
            if z is not None:
                yield z
            elif attempt >= 10:
                return

    def _of(self, kind: str, owner: int | None = None) -> list[int]:
        return self._table.of(kind, self._spec.lead if owner is None else owner)

    def _value(self, guess: Guess) -> float:
        return self.value_at(self._box.locate(*guess))

    def value_at(self, z: Array) -> float:
        """Return the objective, running the filter only for a point not screened before."""
        if (key := z.tobytes()) not in self._screened:
            self._screened[key] = self._objective.value(z)
        return self._screened[key]

    def _calm(self, guess: Guess, overrides: bool) -> Array | None:
        """Add the user's starting values, then weaken the dynamics until the filter survives."""
        table, (coef, means) = self._table, (guess.coef.copy(), guess.means.copy())
        shrink = np.array(
            [0.3 if c.kind in _SHOCKS else 0.9 if c.kind == "B" else 1 for c in table.all]
        )
        for label, value in self._box.options.start.items() if overrides else ():
            c = table.position[label]
            coef[c], shrink[c] = value, 1.0
            if table.all[c].kind == "omega":
                means[table.all[c].owner] = np.nan
        for _ in range(8):
            z = self._box.locate(coef, means)
            if self.value_at(z) < math.inf:
                return z
            coef *= shrink
        if overrides and self._box.options.start:
            raise ValueError(
                "The model is unstable or has no likelihood at the values in start. "
                "Give other values, leave start out, or set enforce_stability=False."
            )
        return None

    def _plain(self) -> Guess:
        """Return a model with regressors and initial states, but no dynamics."""
        sketch, lead = self._problem.sketch, self._spec.lead
        coef, means = np.zeros(len(self._table)), self._problem.scales.centre.copy()
        coef[self._of("damping")], coef[self._of("level0")] = 0.95, means[lead]
        if sketch is not None:
            beta = self._of("beta")
            coef[beta] = sketch.beta * (0.0 if self._spec.joint else 1.0)
            coef[self._of("season0")], coef[self._of("slope0")] = sketch.seasonal, sketch.slope
            shift = coef[beta] @ self._box.chart.regressor_mean[beta]
            coef[self._of("level0")] += sketch.first - sketch.mean - shift
        return Guess(coef, means)

    def _choices(self, i: int) -> list[_Choice]:
        spec, sketch, unit = self._spec, self._problem.sketch, self._problem.scales.loading[i]
        a, b, leads = self._of("A", i), self._of("B", i), i == spec.lead

        def lagged(loadings: list[float], persistence: list[float]) -> dict[int, float]:
            values = dict(zip(a, [unit * value for value in loadings], strict=False))
            return values | dict(zip(b, persistence, strict=False))

        if self._box.options.priors:  # they say where to start
            priors, table = self._box.options.priors, self._table
            own = (c for c in map(table.position.get, priors) if c and table.all[c].owner == i)
            values = {c: priors[table.labels[c]][0] for c in own}
            if values:
                return [_Choice("prior", values)]
        seasons = dict.fromkeys(self._of("kappa_season", i), 0.05 * unit)
        if leads and spec.trend:
            return [
                _Choice(
                    gain,
                    lagged([0.1], [0.3])
                    | seasons
                    | dict.fromkeys(self._of("kappa_level"), gain * unit)
                    | dict.fromkeys(self._of("kappa_slope"), 0.02 * gain * unit),
                )
                for gain in _LEVEL_GAINS
            ]
        if not a:
            return [_Choice(0, seasons | lagged([], [0.5]))] if seasons or b else []
        grid = _LEVEL_GRID if spec.family.parameters[i].role == "level" else _SPREAD_GRID
        choices = [_Choice(round(p, 1), seasons | lagged([gain], [p])) for gain, p in grid]
        if spec.ar_lags[:2] == spec.score_lags[:2] == (1, 2):
            # A slow component (0.02, 0.995) plus a fast one (0.04, 0.9), multiplied out.
            choices.append(_Choice("two", seasons | lagged([0.06, -0.0578], [1.895, -0.8955])))
        if leads and sketch is not None and b:
            if sketch.explained > 0.8:  # a wandering series must start near its first values
                first = self._problem.scales.centre[i] + sketch.first - sketch.mean
                choices.append(_Choice("walk", seasons | lagged([0.8], [0.995]), first))
            by_lag = dict(zip(spec.ar_lags, sketch.ar, strict=False))
            for share in (1.0, 0.5) if spec.largest_lag > 1 else (1.0,):
                loadings = [share * by_lag.get(lag, 0.0) for lag in spec.score_lags]
                choices.append(_Choice(("ar", share), seasons | lagged(loadings, list(sketch.ar))))
        omega = self._box.options.fixed.get(f"omega[{spec.family.names[i]}]")
        if omega and (centre := self._problem.scales.centre[i]):
            choices.append(_Choice("mean", seasons | lagged([0.05], [1 - omega / centre])))
        return choices


def _apply(guess: Guess, i: int, choice: _Choice) -> Guess:
    coef, means = guess.coef.copy(), guess.means.copy()
    for c, value in choice.values.items():
        coef[c] = value
    if choice.mean is not None:
        means[i] = choice.mean
    return Guess(coef, means)
