"""Estimates and cross-validates the dynamics of one model class, for a group of series."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates.dynamics import Dynamics
from sktime_gas.automatic.effects.borrowing import decompose_with_pool
from sktime_gas.automatic.effects.decomposition import Decomposition, Response, Wanted, less
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.penalised import Prior, estimate_penalised
from sktime_gas.automatic.series.cross_validation import cross_validate
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of

BREAKS_DOWN = "Its filter breaks down."
# What the name of the dynamics may end in.
ZEROS, WITHOUT_X, WITHOUT_LONG_SEASON = " + zeros", ", without X", ", without the long season"


@dataclass(frozen=True)
class Candidates:
    """Fitted models of one class, one for each dynamics. The arrays' first axes are (S, M).

    `f` alone has the shape (parameters, S, M, O, H), as `cross_validate` returns it.
    """

    model_class: "ModelClass"
    dynamics: list[Dynamics]
    spec: Spec
    coef: Array  # to filter from each series' first row
    f: Array  # the cross-validated parameters, as linked, on a first axis; origins and steps last
    loglik: Array
    n_coefficients: Array
    converged: Mask
    notes: Array  # why a model failed, or ""

    def coefficient(self, label: str) -> Array:
        return self.coef[..., coefficients_of(self.spec).position[label]]

    def model(self, s: int, d: int) -> Model:
        """Return one series' model, without the seasonal autoregressions that it does not use."""
        spec, positions = _with_seasons(self.spec, self.model_class.transforms[s].effects.periods)
        if self.model_class.group.setting.dates:
            spec = spec.on_timeline(self.model_class.group.series[s].timeline)
        return Model(spec, self.coef[s, d, positions])


@lru_cache(maxsize=256)
def _with_seasons(spec: Spec, periods: tuple[float, ...]) -> tuple[Spec, IntArray]:
    smaller = replace(spec, seasons=tuple(s for s in spec.seasons if s.period in periods))
    position = coefficients_of(spec).position
    return smaller, np.array([position[label] for label in coefficients_of(smaller).labels])


class ModelClass(ABC):
    """One structure that nests all its dynamics, so that they are estimated side by side."""

    name: str
    spec: Spec

    def __init__(
        self, group: SeriesGroup, transforms: Sequence[Transform], without: str = "", y: Any = None
    ) -> None:
        """Leave out the effects that `without` names. y is as in `targets`."""
        self.group, self.transforms, self.without = group, list(transforms), without
        self.target, n = self.targets(group, transforms, y), group.setting.columns
        self.first = max(n - defaults.ESTIMATION_ROWS, 0)  # gains are estimated from this column
        self.loadings: list[dict[str, float]] = [{}] * len(group)  # of the pool's effects
        self.designs: Array = np.zeros((len(group), len(group.splits.cuts), n, 1))

    @staticmethod
    def targets(group: SeriesGroup, transforms: Sequence[Transform], y: Any = None) -> Array:
        """Return the group's values, or these, as each series' transform shows them."""
        rows = zip(transforms, group.y if y is None else y, group.rows[:, 0], strict=True)
        return np.array([transform.target(values, first) for transform, values, first in rows])

    def estimate_effects(
        self, response: Response, robust: bool, slopes: Array | None, least_noise: Value = 0.0
    ) -> None:
        """Make the effects on a response the models' offset, fold by fold.

        A long season is estimated on what the others leave, so classes without it share the rest.
        """
        group, long = self.group, self.group.setting.long_cycles

        def estimated(wanted: Wanted, response: Response) -> Decomposition:
            key = self.name, self.transforms[0].scale, self.transforms[0].amounts, has_X, wanted
            if key not in group.decompositions:
                arguments = response, robust, slopes, least_noise
                group.decompositions[key] = decompose_with_pool(group, wanted, *arguments)
            return group.decompositions[key]

        short = tuple(cycle for cycle in group.setting.cycles if cycle not in long)
        has_X = self.without != WITHOUT_X
        found = estimated(Wanted(short, True, has_X), response)
        if long and self.without != WITHOUT_LONG_SEASON:
            found = found.plus(estimated(Wanted(long), less(response, found.total[:, -1])))
        self.designs[..., 0], self.loadings = found.total, found.loadings
        pairs = zip(self.transforms, found.effects, strict=True)
        self.transforms = [replace(transform, effects=effects) for transform, effects in pairs]

    def take_shifts_as_offsets(self) -> None:
        """Give a model of counts the whole numbers themselves, and any shifts on its log link."""
        if (monitored := self.group.monitored) is not None:
            self.target = self.targets(self.group, self.transforms, monitored.cleaned)
            self.designs[..., 0] += monitored.shifts[:, None]

    def pooled(self, dynamics: Dynamics, label: str, prior: Prior) -> Prior:
        """Return a prior as the group's pool leaves it."""
        pool = self.group.pool
        return pool.prior((self.name, dynamics.name, label), prior) if pool else prior

    @abstractmethod
    def priors(self, dynamics: Dynamics) -> dict[str, Prior]:
        """Return priors by label, for all the series or by series. Other coefficients are 0."""

    @abstractmethod
    def states(self, dynamics: Dynamics, first: IntArray) -> dict[str, Array]:
        """Return what is added to some coefficients, by series and fold, to filter from `first`.

        These are means and slopes, which each fold must take from its own rows.
        """

    def fold_means(self, values: Array) -> Array:
        """Average values of shape (S, F, T) over the observed columns that each fold knows."""
        return (np.where(self._known, values, 0.0)).sum(axis=2) / self.fold_counts.clip(1)

    @cached_property
    def _known(self) -> Mask:
        before = np.arange(self.target.shape[1]) < self.group.splits.cuts[:, None]
        return np.isfinite(self.target)[:, None] & before

    @cached_property
    def fold_counts(self) -> IntArray:
        return self._known.sum(axis=2)

    def fit(self, dynamics: list[Dynamics]) -> Candidates:
        """Estimate each of these dynamics, and forecast with it from every origin.

        The gains are estimated once, on the latest rows. The starting level and slope depend on the
        column at which a filter starts and on the fold, so `states` supplies them three times: for
        the estimation, for the cross-validation, and for the whole series.
        """
        group, table, first = self.group, coefficients_of(self.spec), self.first
        shape = len(group), len(dynamics), len(table)
        priors, free = np.zeros((len(Prior._fields), *shape)), np.zeros(len(table), dtype=bool)
        for d, own in enumerate(dynamics):
            for label, prior in self.priors(own).items():
                free[table.position[label]] |= not (np.isscalar(prior.sd) and prior.sd == 0)
                prior = self.pooled(own, label, prior)
                for field, value in zip(priors, prior, strict=True):
                    field[:, d, table.position[label]] = value
        states = self._states(dynamics, np.full(len(group), first))
        priors[[0, 2, 3]] += states[:, -1]
        inputs = np.concatenate([self.target[:, first:, None], self.designs[:, -1, first:]], axis=2)
        inputs, jobs = np.repeat(inputs, len(dynamics), axis=0), priors.reshape(4, -1, len(table))
        coef, loglik, converged = estimate_penalised(self._spec_from(first), inputs, jobs, free)
        coef, loglik = coef.reshape(shape), loglik.reshape(shape[:2]) + self.jacobian(first)
        validated = self._states(dynamics, np.full(len(group), group.splits.first))
        by_fold = self.moved(coef[:, None], validated - states[:, -1:])
        spec = self._spec_from(group.splits.first)
        f = cross_validate(spec, group.splits, self.target, self.designs, by_fold)
        coef = self.moved(coef, self._states(dynamics, -group.rows[:, 0])[:, -1] - states[:, -1])
        notes = np.where(np.isfinite(loglik), "", BREAKS_DOWN).astype(object)
        counts, converged = (priors[1] > 0).sum(axis=2), converged.reshape(shape[:2])
        return Candidates(self, dynamics, self.spec, coef, f, loglik, counts, converged, notes)

    def _spec_from(self, first: int) -> Spec:
        """Return the structure whose seasons follow the dates from this column on."""
        if self.group.setting.dates is None:
            return self.spec
        seasons = tuple(self.group.clocked(season, first) for season in self.spec.seasons)
        return replace(self.spec, seasons=seasons)

    def _states(self, dynamics: list[Dynamics], first: IntArray) -> Array:
        position = coefficients_of(self.spec).position
        states = np.zeros((*self.designs.shape[:2], len(dynamics), len(position)))
        for d, own in enumerate(dynamics):
            for label, values in self.states(own, first).items():
                states[:, :, d, position[label]] = values
        return states

    def moved(self, coef: Array, changes: Array) -> Array:
        """Add changes to coefficients. That of an omega is a change in its long-run mean."""
        table, changes = coefficients_of(self.spec), changes.copy()
        for i in self.spec.varying:
            for omega in table.of("omega", i):
                changes[..., omega] *= 1 - coef[..., table.of("B", i)].sum(axis=-1)
        return coef + changes

    def jacobian(self, first: int) -> Array:
        """Return ``-sum(log(dy / dtarget))``, which turns the target's log-likelihood into y's."""
        logs = Transform(self.transforms[0].scale).log_jacobian(self.target[:, first:])
        return -np.nansum(logs + np.log(self._units[1]), axis=1, keepdims=True)

    @cached_property
    def _units(self) -> Array:
        return np.array([(t.origin, t.unit) for t in self.transforms]).T[..., None]

    def to_y(self, f: Array) -> Array:
        """Map values, whose last four axes start with the series, back from the target's scale."""
        origin, unit = self._units[..., None, None]
        return origin + unit * Transform(self.transforms[0].scale).inverse(f)

    def from_y(self, y: Array) -> Array:
        """Undo `to_y`."""
        origin, unit = self._units[..., None, None]
        return Transform(self.transforms[0].scale).forward((y - origin) / unit)

    def quantiles(self, f: Array, levels: Value) -> Array:
        """Return the quantiles of y under linked parameters, which are on the first axis."""
        return self.spec.family.ppf(levels, *self.spec.to_natural(f)) + 0 * f[0]
