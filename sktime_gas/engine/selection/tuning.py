"""Tunes one model class by cross-validation: how much of each effect to keep, then the gains."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.transforms import Transform
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.selection.cross_validation import CrossValidator
from sktime_gas.engine.selection.decomposition import (
    EstimatedEffect,
    find_effects,
    find_spread,
    fold_designs,
    with_effects,
)
from sktime_gas.engine.selection.model_classes import ModelClass
from sktime_gas.engine.selection.search_space import RANGES, SEASONAL_AR, SHARED, Dynamics, Prior

_LONGEST_SEASONAL_AR = 700
_MULTI_STEP_WEIGHT, _ONE_STEP_WEIGHT, _WARM_UP_WEIGHT = 3.0, 0.6, 0.9  # in the cost
_MOST_ONE_STEP_ROWS = 150
_EFFECT_PRIOR_SD = 0.35  # the prior sd of the share of an effect that is worth keeping, around 1
_LEAST_EFFECT = 0.3
_CLEAR_STRENGTH = 0.75  # the strength of a season that needs no cross-validation
_LONG = 200  # rows
_DELTAS = ((1.0, 0.8), (1.2, 0.8, 0.5))  # finite differences in prior sds: short series, long
_LONGEST_STEP = 1.5  # the longest Newton step, in those differences
_MOST_COST_GAP = 15.0  # the gap in cost beyond which dynamics are tuned no further
_LEVEL_GAIN = list(RANGES).index("level")
_SHARED = np.array([name in SHARED for name in RANGES])
_LOW, _HIGH = np.array(list(RANGES.values())).T


class Candidate(NamedTuple):
    """A tuned candidate, and its cross-validated parameters by origin and step, as linked."""

    name: str
    dynamics: Dynamics
    model: Model
    transform: Transform
    f: Array
    one_step: float  # the weighted log-likelihood of its one-step forecasts of y
    n_tuned: float
    cost: float = 0.0


class Tuner:
    """The search within one model class. Only rows after an origin score its forecasts."""

    def __init__(self, model_class: ModelClass, dynamics_tried: list[Dynamics]) -> None:
        self._model_class, self._dynamics_tried = model_class, dynamics_tried
        data, splits = model_class.data, model_class.data.splits
        self._long = len(model_class.rows) > _LONG
        outcomes = model_class.winsorized[splits.rows]
        weights, self._effective_size = splits.weights_for(outcomes)
        self._used = np.flatnonzero(weights)
        self._outcomes = outcomes.reshape(-1, 1)[self._used]
        self._weights = weights.ravel()[self._used]
        recency = splits.weights[:, 0] / splits.weights[-1, 0]
        self._segment_weights = np.r_[_WARM_UP_WEIGHT * recency[0], recency] * _ONE_STEP_WEIGHT
        self._lengths = np.diff(splits.layout.origins, prepend=0)
        # Near steps must not drown out far ones, however many rows there are.
        n_scored = max(self._lengths[1:].sum(), 1)
        self._segment_weights *= min(1.0, np.sqrt(_MOST_ONE_STEP_ROWS / n_scored))
        self._found, residuals = find_effects(data, model_class.signal(), model_class.robust)
        self._spread = find_spread(data, residuals) if model_class.robust else []
        self._use_effects(self._found)

    def _use_effects(self, found: list[EstimatedEffect]) -> None:
        """Use these effects, and a seasonal autoregression beside each short season."""
        model_class = self._model_class
        periods = [f.cycle.period for f in found if f.cycle and f.weight]
        short = tuple(p for p in periods if p.is_integer() and p <= _LONGEST_SEASONAL_AR)
        spec = model_class.spec(short[:2])
        if spec is not getattr(self, "_spec", None):
            self._spec: Spec = spec
            self._validator = CrossValidator(model_class.data, spec, model_class.target)
            key = tuple(tuple(d.hyperparameters.items()) for d in self._dynamics_tried)
            self._centre, self._sd = _priors(key, len(spec.seasons))
        self._designs = fold_designs(model_class.data, model_class.transform, found, self._spread)
        model_class.prepare(self._designs)

    def _coefficients(self, owners: IntArray, u: Array, first: int) -> Array:
        values = _LOW + (_HIGH - _LOW) * special.expit(self._centre[owners] + self._sd[owners] * u)
        hyper, table = dict(zip(RANGES, values.T, strict=True)), coefficients_of(self._spec)
        coefs = np.zeros((len(table), len(self._designs), len(u)))
        for label, value in self._model_class.coefficients(hyper, self._spec, first).items():
            coefs[table.position[label]] = value
        return coefs

    def _run(self, owners: IntArray, u: Array) -> tuple[Array, Array, Array]:
        """Return the candidates' costs, their forecasts, and their one-step log-likelihoods."""
        first = self._model_class.data.splits.first
        f, logs = self._validator.run(self._designs, self._coefficients(owners, u, first))
        cost = -(one_step := self._segment_weights @ logs)
        if len(self._used):
            scored = f.reshape(len(f), -1, len(u))[:, self._used]
            loss = self._model_class.loss(scored, self._outcomes, self._weights)
            cost = cost + _MULTI_STEP_WEIGHT * self._effective_size * loss
        return np.where(np.isfinite(cost), cost, 1e300), f, one_step

    def _weigh_effects(self, u: Array) -> None:
        """Shrink or drop each uncertain effect, by a parabola through none, half and all of it."""
        found, owners = self._found, np.arange(len(u))
        # In a short series, cross-validation adds little to the comparison of its cycles.
        uncertain = [i for i, f in enumerate(found) if f.strength <= _CLEAR_STRENGTH * self._long]
        for i in reversed(uncertain):
            costs = []
            for weight in (1e-9, 0.5, 1.0):
                self._use_effects([*found[:i], found[i]._replace(weight=weight), *found[i + 1 :]])
                costs.append(self._run(owners, u)[0].min())
            slope = costs[2] - costs[0]
            curvature = max(4 * (costs[0] + costs[2] - 2 * costs[1]), 0.0)
            best = 1 - (slope + curvature / 2) / (curvature + _EFFECT_PRIOR_SD**-2)
            weight = float(min(best, 1.1)) if best > _LEAST_EFFECT else 0.0
            found[i] = found[i]._replace(weight=weight)
        if uncertain:
            self._use_effects(found)

    def _tune(self, u: Array, delta: float, costs: Array) -> tuple[Array, Array, Array]:
        """Return a diagonal Newton step by central differences, the best point tried, and costs.

        Dynamics far behind are skipped. Shared hyperparameters are tried on the best alone.
        """
        tried, leader = self._sd > 0, int(costs.argmin())
        shared = tried.all(axis=0) & _SHARED
        tried[:, shared], tried[costs > costs[leader] + _MOST_COST_GAP] = False, False
        tried[leader, shared] = True
        dynamics, column = np.nonzero(tried)
        owners = np.concatenate([np.arange(len(u)), dynamics, dynamics])
        points, probe = u[owners], len(u) + np.arange(len(dynamics))
        points[probe, column] += delta
        points[probe + len(dynamics), column] -= delta
        costs = self._run(owners, points)[0]
        here, up, down = costs[dynamics], costs[probe], costs[probe + len(dynamics)]
        slope, curvature = (up - down) / (2 * delta), np.maximum(up + down - 2 * here, 0) / delta**2
        moved, step = u.copy(), (slope + u[dynamics, column]) / (curvature + 1)
        moved[dynamics, column] -= np.clip(step, -_LONGEST_STEP * delta, _LONGEST_STEP * delta)
        moved[:, shared] = moved[leader, shared]
        costs = costs + (points**2).sum(axis=1) / 2
        order = np.lexsort((costs, owners))
        best = order[np.searchsorted(owners[order], np.arange(len(u)))]
        return moved, points[best], costs[best]

    def candidates(self, thorough: bool = True) -> list[Candidate]:
        """Return the best candidate for each of the dynamics that did not break down."""
        model_class, owners = self._model_class, np.arange(len(self._dynamics_tried))
        u, costs = np.zeros(self._sd.shape), np.zeros(len(owners))
        costs[min(1 if self._long else 2, len(costs) - 1)] = -1.0
        all_rounds = thorough and len(model_class.target) > _LONG  # missing rows count too
        for number, delta in enumerate(_DELTAS[all_rounds]):
            moved, tried, costs = self._tune(u, delta, costs)
            if number == 0 and thorough:
                self._weigh_effects(tried)
            # Hyperparameters interact, so a joint step can overshoot. Keep it only if it is better.
            both = np.vstack([moved, tried])
            unpenalised, f, one_step = self._run(np.tile(owners, 2), both)
            costs = unpenalised + (both**2).sum(axis=1) / 2
            chosen = owners + len(owners) * (costs[len(owners) :] < costs[: len(owners)])
            u, costs = both[chosen], costs[chosen]
            # A short series gets another round only if its level's gain is still falling.
            if not (all_rounds or (thorough and u[costs.argmin(), _LEVEL_GAIN] < -1.4 * delta)):
                break
        if not model_class.transform.is_identity:
            one_step = one_step + self._jacobian()
        coefs = self._coefficients(owners, u, 0)[:, -1].T.copy()
        transform = with_effects(model_class.transform, self._found, self._spread)
        name, counts = model_class.name, (self._sd > 0).sum(axis=1)
        candidates = []
        for i in np.flatnonzero(costs < 1e300):
            dynamics, model, j = self._dynamics_tried[i], Model(self._spec, coefs[i]), chosen[i]
            results = f[..., j], one_step[j], counts[i], unpenalised[j]
            candidates.append(Candidate(name, dynamics, model, transform, *results))
        return candidates

    def _jacobian(self) -> float:
        """Return what turns the the target's one-step log-likelihood into that of y."""
        target = self._model_class.target[self._model_class.data.splits.first :]
        logs = -self._model_class.transform.log_jacobian(target)
        weights = np.repeat(self._segment_weights, self._lengths)
        return float(weights @ np.where(logs == logs, logs, 0.0))


@lru_cache(maxsize=64)
def _priors(
    dynamics_tried: tuple[tuple[tuple[str, Prior], ...], ...], ar_periods: int
) -> tuple[Array, Array]:
    """Return the centre and the sd of the logit of the hyperparameters, by dynamics."""
    shared = {name: prior for each in SEASONAL_AR[:ar_periods] for name, prior in each.items()}
    rows = [dict(dynamics) | shared for dynamics in dynamics_tried]
    defaults = {name: (max(low, 0.0), 0.0) for name, (low, _) in RANGES.items()}
    median, sd = np.array([list((defaults | row).values()) for row in rows]).transpose(2, 0, 1)
    return special.logit((median - _LOW) / (_HIGH - _LOW)), sd
