"""The default classes of model: a location with t noise, counts, and a probability."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean, latest_known, local_mean
from sktime_gas.automatic.candidates.counts import sum_count_masses
from sktime_gas.automatic.candidates.dynamics import Dynamics, scale_priors, seasonal_priors
from sktime_gas.automatic.candidates.fitting import ModelClass
from sktime_gas.automatic.effects.borrowing import slope_at
from sktime_gas.automatic.effects.decomposition import log_link_response
from sktime_gas.automatic.forecasting.transforms import OFFSETS, Transform, probability_offset
from sktime_gas.automatic.penalised import Prior
from sktime_gas.automatic.pool import SLOPE
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.exposure import Exposed
from sktime_gas.engine.links import Identity, Log, Logit
from sktime_gas.engine.model.specification import Equation, Season, Spec

_NAMES = {"identity": "t", "log": "log_t", "logit": "logit_t", "asinh": "asinh_t"}
_LINKS, _LAGGED = (Identity(), Log(), Log()), Equation((1,), (1,))
_LOCATION = Spec(
    FAMILIES["t"],
    _LINKS,
    (_LAGGED._replace(trend="damped", columns=(0,)), _LAGGED, Equation()),
    (0, 1),
    1.0,
    "diagonal",
    regressors=OFFSETS,
)
# The offset is the logarithm of the exposure, which seasons and regressors set.
_COUNTS = Spec(
    Exposed(FAMILIES["negative_binomial_mean"]),
    _LINKS,
    (_LAGGED, Equation(), Equation(columns=(0,))),
    (0,),
    1.0,
    "diagonal",
    regressors=OFFSETS,
)
_BINARY = Spec(
    FAMILIES["bernoulli"],
    (Logit(),),
    (_LAGGED._replace(trend="level", columns=(0,)),),
    (0,),
    regressors=OFFSETS,
)
_LOG_SPREAD = Prior(0.0, 1.5, -8.0, 8.0)  # of a variance or a dispersion, over its rough estimate
_LOCAL_ROWS = 24  # that give a count's usual level
_WALK_OVER_RESIDUALS = 15  # a random walk's last variance, over that around its fitted line
_FEW_ROWS = 4
_MOST_SUMMED = 100  # masses of a count


def labelled(priors: dict[str, Prior], parameter: str) -> dict[str, Prior]:
    """Return priors by the labels of one parameter's coefficients."""
    return {f"{stem}[{parameter}]": prior for stem, prior in priors.items()}


class TrendModel(ModelClass):
    """A class whose primary parameter has a level and a slope, which start from a signal."""

    signal: Array  # each row's own estimate of that parameter
    slope_unit: Value = 1.0  # a large change in it

    def states(self, dynamics: Dynamics, first: IntArray) -> dict[str, Array]:
        """Return the starting level and slope, each of shape (S, F).

        The slope is the posterior mean ``prior + (slope - prior) / (1 + variance / sd**2)``. The
        level is the median of the first three values, less what the slope adds up to that one.
        """
        name = self.spec.family.names[self.spec.primary]
        mean, slope, variance = self._mean_and_slope
        if dynamics.trend is None:
            return {f"level0[{name}]": mean}
        # The median of the first three values resists an outlier among them.
        later = np.isfinite(self.signal) & (np.arange(self.signal.shape[1]) >= first[:, None])
        columns = np.argsort(~later, axis=1, kind="stable")[:, :3]
        columns = np.where(np.take_along_axis(later, columns, 1), columns, columns[:, :1])
        early = np.sort(np.take_along_axis(self._adjusted, columns[:, None], axis=2), axis=2)
        middle, elapsed = columns.shape[1] // 2, 1.0 + np.sort(columns, axis=1) - first[:, None]
        level = np.where(later.any(axis=1, keepdims=True), early[..., middle], mean)
        rise = elapsed[:, [middle]]
        if self.group.short_histories:  # all of so few rows count alike
            level = mean
            rise = self.fold_means(1.0 + np.arange(later.shape[1]) - first[:, None, None])
        if dynamics.trend == "damped":
            rise = (1 - defaults.SLOPE_DAMPING**rise) / (1 - defaults.SLOPE_DAMPING)
        slope = slope * (defaults.DRIFT_SHARE if dynamics.trend == "linear" else 1.0)
        prior = self.pooled(dynamics, SLOPE, Prior(0.0, defaults.SLOPE_SD * self.slope_unit))
        shrunk = prior.mean + (slope - prior.mean) / (1 + variance / prior.sd**2)
        slope = shrunk * (dynamics.trend != "level")
        return {f"level0[{name}]": level - slope * rise, f"slope0[{name}]": slope}

    @cached_property
    def _adjusted(self) -> Array:
        return self.signal[:, None] - self.designs[..., 0]

    @cached_property
    def _mean_and_slope(self) -> tuple[Array, Array, Array]:
        """The signal's mean, its slope and that slope's variance, each of shape (S, F).

        A fitted line suits noise around a trend, and the slope between the two ends suits a random
        walk, so the slope is a blend of both. It is shrunk by ``t**2 / (t**2 + SLOPE_SHRINKAGE)``,
        for the line's t-ratio. The variance is a random walk's, and more if the rows are few.
        """
        z, seen, counts = self._adjusted, np.isfinite(self.signal), self.fold_counts
        time, mean = np.arange(z.shape[2]) * 1.0, self.fold_means(z)
        centred, elapsed = z - mean[..., None], time - self.fold_means(time)[..., None]
        time_variance = np.maximum(self.fold_means(elapsed**2), 1e-9)
        line = self.fold_means(elapsed * centred) / time_variance
        explained = line**2 * time_variance
        unexplained = np.abs(self.fold_means(centred**2) - explained) + 1e-300
        evidence = explained * np.maximum(counts - 2, 0)  # the squared t-ratio, times `unexplained`
        kept = evidence / (evidence + defaults.SLOPE_SHRINKAGE * unexplained)
        first = seen.argmax(axis=1)[:, None]
        last = np.maximum(latest_known(self.signal)[:, self.group.splits.cuts - 1], first)
        start, end = (np.take_along_axis(z, at[..., None], axis=2)[..., 0] for at in (first, last))
        limit = 2 * np.abs(line)  # so that an outlier at an end cannot set it
        ends = np.clip((end - start) / np.maximum(last - first, 1), -limit, limit)
        slope = defaults.LINE_SHARE * line + (1 - defaults.LINE_SHARE) * ends
        whole = np.where(counts > 0, mean, mean[:, -1:])
        rows = counts.clip(1)
        by_chance = (line * _FEW_ROWS / rows) ** 2  # a few rows may happen to lie on a line
        variance = _WALK_OVER_RESIDUALS * (unexplained + by_chance) / rows**2
        variance = np.where(counts > 2, variance, np.inf)
        return whole, slope * kept, variance


class LocationModel(TrendModel):
    """A level, a slope and autoregressions, under t noise with a time-varying scale."""

    def __init__(
        self,
        group: SeriesGroup,
        transforms: Sequence[Transform],
        without: str = "",
        plain: bool = False,
    ) -> None:
        """Estimate the effects, unless the model is only a `plain` fallback."""
        super().__init__(group, transforms, without)
        self.name, self.signal = _NAMES[transforms[0].scale], self.target
        self.spec = _LOCATION if plain else _with_autoregressions(group.short_seasons)
        if not plain:
            (origin, unit), amounts = self._units[..., 0], transforms[0].amounts
            share = known_mean(np.abs(np.sign(group.y)))[:, 0] if amounts else 1.0
            level = (group.usual_level / share - origin) / unit
            slopes = share * unit * slope_at(Transform(transforms[0].scale), level)
            self.estimate_effects(lambda _: (self.signal, 1.0), True, slopes)

    def priors(self, dynamics: Dynamics) -> dict[str, Prior]:
        priors = labelled({"damping": Prior(1.0)} | dynamics.priors, "mu") | scale_priors()
        priors |= {"beta[mu,offset]": Prior(1.0)}
        for season, kept in zip(self.spec.seasons, self._kept_seasons, strict=True):
            for stem, prior in seasonal_priors(dynamics.seasonal_gain).items():
                own = prior._replace(mean=prior.mean * kept, sd=prior.sd * kept)
                priors[f"{stem}_{season.name}[mu]"] = own
        pool, validated = self.group.pool, self.group.short_histories
        if pool and validated and pool.scale == self.transforms[0].scale:
            size = validated.first_size(self._adjusted[:, -1])
            log_variance = np.log(np.pi / 2 * size**2)  # as for normal errors
            return priors | {"omega[sigma2]": Prior(log_variance), "A1[sigma2]": Prior(0.0)}
        log_variance, varies = self._log_variance
        mean, sd, lower, upper = _LOG_SPREAD
        own = Prior(mean + log_variance, sd * varies, lower + log_variance, upper + log_variance)
        return priors | {"omega[sigma2]": own}

    @cached_property
    def _kept_seasons(self) -> list[Array]:
        kept = [t.effects.periods for t in self.transforms]
        return [np.array([s.period in own for own in kept]) for s in self.spec.seasons]

    @property
    def _has_pooled_spread(self) -> bool:
        return bool(self.group.pool and self.group.pool.is_for_young)

    @cached_property
    def _log_variance(self) -> tuple[Array, Array]:
        """A rough estimate from the changes' size, and whether there are enough to do better."""
        z = (self._adjusted[:, -1])[:, self.first :]
        order = np.argsort(np.isnan(z), axis=1, kind="stable")
        sizes = np.abs(np.diff(np.take_along_axis(z, order, axis=1)))
        typical = known_mean(sizes)
        typical = known_mean(np.minimum(sizes, defaults.OUTLIER_SCALE * typical))[:, 0]
        count = np.isfinite(z).sum(axis=1)
        # Without any change to go by, the spread is a guess that shrinks as the rows agree.
        guess = np.where(typical > 0, np.maximum(typical, 1e-12), 0.3 / count.clip(1) ** 2)
        return 2 * np.log(guess), np.where(count > 3, typical > 0, self._has_pooled_spread)


@lru_cache(maxsize=256)
def _with_autoregressions(seasons: tuple[Season, ...]) -> Spec:
    return replace(_LOCATION, seasons=seasons)


class CountModel(ModelClass):
    """A negative binomial whose rate smooths the counts, and reverts slowly to their mean."""

    name, spec = "negative_binomial_mean", _COUNTS

    def __init__(self, group: SeriesGroup, transforms: Sequence[Transform], without: str) -> None:
        super().__init__(group, transforms, without, group.whole_numbers)
        y = self.target
        width = int(max([_LOCAL_ROWS, *(p for p in group.periods[:2] if p < 200)]))
        dispersion = self._dispersion(1.0)
        response = log_link_response(y, width, dispersion)
        noise = 1 / np.maximum(known_mean(y), 1e-9) + dispersion  # in logs, with no effects
        self.estimate_effects(response, False, group.usual_level, noise)
        self.take_shifts_as_offsets()
        exposure = np.exp(self.designs[..., 0])
        self._log_dispersion = np.log(self._dispersion(exposure[:, -1]))[:, 0]
        # A rate is never 0.
        counts = self.fold_means(self.target[:, None]) + 0.25 / self.fold_counts.clip(1)
        self._mean = counts / np.maximum(self.fold_means(exposure), self.fold_counts == 0)

    def _dispersion(self, exposure: Value) -> Array:
        """Estimate it by moments, as ``mean((y - m)**2 - m) / mean(m**2)`` for a local mean m."""
        y, exposure = self.target, exposure + 0 * self.target
        rate = local_mean(y, _LOCAL_ROWS) / np.maximum(local_mean(exposure, _LOCAL_ROWS), 1e-9)
        mean = exposure * rate
        excess = known_mean((y - mean) ** 2 - mean) / (known_mean(mean**2) + 1e-300)
        return np.clip(excess, 0.1 / np.maximum(known_mean(y), 1), 20)

    def priors(self, dynamics: Dynamics) -> dict[str, Prior]:
        mean, sd, lower, upper = _LOG_SPREAD
        rough = self._log_dispersion
        dispersion = Prior(mean + rough, sd, lower / 2 + rough, upper / 2 + rough)
        return labelled(dynamics.priors, "mean") | {"omega[dispersion]": dispersion}

    def states(self, dynamics: Dynamics, first: IntArray) -> dict[str, Array]:
        return {"omega[mean]": defaults.COUNT_MEAN_SHARE * self._mean}

    def quantiles(self, f: Array, levels: Value) -> Array:
        """Add up the first masses, and beyond them take a gamma with the same mean and variance.

        Its quantile is ``mean * (1 - c + z * sqrt(c))**3``, after Wilson and Hilferty, where z is
        the normal quantile and c is a ninth of the squared coefficient of variation.
        """
        mean, dispersion = (f[0] * np.exp(f[2])).ravel(), np.exp(f[1]).ravel()
        ninth, own = (1 / mean + dispersion) / 9, np.ravel(levels)
        out = mean * np.maximum(1 - ninth + special.ndtri(own)[:, None] * np.sqrt(ninth), 0) ** 3
        sum_count_masses(mean, 1 / dispersion, own, _MOST_SUMMED, out)
        return out.reshape(len(own), *f.shape[1:])


class BinaryModel(ModelClass):
    """The log odds of a one, or of a value other than zero, with a level."""

    name, spec = "bernoulli", _BINARY

    def __init__(self, group: SeriesGroup, transforms: Sequence[Transform], without: str) -> None:
        super().__init__(group, transforms, without)
        counts = self.fold_counts
        self._shares = (self.fold_means(self.target[:, None]) * counts + 0.25) / (counts + 0.5)
        rates = self._shares[:, -1]
        pairs = zip(transforms, rates.tolist(), strict=True)
        self.transforms = [replace(transform, base_rate=rate) for transform, rate in pairs]
        variances = (rates * (1 - rates))[:, None]
        self.estimate_effects(lambda _: (self.target, 1.0), False, None, variances)
        self.designs = probability_offset(rates[:, None, None, None], self.designs)

    def priors(self, dynamics: Dynamics) -> dict[str, Prior]:
        level = {"level0": Prior(0.0, 1.0, -4.0, 4.0)}  # added to the fold's own log odds
        return labelled(dynamics.priors | level, "p") | {"beta[p,offset]": Prior(1.0)}

    def states(self, dynamics: Dynamics, first: IntArray) -> dict[str, Array]:
        return {"level0[p]": special.logit(self._shares)}
