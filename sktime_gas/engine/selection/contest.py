"""Tunes one reading on its trial forecasts: how much of each effect to keep, then the gains."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.views import View
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.structure import Spec
from sktime_gas.engine.selection import menu
from sktime_gas.engine.selection.evidence import (
    Found,
    Trials,
    designs_of,
    find_effects,
    find_spread,
    with_effects,
)
from sktime_gas.engine.selection.readings import Reading

_LONGEST_ECHO = 700
_MANY_STEPS, _ONE_STEP, _WARM_UP = 3.0, 0.6, 0.9  # how much each kind of evidence counts
_MOST_ONE_STEP_ROWS = 150
_EFFECT_DOUBT = 0.35  # the prior sd of the share of an effect that is worth keeping, around 1
_LEAST_EFFECT = 0.3
_BEYOND_DOUBT = 0.75  # the strength of a season that needs no trials
_LONG = 200
_ROUNDS = ((1.0, 0.8), (1.2, 0.8, 0.5))  # how far dials are tried, in prior sds: short series, long
_STRIDE = 1.5  # how much further than that they may move
_HOPELESS = 15.0
_LEVEL_DIAL = list(menu.RANGES).index("level")
_SHARED = np.array([name in menu.SHARED for name in menu.RANGES])
_LOW, _HIGH = np.array(list(menu.RANGES.values())).T


class Entry(NamedTuple):
    """A tuned candidate, and its trial forecasts' parameters by origin and step, as linked."""

    name: str
    shape: menu.Shape
    model: Model
    view: View
    f: Array
    one_step: float  # the weighted log-likelihood of its one-step forecasts of y
    n_tuned: float
    cost: float = 0.0


class Contest:
    """The search within one reading. Only what happened after an origin scores its forecasts."""

    def __init__(self, reading: Reading, shapes: list[menu.Shape]) -> None:
        self._reading, self._shapes = reading, shapes
        history, schedule = reading.history, reading.history.schedule
        outcomes = reading.tempered[schedule.rows]
        weights, self._worth = schedule.among(outcomes)
        self._used = np.flatnonzero(weights)
        self._outcomes = outcomes.reshape(-1, 1)[self._used]
        self._weights = weights.ravel()[self._used]
        recency = schedule.weights[:, 0] / schedule.weights[-1, 0]
        self._by_stretch = np.r_[_WARM_UP * recency[0], recency] * _ONE_STEP
        self._lengths = np.diff(schedule.course.origins, prepend=0)
        # Near steps must not drown out far ones, however many rows there are.
        self._by_stretch *= min(1.0, np.sqrt(_MOST_ONE_STEP_ROWS / max(self._lengths[1:].sum(), 1)))
        self._found, rest = find_effects(history, reading.signal(), reading.robust)
        self._spread = find_spread(history, rest) if reading.robust else []
        self._stage(self._found)

    def _stage(self, found: list[Found]) -> None:
        """Set up the trials with these effects, and a passing season beside each short one."""
        reading = self._reading
        periods = [f.cycle.period for f in found if f.cycle and f.size]
        spec = reading.spec(tuple(p for p in periods if p.is_integer() and p <= _LONGEST_ECHO)[:2])
        if spec is not getattr(self, "_spec", None):
            self._spec: Spec = spec
            self._trials = Trials(reading.history, spec, reading.target)
            key = tuple(tuple(shape.dials.items()) for shape in self._shapes)
            self._centre, self._sd = _priors(key, len(spec.seasons))
        self._designs = designs_of(reading.history, reading.view, found, self._spread)
        reading.prepare(self._designs)

    def _coefficients(self, owners: IntArray, u: Array, first: int) -> Array:
        values = _LOW + (_HIGH - _LOW) * special.expit(self._centre[owners] + self._sd[owners] * u)
        dials, table = dict(zip(menu.RANGES, values.T, strict=True)), coefficients_of(self._spec)
        coefs = np.zeros((len(table), len(self._designs), len(u)))
        for label, value in self._reading.coefficients(dials, self._spec, first).items():
            coefs[table.position[label]] = value
        return coefs

    def _run(self, owners: IntArray, u: Array) -> tuple[Array, Array, Array]:
        """Return the candidates' costs, their trial forecasts, and their one-step evidence."""
        first = self._reading.history.schedule.first
        f, logs = self._trials.run(self._designs, self._coefficients(owners, u, first))
        cost = -(one_step := self._by_stretch @ logs)
        if len(self._used):
            scored = f.reshape(len(f), -1, len(u))[:, self._used]
            surprise = self._reading.surprise(scored, self._outcomes, self._weights)
            cost = cost + _MANY_STEPS * self._worth * surprise
        return np.where(np.isfinite(cost), cost, 1e300), f, one_step

    def _weigh_effects(self, u: Array) -> None:
        """Shrink or drop each doubtful effect, by the parabola through none, half and all of it."""
        found, owners = self._found, np.arange(len(u))
        # In a short series, trials add little to what its cycles have said about each other.
        clear = _BEYOND_DOUBT * (len(self._reading.rows) > _LONG)
        doubtful = [i for i, f in enumerate(found) if f.strength <= clear]
        for i in reversed(doubtful):
            costs = []
            for size in (1e-9, 0.5, 1.0):
                self._stage([*found[:i], found[i]._replace(size=size), *found[i + 1 :]])
                costs.append(self._run(owners, u)[0].min())
            slope, bend = costs[2] - costs[0], max(4 * (costs[0] + costs[2] - 2 * costs[1]), 0.0)
            best = 1 - (slope + bend / 2) / (bend + _EFFECT_DOUBT**-2)
            found[i] = found[i]._replace(
                size=float(min(best, 1.1)) if best > _LEAST_EFFECT else 0.0
            )
        if doubtful:
            self._stage(found)

    def _tune(self, u: Array, reach: float, costs: Array) -> tuple[Array, Array, Array]:
        """Try dials either way; return the best of the parabolas, the best tried, and the costs.

        Shapes far behind rest. The dials that all shapes share are tried on the best alone.
        """
        tried, leader = self._sd > 0, int(costs.argmin())
        shared = tried.all(axis=0) & _SHARED
        tried[:, shared], tried[costs > costs[leader] + _HOPELESS] = False, False
        tried[leader, shared] = True
        shape, dial = np.nonzero(tried)
        owners = np.concatenate([np.arange(len(u)), shape, shape])
        points, probe = u[owners], len(u) + np.arange(len(shape))
        points[probe, dial] += reach
        points[probe + len(shape), dial] -= reach
        costs = self._run(owners, points)[0]
        here, up, down = costs[shape], costs[probe], costs[probe + len(shape)]
        slope, bend = (up - down) / (2 * reach), np.maximum(up + down - 2 * here, 0) / reach**2
        moved, step = u.copy(), (slope + u[shape, dial]) / (bend + 1)
        moved[shape, dial] -= np.minimum(np.maximum(step, -_STRIDE * reach), _STRIDE * reach)
        moved[:, shared] = moved[leader, shared]
        costs = costs + (points**2).sum(axis=1) / 2
        order = np.lexsort((costs, owners))
        best = order[np.searchsorted(owners[order], np.arange(len(u)))]
        return moved, points[best], costs[best]

    def entries(self, thorough: bool = True) -> list[Entry]:
        """Return the best candidate of each shape that got through its trials."""
        reading, owners = self._reading, np.arange(len(self._shapes))
        u, costs = np.zeros(self._sd.shape), np.zeros(len(owners))
        costs[min(1 if len(reading.rows) > _LONG else 2, len(costs) - 1)] = -1.0
        long = thorough and len(reading.target) > _LONG
        for number, reach in enumerate(_ROUNDS[long]):
            moved, tried, costs = self._tune(u, reach, costs)
            if number == 0 and thorough:
                self._weigh_effects(tried)
            # Dials pull on each other, so a joint move can overshoot. Keep it only if it is better.
            both = np.vstack([moved, tried])
            plain, f, one_step = self._run(np.tile(owners, 2), both)
            costs = plain + (both**2).sum(axis=1) / 2
            chosen = owners + len(owners) * (costs[len(owners) :] < costs[: len(owners)])
            u, costs = both[chosen], costs[chosen]
            # A short series gets another round only if its level would rather be steadier still.
            if not (long or (thorough and u[costs.argmin(), _LEVEL_DIAL] < -1.4 * reach)):
                break
        if reading.view.link != ("identity", 0, 1):
            one_step = one_step + self._jacobian()
        coefs = self._coefficients(owners, u, 0)[:, -1].T.copy()
        view = with_effects(reading.view, self._found, self._spread)
        counts = (self._sd > 0).sum(axis=1)
        return [
            Entry(
                reading.name,
                shape,
                Model(self._spec, coefs[i]),
                view,
                f[..., chosen[i]],
                one_step[chosen[i]],
                counts[i],
                plain[chosen[i]],
            )
            for i, shape in enumerate(self._shapes)
            if costs[i] < 1e300
        ]

    def _jacobian(self) -> float:
        """Return what turns the one-step evidence about the target into evidence about y."""
        reading = self._reading
        logs = -reading.view.link.log_slope(reading.target[reading.history.schedule.first :])
        return float(np.repeat(self._by_stretch, self._lengths) @ np.where(logs == logs, logs, 0.0))


@lru_cache(maxsize=64)
def _priors(
    shapes: tuple[tuple[tuple[str, menu.Prior], ...], ...], echoes: int
) -> tuple[Array, Array]:
    """Return the centre and the sd of the logit of each shape's dials."""
    shared = {name: prior for dials in menu.ECHOES[:echoes] for name, prior in dials.items()}
    rows = [dict(shape) | shared for shape in shapes]
    defaults = {name: (max(low, 0.0), 0.0) for name, (low, _) in menu.RANGES.items()}
    typical, sd = np.array([list((defaults | row).values()) for row in rows]).transpose(2, 0, 1)
    return special.logit((typical - _LOW) / (_HIGH - _LOW)), sd
