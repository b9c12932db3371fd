"""Tunes one reading on its trial forecasts: how much of each effect to keep, then the gains."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.transforms import Transform
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.selection import search_space
from sktime_gas.engine.selection.cross_validation import CrossValidator
from sktime_gas.engine.selection.decomposition import (
    EstimatedEffect,
    designs_of,
    find_effects,
    find_spread,
    with_effects,
)
from sktime_gas.engine.selection.model_classes import ModelClass

_LONGEST_SEASONAL_AR = 700
_MANY_STEPS, _ONE_STEP, _WARM_UP = 3.0, 0.6, 0.9  # how much each kind of evidence counts
_MOST_ONE_STEP_ROWS = 150
_EFFECT_DOUBT = 0.35  # the prior sd of the share of an effect that is worth keeping, around 1
_LEAST_EFFECT = 0.3
_BEYOND_DOUBT = 0.75  # the strength of a season that needs no trials
_LONG = 200
_ROUNDS = ((1.0, 0.8), (1.2, 0.8, 0.5))  # how far dials are tried, in prior sds: short series, long
_STRIDE = 1.5  # how much further than that they may move
_HOPELESS = 15.0
_LEVEL_GAIN = list(search_space.RANGES).index("level")
_SHARED = np.array([name in search_space.SHARED for name in search_space.RANGES])
_LOW, _HIGH = np.array(list(search_space.RANGES.values())).T


class Candidate(NamedTuple):
    """A tuned candidate, and its trial forecasts' parameters by origin and step, as linked."""

    name: str
    shape: search_space.Dynamics
    model: Model
    transform: Transform
    f: Array
    one_step: float  # the weighted log-likelihood of its one-step forecasts of y
    n_tuned: float
    cost: float = 0.0


class Tuner:
    """The search within one reading. Only what happened after an origin scores its forecasts."""

    def __init__(
        self, model_class: ModelClass, dynamics_tried: list[search_space.Dynamics]
    ) -> None:
        self._model_class, self._dynamics_tried = model_class, dynamics_tried
        data, splits = model_class.data, model_class.data.splits
        outcomes = model_class.winsorized[splits.rows]
        weights, self._effective_size = splits.among(outcomes)
        self._used = np.flatnonzero(weights)
        self._outcomes = outcomes.reshape(-1, 1)[self._used]
        self._weights = weights.ravel()[self._used]
        recency = splits.weights[:, 0] / splits.weights[-1, 0]
        self._by_stretch = np.r_[_WARM_UP * recency[0], recency] * _ONE_STEP
        self._lengths = np.diff(splits.course.origins, prepend=0)
        # Near steps must not drown out far ones, however many rows there are.
        self._by_stretch *= min(1.0, np.sqrt(_MOST_ONE_STEP_ROWS / max(self._lengths[1:].sum(), 1)))
        self._found, rest = find_effects(data, model_class.signal(), model_class.robust)
        self._spread = find_spread(data, rest) if model_class.robust else []
        self._stage(self._found)

    def _stage(self, found: list[EstimatedEffect]) -> None:
        """Set up the trials with these effects, and a passing season beside each short one."""
        model_class = self._model_class
        periods = [f.cycle.period for f in found if f.cycle and f.size]
        spec = model_class.spec(
            tuple(p for p in periods if p.is_integer() and p <= _LONGEST_SEASONAL_AR)[:2]
        )
        if spec is not getattr(self, "_spec", None):
            self._spec: Spec = spec
            self._validator = CrossValidator(model_class.data, spec, model_class.target)
            key = tuple(tuple(shape.hyperparameters.items()) for shape in self._dynamics_tried)
            self._centre, self._sd = _priors(key, len(spec.seasons))
        self._designs = designs_of(model_class.data, model_class.transform, found, self._spread)
        model_class.prepare(self._designs)

    def _coefficients(self, owners: IntArray, u: Array, first: int) -> Array:
        values = _LOW + (_HIGH - _LOW) * special.expit(self._centre[owners] + self._sd[owners] * u)
        hyperparameters, table = (
            dict(zip(search_space.RANGES, values.T, strict=True)),
            coefficients_of(self._spec),
        )
        coefs = np.zeros((len(table), len(self._designs), len(u)))
        for label, value in self._model_class.coefficients(
            hyperparameters, self._spec, first
        ).items():
            coefs[table.position[label]] = value
        return coefs

    def _run(self, owners: IntArray, u: Array) -> tuple[Array, Array, Array]:
        """Return the candidates' costs, their trial forecasts, and their one-step evidence."""
        first = self._model_class.data.splits.first
        f, logs = self._validator.run(self._designs, self._coefficients(owners, u, first))
        cost = -(one_step := self._by_stretch @ logs)
        if len(self._used):
            scored = f.reshape(len(f), -1, len(u))[:, self._used]
            loss = self._model_class.loss(scored, self._outcomes, self._weights)
            cost = cost + _MANY_STEPS * self._effective_size * loss
        return np.where(np.isfinite(cost), cost, 1e300), f, one_step

    def _weigh_effects(self, u: Array) -> None:
        """Shrink or drop each doubtful effect, by the parabola through none, half and all of it."""
        found, owners = self._found, np.arange(len(u))
        # In a short series, trials add little to what its cycles have said about each other.
        clear = _BEYOND_DOUBT * (len(self._model_class.rows) > _LONG)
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
        shape, hyperparameter = np.nonzero(tried)
        owners = np.concatenate([np.arange(len(u)), shape, shape])
        points, probe = u[owners], len(u) + np.arange(len(shape))
        points[probe, hyperparameter] += reach
        points[probe + len(shape), hyperparameter] -= reach
        costs = self._run(owners, points)[0]
        here, up, down = costs[shape], costs[probe], costs[probe + len(shape)]
        slope, bend = (up - down) / (2 * reach), np.maximum(up + down - 2 * here, 0) / reach**2
        moved, step = u.copy(), (slope + u[shape, hyperparameter]) / (bend + 1)
        moved[shape, hyperparameter] -= np.minimum(
            np.maximum(step, -_STRIDE * reach), _STRIDE * reach
        )
        moved[:, shared] = moved[leader, shared]
        costs = costs + (points**2).sum(axis=1) / 2
        order = np.lexsort((costs, owners))
        best = order[np.searchsorted(owners[order], np.arange(len(u)))]
        return moved, points[best], costs[best]

    def candidates(self, thorough: bool = True) -> list[Candidate]:
        """Return the best candidate of each shape that got through its trials."""
        model_class, owners = self._model_class, np.arange(len(self._dynamics_tried))
        u, costs = np.zeros(self._sd.shape), np.zeros(len(owners))
        costs[min(1 if len(model_class.rows) > _LONG else 2, len(costs) - 1)] = -1.0
        long = thorough and len(model_class.target) > _LONG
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
            if not (long or (thorough and u[costs.argmin(), _LEVEL_GAIN] < -1.4 * reach)):
                break
        if not model_class.transform.is_identity:
            one_step = one_step + self._jacobian()
        coefs = self._coefficients(owners, u, 0)[:, -1].T.copy()
        transform = with_effects(model_class.transform, self._found, self._spread)
        counts = (self._sd > 0).sum(axis=1)
        return [
            Candidate(
                model_class.name,
                shape,
                Model(self._spec, coefs[i]),
                transform,
                f[..., chosen[i]],
                one_step[chosen[i]],
                counts[i],
                plain[chosen[i]],
            )
            for i, shape in enumerate(self._dynamics_tried)
            if costs[i] < 1e300
        ]

    def _jacobian(self) -> float:
        """Return what turns the one-step evidence about the target into evidence about y."""
        model_class = self._model_class
        logs = -model_class.transform.log_jacobian(
            model_class.target[model_class.data.splits.first :]
        )
        return float(np.repeat(self._by_stretch, self._lengths) @ np.where(logs == logs, logs, 0.0))


@lru_cache(maxsize=64)
def _priors(
    dynamics_tried: tuple[tuple[tuple[str, search_space.Prior], ...], ...], ar_periods: int
) -> tuple[Array, Array]:
    """Return the centre and the sd of the logit of each shape's dials."""
    shared = {
        name: prior
        for hyperparameters in search_space.SEASONAL_AR[:ar_periods]
        for name, prior in hyperparameters.items()
    }
    rows = [dict(shape) | shared for shape in dynamics_tried]
    defaults = {name: (max(low, 0.0), 0.0) for name, (low, _) in search_space.RANGES.items()}
    typical, sd = np.array([list((defaults | row).values()) for row in rows]).transpose(2, 0, 1)
    return special.logit((typical - _LOW) / (_HIGH - _LOW)), sd
