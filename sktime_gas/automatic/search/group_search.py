"""Fits the approaches of a group, and weighs their forecast distributions against each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates.autoregression import fit_autoregression
from sktime_gas.automatic.candidates.dynamics import (
    Dynamics,
    binary_dynamics,
    count_dynamics,
    location_dynamics,
)
from sktime_gas.automatic.candidates.fitting import (
    BREAKS_DOWN,
    WITHOUT_LONG_SEASON,
    WITHOUT_X,
    Candidates,
)
from sktime_gas.automatic.candidates.model_classes import BinaryModel, CountModel, LocationModel
from sktime_gas.automatic.candidates.monitoring import monitored
from sktime_gas.automatic.candidates.named_families import FamilyModel
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.penalised import Prior
from sktime_gas.automatic.search.search_space import Approach, monitored_scale, transform_for
from sktime_gas.automatic.series.cross_validation import LEVEL_AXIS, pinball, weighted_sums
from sktime_gas.automatic.series.data_types import DataType
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.automatic.weights.combination import Combination, combine_centres
from sktime_gas.automatic.weights.weighting import log_weights, normalised
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution, support_of

_FALLBACK_WEIGHT = 0.05
_FAMILY_DYNAMICS = "stationary", "level", "drift", "damped"


class Component(NamedTuple):
    """Candidates whose forecasts enter the mixture: each by itself, or as one combination."""

    candidates: list[Candidates]
    combination: Combination | None
    quantiles: Callable[[Array], Array]  # by level, series, forecast, origin and step
    priors: list[float]

    @property
    def has_hurdle(self) -> bool:
        return self.candidates[0].model_class.transforms[0].amounts


@dataclass
class GroupSearch:
    """The search on one group. `trends` and `combine` are those of `AutoGASForecaster`."""

    group: SeriesGroup
    data_types: list[DataType]
    families: list[Distribution]
    trends: Any
    combine: bool

    def __post_init__(self) -> None:
        self.components: list[Component] = []
        self.failures: list[tuple[str, ValueError]] = []
        if scale := monitored_scale(self.data_types[0]):
            self.group = monitored(self.group, self._transforms(scale, self.data_types[0].zeros))
        # Regressors and a long season can only help if every model also competes without them.
        setting, pool = self.group.setting, self.group.pool
        self._variants = ["", WITHOUT_LONG_SEASON] if setting.long_cycles else [""]
        if setting.used and not (pool and pool.has_validated_X):
            self._variants.append(WITHOUT_X)

    def add(self, approach: Approach) -> None:
        """Fit an approach. A family may refuse a series, which must then be alone in its group."""
        if approach.kind in ("location", "fallback"):
            candidates = list(self._locations(approach))
            combination = combine_centres(candidates, self.combine)
            misplaced = self.data_types[0].zeros and not approach.amounts
            prior = _FALLBACK_WEIGHT if misplaced or approach.kind == "fallback" else 1.0
            component = Component(candidates, combination, combination.quantiles, [prior])
            self.components.append(component)
            return
        for without in self._variants:
            try:
                found = self._separate(approach, without)
            except ValueError as error:
                if len(self.group) > 1 or approach.family is None:
                    raise
                self.failures.append((self.families[approach.family].name, error))
                return
            if found:
                quantiles = partial(found.model_class.quantiles, found.f)
                priors = [dynamics.weight for dynamics in found.dynamics]
                self.components.append(Component([found], None, quantiles, priors))

    def _allowed(self, dynamics: list[Dynamics]) -> list[Dynamics]:
        return [d for d in dynamics if self.trends is None or d.trend in self.trends]

    def _dynamics(self, scale: str = "identity") -> list[Dynamics]:
        """Return those of a location. A moving slope pays only for a running total."""
        is_total = self.data_types[0].never_falls and scale == "identity"
        is_wanted = is_total or "damped" in (self.trends or ())
        dynamics = location_dynamics(self.group.splits.steps[-1], is_wanted)
        if (validated := self.group.short_histories) and not is_wanted and self.trends is None:
            gain = {"kappa_level": Prior(validated.gain)}
            return [own._replace(priors=gain) for own in dynamics if own.name in ("level", "drift")]
        return dynamics

    def _transforms(self, scale: str, amounts: bool = False) -> list[Transform]:
        return [transform_for(data.y, scale, amounts) for data in self.group.series]

    def _locations(self, approach: Approach) -> Iterator[Candidates]:
        """Fit the dynamics on each scale. The last alone competes without X or the long season."""
        plain = approach.kind == "fallback"
        # The amounts of small counts have little to show.
        few = plain or approach.scales[0] == "log"
        long = self.group.setting.shortest >= defaults.AUTOREGRESSION_ROWS
        for scale in approach.scales:
            transforms = self._transforms(scale, approach.amounts)
            dynamics = self._allowed(self._dynamics(scale))[: 2 if few else None]
            variants = self._variants if scale == approach.scales[-1] and not plain else [""]
            for without in variants:
                model_class = LocationModel(self.group, transforms, without, plain)
                yield model_class.fit(dynamics)
                if long and not few and not without and None in (self.trends or [None]):
                    yield fit_autoregression(model_class)

    def _separate(self, approach: Approach, without: str) -> Candidates | None:
        if approach.kind in ("counts", "binary"):
            counts = approach.kind == "counts"
            dynamics = self._allowed(count_dynamics() if counts else binary_dynamics())
            transforms = self._transforms(approach.scales[0])
            model_class = CountModel if counts else BinaryModel
            return model_class(self.group, transforms, without).fit(dynamics) if dynamics else None
        returns = approach.kind == "returns"
        family = FAMILIES["skew_t"] if returns else self.families[approach.family]
        offered = [d for d in self._dynamics() if d.name in _FAMILY_DYNAMICS]
        if returns:
            offered = [Dynamics("constant + leverage", None, {})]
        if not (dynamics := self._allowed(offered)):
            return None
        transforms = [Transform(amounts=approach.amounts)] * len(self.group)
        return FamilyModel(self.group, transforms, without, family).fit(dynamics)

    @cached_property
    def hurdles(self) -> tuple[list[Candidates], IntArray, Array]:
        """Models of the chance of a value other than 0, each series' best, and its forecasts."""
        splits, transforms = self.group.splits, self._transforms("hurdle")
        classes = (
            BinaryModel(self.group, transforms, without)
            for without in self._variants
            if without != WITHOUT_LONG_SEASON
        )
        found = [model_class.fit(binary_dynamics()) for model_class in classes]
        f = np.concatenate([own.f[0] for own in found], axis=1)
        outcomes = splits.held_out(found[0].model_class.target)
        weights, n_errors = splits.weights_for(outcomes)
        losses = weighted_sums(np.logaddexp(0, f * (1 - 2 * outcomes[:, None])), weights)
        losses[np.concatenate([own.notes != "" for own in found], axis=1)] = np.inf
        priors = np.array([d.weight for own in found for d in own.dynamics])
        logs = log_weights(losses, splits.steps, n_errors, priors, defaults.MIXTURE_SHARPNESS)
        best = logs.mean(axis=2).argmax(axis=1)
        return found, best, special.expit(f[np.arange(len(f)), best])[:, None]

    def weigh(self) -> tuple[Array, Array]:
        """Return the weight and the pinball loss of each forecast, both as (S, forecasts).

        The quantiles are judged as users will get them: rounded, censored at the limits, and with
        any hurdle's zeros.
        """
        splits = self.group.splits
        outcomes = self.group.with_shifts(self.group.outcomes[:, None])[:, 0]
        weights, n_errors = splits.weights_for(outcomes)
        rules = np.array([(*t.limits, t.integer_valued) for t in self.data_types])
        lower, upper, whole = rules.T[..., None, None, None]
        losses = []
        for component in self.components:

            def censored(levels: Array, component: Component = component) -> Array:
                values = component.quantiles(levels)
                if not support_of(component.candidates[0].spec.family).discrete:
                    values = self.group.with_shifts(values)
                # The hurdle alone makes zeros.
                least = lower + (component.has_hurdle & (lower == 0)) * whole
                return np.clip(np.where(whole, np.rint(values), values), least, upper)

            if component.has_hurdle:
                quantiles = _with_zeros(censored, self.hurdles[2])
            else:
                quantiles = censored(LEVEL_AXIS)
            own = pinball(quantiles, outcomes, weights)
            if component.combination:
                own[~component.combination.weights.any(axis=1)] = np.inf
            else:
                notes = component.candidates[0].notes
                notes[~np.isfinite(own).all(axis=2) & (notes == "")] = BREAKS_DOWN
                own[notes != ""] = np.inf
            losses.append(own)
        by_step = np.concatenate(losses, axis=1)
        priors = np.concatenate([component.priors for component in self.components])
        logs = log_weights(by_step, splits.steps, n_errors, priors, defaults.MIXTURE_SHARPNESS)
        shares = normalised(logs.mean(axis=2, keepdims=True), self.combine)
        return shares[..., 0], by_step.sum(axis=2)


def _with_zeros(amounts: Callable[[Array], Array], probability: Array) -> Array:
    """Return the quantiles of a value that is an amount with this probability, and else 0.

    A positive quantile at the level p is the amounts' at ``1 - (1 - p) / probability``, and a
    negative one is theirs at ``p / probability``.
    """
    from_top, from_bottom = 1 - (1 - LEVEL_AXIS) / probability, LEVEL_AXIS / probability
    positive = np.where(from_top > 0, amounts(np.clip(from_top, 1e-9, 1 - 1e-9)), 0.0)
    negative = np.where(from_bottom < 1, amounts(np.clip(from_bottom, 1e-9, 1 - 1e-9)), 0.0)
    return np.maximum(positive, 0) + np.minimum(negative, 0)
