"""What a sample of a panel's mature series has in common, which the others take as priors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.known_effects import Effect, LinearSpline
from sktime_gas.automatic.penalised import Prior
from sktime_gas.engine.arrays import Array

Coefficient = tuple[str, str, str]  # a candidate's distribution and dynamics, and a label
SLOPE, WEIGHT, SPREADS = "slope0[mu]", "weight", ("omega[sigma2]", "omega[dispersion]")
_LEAST_SLOPE_SD = 1e-6
_TAIL_DEGREES = 4  # of a t prior, which lets a series unlike the rest go its own way


class PooledEffect(NamedTuple):
    """An effect that the series share, each times a loading whose mean is 1."""

    effect: Effect
    loading_sd: float
    is_relative: bool = False  # whether it takes a regressor over the series' own mean of it


class Moments(NamedTuple):
    """A coefficient across the series that were searched."""

    n: int
    mean: float
    sd: float


@dataclass(frozen=True, eq=False)
class Pool:
    """Priors by empirical Bayes: effects, and the estimates of searches with those effects."""

    n_series: int  # behind the effects
    n_rows: int  # in the longest of those
    row_days: float
    scale: str  # on which the effects add
    effects: tuple[PooledEffect, ...]
    adjusted: Array  # some series' latest values without those effects; the last may be a parent's
    estimates: dict[Coefficient, Moments] = field(default_factory=dict)  # of some series' searches
    is_for_young: bool = False

    @property
    def has_validated_X(self) -> bool:
        """Whether it has validated regressors for a series that is too young to do so itself."""
        return self.is_for_young and any(isinstance(e, LinearSpline) for e, *_ in self.effects)

    def is_young(self, y: Array) -> bool:
        """Tell whether a series is short, and much shorter than the pool's."""
        return bool(np.isfinite(y).sum() < min(defaults.YOUNG_ROWS, self.n_rows / 2))

    def with_estimates(self, estimates: Iterable[tuple[Coefficient, float]]) -> "Pool":
        """Add the moments of some series' coefficients and weights."""
        values = defaultdict[Coefficient, list[float]](list)
        for coefficient, value in estimates:
            values[coefficient].append(value)
        return replace(self, estimates={key: _moments(own) for key, own in values.items()})

    def prior_weights(self, names: Sequence[tuple[str, str]], usual: Array) -> Array:
        """Return each candidate's posterior count under a Dirichlet prior, as its prior weight.

        That is the weight that the pool's searches gave to it, plus its share of `POOL_PRIOR_SIZE`
        series, in proportion to the `usual` weights.
        """
        found = (self.estimates.get((*name, WEIGHT)) for name in names)
        counts = np.array([own.n * own.mean if own else 0.0 for own in found])
        return counts + defaults.POOL_PRIOR_SIZE * usual / usual.sum()

    def prior(self, coefficient: Coefficient, usual: Prior) -> Prior:
        """Move a coefficient's prior to where the pool's estimates lie.

        They count with the share ``n / (n + POOL_PRIOR_SIZE)``. Only a young series does better
        with their slope and spread. The usual mean of a spread is the series' own rough estimate,
        at the distance d from the pool's. There the pool is a t prior with 4 degrees of freedom and
        the variance v, so the new variance is ``(4 * v + d**2) / 5``. A series that is far from the
        others therefore keeps its own.
        """
        found, label = self.estimates.get(coefficient), coefficient[2]
        if found is None or (label in (SLOPE, *SPREADS) and not self.is_for_young):
            return usual
        share = found.n / (found.n + defaults.POOL_PRIOR_SIZE)
        if label == SLOPE:
            # The series' slopes were shrunk, so their spread alone would be too small.
            sd = np.hypot(found.sd, found.mean) + _LEAST_SLOPE_SD
            return Prior(share * found.mean, sd**share * usual.sd ** (1 - share))
        distance = found.mean - usual.mean
        if label not in SPREADS:
            moved = share * (np.asarray(usual.sd) > 0)  # a fixed gain stays
            sd = usual.sd + moved * np.minimum(found.sd - usual.sd, 0)
            return usual._replace(mean=usual.mean + moved * distance, sd=sd)
        between = found.sd**2 + np.square(usual.sd) / (found.n + 1)
        sd = np.sqrt((_TAIL_DEGREES * between + distance**2) / (_TAIL_DEGREES + 1))
        sd = np.minimum(sd, usual.sd)
        share = 1 - (sd / np.maximum(usual.sd, 1e-9)) ** 2
        return usual._replace(mean=usual.mean + share * (sd > 0) * distance, sd=sd)


def is_same_frequency(row_days: float, other: float) -> bool:
    """Tell whether rows are equally far apart, but for a few closed days."""
    return abs(row_days - other) <= 0.1 * other


def _moments(values: list[float]) -> Moments:
    """Return the moments without the two most extreme values, so that no one series sets them."""
    inner = sorted(values)[1:-1] or values
    mean = sum(inner) / len(inner)
    return Moments(len(values), mean, (sum((v - mean) ** 2 for v in inner) / len(inner)) ** 0.5)
