"""What a sample of a panel's mature series has in common, which the others take as priors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.known_effects import Effect, LinearSpline
from sktime_gas.automatic.penalised import Prior
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import coefficients_of

Name = tuple[str, str]  # a candidate's distribution and dynamics
# What the name of the dynamics may end in.
ZEROS, WITHOUT_X, WITHOUT_LONG_SEASON = " + zeros", ", without X", ", without the long season"
_GAINS = ("A", "B", "kappa_level", "kappa_slope", "kappa_season", "damping")
_SPREADS = ("omega[sigma2]", "omega[dispersion]")
_LEAST_SLOPE_SD = 1e-6
_TAIL_DEGREES = 4  # of a t prior, which lets a series unlike the rest go its own way


class PooledEffect(NamedTuple):
    """An effect that the series share, each times a loading whose mean is 1."""

    effect: Effect
    loading_sd: float


class Moments(NamedTuple):
    """A coefficient across the series that use it."""

    n: int
    mean: float
    sd: float

    @property
    def share(self) -> float:
        """The weight ``n / (n + POOL_PRIOR_SIZE)`` of these series, beside a built-in prior."""
        return self.n / (self.n + defaults.POOL_PRIOR_SIZE)


@dataclass(frozen=True, eq=False)
class Pool:
    """Priors by empirical Bayes. The effects come first, and the rest from searches with them."""

    n_series: int  # behind the effects
    n_rows: int  # in the longest of those
    row_days: float
    scale: str  # on which the effects add
    effects: tuple[PooledEffect, ...]
    adjusted: Array  # some series' latest values without those effects; the last may be a parent's
    searched: frozenset[int] = frozenset()  # the hashes of the series behind the rest
    weights: dict[Name, float] = field(default_factory=dict)  # summed over those
    coefficients: dict[Name, dict[str, Moments]] = field(default_factory=dict)
    slopes: dict[str, Moments] = field(default_factory=dict)  # by distribution
    width_line: tuple[float, float] = (0.0, 0.0)
    is_for_young: bool = False

    def for_series(self, series_hash: int) -> "Pool":
        """Return the priors of one series, which must not count its own search again."""
        return self._effects_alone if series_hash in self.searched else self

    @property
    def n_errors(self) -> float:
        """How many of a series' own errors its widths count as."""
        return defaults.POOLED_ERRORS * len(self.searched)

    @property
    def has_validated_X(self) -> bool:
        """Whether it has validated regressors for a series that is too young to do so itself."""
        return self.is_for_young and any(isinstance(e, LinearSpline) for e, _ in self.effects)

    def is_young(self, y: Array) -> bool:
        """Tell whether a series is short, and much shorter than the pool's."""
        return bool(np.isfinite(y).sum() < min(defaults.YOUNG_ROWS, self.n_rows / 2))

    @cached_property
    def _effects_alone(self) -> "Pool":
        sizes = self.n_series, self.n_rows, self.row_days
        return Pool(*sizes, self.scale, self.effects, self.adjusted)

    def with_searches(self, ensembles: dict[int, Ensemble], parent: "Pool | None") -> "Pool":
        """Add what these searches chose. A parent's choices count as a few more series."""
        weights = defaultdict[Name, float](float)
        values = defaultdict[Name, dict[str, list[float]]](lambda: defaultdict(list))
        lines, slopes = [], defaultdict(list)
        for ensemble in ensembles.values():
            if line := ensemble.search_summary["width_line"]:
                lines.append(line)
            for distribution, slope in ensemble.search_summary["slopes"].items():
                slopes[distribution].append(slope)
            for member in (m for m in ensemble.members if m.weight):
                row = ensemble.candidates[member.candidate]
                name = row["distribution"], row["dynamics"]
                weights[name] += member.weight
                for label, value in _shared_coefficients(member.fit.model).items():
                    values[_without_variants(name)][label].append(value)
        found = {name: {k: _moments(v) for k, v in own.items()} for name, own in values.items()}
        line = np.median(lines, axis=0) if lines else np.zeros(2)
        share = len(lines) / (len(lines) + defaults.POOL_PRIOR_SIZE)
        line = share * line + (1 - share) * np.array(parent.width_line if parent else 0.0)
        if parent and parent.weights:
            fraction = min(defaults.POOL_PRIOR_SIZE / sum(parent.weights.values()), 1.0)
            for name, weight in parent.weights.items():
                weights[name] += fraction * weight
            for name, inherited in parent.coefficients.items():
                own = found.setdefault(name, {})
                for label, moments in inherited.items():
                    if label not in own or own[label].n < defaults.POOL_PRIOR_SIZE:
                        own[label] = moments
        return replace(
            self,
            searched=frozenset(ensembles),
            weights=dict(weights),
            coefficients=found,
            slopes={distribution: _moments(own) for distribution, own in slopes.items()},
            width_line=(float(line[0]), float(line[1])),
        )

    def for_young(self) -> "Pool":
        """Give the plain t's weights to the t on the pool's scale, where its effects are exact."""
        if not self.effects or self.scale == "identity":
            return replace(self, is_for_young=True)
        weights = defaultdict[Name, float](float)
        for (distribution, dynamics), weight in self.weights.items():
            weights[f"{self.scale}_t" if distribution == "t" else distribution, dynamics] += weight
        return replace(self, weights=dict(weights), is_for_young=True)

    def prior_weights(self, options: Sequence[Sequence[Name]], usual: Array) -> Array:
        """Return each option's posterior count under a Dirichlet prior, as its prior weight.

        An option is a list of candidates. Its count is the weight that the pool's searches gave to
        them, plus its share of `POOL_PRIOR_SIZE` series, in proportion to the `usual` weights.
        """
        counts = np.array([sum(self.weights.get(name, 0.0) for name in own) for own in options])
        return counts + defaults.POOL_PRIOR_SIZE * usual / usual.sum()

    def moments(self, name: Name) -> dict[str, Moments]:
        """Return a candidate's coefficients by label."""
        return self.coefficients.get(_without_variants(name), {})

    def slope_prior(self, distribution: str, usual: Prior) -> Prior:
        """Return the prior of a trend's slope. Only a young series does better with the pool's."""
        if not self.is_for_young or (found := self.slopes.get(distribution)) is None:
            return usual
        # The series' slopes were shrunk, so their spread alone would be too small.
        sd = np.hypot(found.sd, found.mean) + _LEAST_SLOPE_SD
        return Prior(found.share * found.mean, sd**found.share * usual.sd ** (1 - found.share))

    def prior(self, name: Name, label: str, usual: Prior) -> Prior:
        """Move a coefficient's prior to where the pool's estimates lie.

        The mean of a gain moves by the pool's `share` of the distance d between the two, and its sd
        narrows likewise. The usual mean of a spread is the series' own rough estimate. There the
        pool is a t prior with 4 degrees of freedom and the variance v, so the new variance is
        ``(4 * v + d**2) / 5``. A series that is far from the others therefore keeps its own
        estimate.
        """
        if (found := self.moments(name).get(label)) is None:
            return usual
        share = found.share * (np.asarray(usual.sd) > 0)
        distance = found.mean - usual.mean
        if label not in _SPREADS:
            mean = np.clip(usual.mean + share * distance, usual.lower, usual.upper)
            sd = usual.sd + share * np.minimum(found.sd - usual.sd, 0)
            return usual._replace(mean=mean, sd=sd)
        # Here the usual mean is the series' own rough estimate.
        between = found.sd**2 + np.square(usual.sd) / (found.n + 1)
        sd = np.sqrt((_TAIL_DEGREES * between + distance**2) / (_TAIL_DEGREES + 1))
        sd = np.minimum(sd, usual.sd)
        share = 1 - (sd / np.maximum(usual.sd, 1e-9)) ** 2
        return usual._replace(mean=usual.mean + share * (sd > 0) * distance, sd=sd)


def is_same_frequency(row_days: float, other: float) -> bool:
    """Tell whether rows are equally far apart, but for a few closed days."""
    return abs(row_days - other) <= 0.1 * other


def with_and_without_zeros(name: Name) -> list[Name]:
    """Return a candidate and its counterpart, since a young series may not have had a zero yet."""
    distribution, dynamics = name
    stem, comma, rest = dynamics.replace(ZEROS, "").partition(",")
    return [(distribution, stem + zeros + comma + rest) for zeros in ("", ZEROS)]


def _without_variants(name: Name) -> Name:
    return name[0], name[1].replace(ZEROS, "").partition(",")[0]


def _shared_coefficients(model: Model) -> dict[str, float]:
    """Return the gains, the tails, and the long-run mean of the log spread."""
    values = dict(zip(coefficients_of(model.spec).labels, model.coef.tolist(), strict=True))
    labels = [c.label for c in coefficients_of(model.spec).all if c.kind in _GAINS]
    if "B1[sigma2]" in values:
        values["omega[sigma2]"] /= 1 - values["B1[sigma2]"]
    return {k: values[k] for k in [*labels, "omega[nu]", *_SPREADS] if k in values}


def _moments(values: list[float]) -> Moments:
    """Return the moments without the two most extreme values, so that no one series sets them."""
    inner = sorted(values)[1:-1] or values
    mean = sum(inner) / len(inner)
    return Moments(len(values), mean, (sum((v - mean) ** 2 for v in inner) / len(inner)) ** 0.5)
