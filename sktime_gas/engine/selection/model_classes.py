"""Three classes of model: a location with t noise, counts, and a probability."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.negative_binomial import ExposedCounts
from sktime_gas.engine.forecasting.transforms import OFFSETS, Transform
from sktime_gas.engine.links import Identity, Log, Logit
from sktime_gas.engine.model.specification import Clock, Season, Spec
from sktime_gas.engine.selection import search_space
from sktime_gas.engine.selection.cross_validation import SearchData
from sktime_gas.engine.selection.data_types import winsorized
from sktime_gas.engine.selection.seasonality import local_mean

Hyperparameters = dict[str, Array]  # by name, with one value for each candidate
_NAMES = {"identity": "t", "log": "log_t", "logit": "logit_t", "asinh": "asinh_t"}
_SPECS = {
    "location": Spec(
        FAMILIES["t"],
        (Identity(), Log(), Log()),
        (0, 1),
        trend="damped",
        exog_params=(0, 1),
        scaling=1.0,
    ),
    "counts": Spec(
        ExposedCounts(), (Identity(), Log(), Log()), (0,), exog_params=(2,), scaling=1.0
    ),
    "binary": Spec(FAMILIES["bernoulli"], (Logit(),), (0,), trend="level", exog_params=(0,)),
}
_DECAY, _LEAST_DECAY, _MOST_DECAY = 4, 0.004, 0.05  # of the scale, over all the rows and in one
_SCALE_EXPONENT = 0.7  # how far an error is judged against the scale that its forecast expected
_SLOPE_SHRINKAGE = 5.0  # the squared t-ratio at which a slope is shrunk by half
_LINE_SHARE = 0.3  # the share of a slope that comes from a line, and not from the ends


@lru_cache(maxsize=256)
def _spec(kind: str, ar_periods: tuple[float, ...] = (), clock: Clock = ()) -> Spec:
    seasons = tuple(Season(period, autoregressive=True) for period in ar_periods)
    lags: dict[str, Any] = {"score_lags": (1,), "ar_lags": (1,)}
    return replace(
        _SPECS[kind], **lags, fisher="diagonal", regressors=OFFSETS, seasons=seasons, clock=clock
    )


class ModelClass(ABC):
    """One structure that nests all its dynamics, so that they run side by side as lanes."""

    name: str
    dynamics_tried: list[search_space.Dynamics]
    robust = False  # whether outliers can be told from the rest, and the spread has seasons

    def __init__(self, data: SearchData, transform: Transform) -> None:
        self.data, self.transform, self.target = data, transform, transform.target(data.y)
        self.rows = np.flatnonzero(np.isfinite(self.target))
        self.winsorized = winsorized(self.target)

    @abstractmethod
    def spec(self, ar_periods: tuple[float, ...]) -> Spec:
        """Return the structure, with seasonal autoregressions at these periods if it can."""

    @abstractmethod
    def signal(self) -> Array:
        """Return values to which the transform's effects add."""

    @abstractmethod
    def prepare(self, designs: Array) -> None:
        """Take starting values from the data, given the effects."""

    @abstractmethod
    def coefficients(self, hyper: Hyperparameters, spec: Spec, first: int) -> dict[str, Value]:
        """Return coefficients by fold and candidate, or fewer axes, to filter from row `first`."""

    @abstractmethod
    def loss(self, f: Array, outcomes: Array, weights: Array) -> Array:
        """Return each candidate's mean cross-validated loss, as minus a log-likelihood."""

    def _fold_means(self, values: Array) -> Array:
        """Average values at the observed rows, by fold, over those that each fold knows."""
        known = np.maximum(np.searchsorted(self.rows, self.data.splits.cuts), 1)
        return (values.cumsum(axis=1)[np.arange(len(known)), known - 1] / known)[:, None]


class LocationModel(ModelClass):
    """A level, a slope and autoregressions, under t noise with a time-varying scale."""

    dynamics_tried, robust = search_space.LOCATION, True

    def __init__(self, data: SearchData, transform: Transform) -> None:
        super().__init__(data, transform)
        self.name = _NAMES[transform.scale]

    def spec(self, ar_periods: tuple[float, ...]) -> Spec:
        return _spec("location", ar_periods, self.transform.clock if ar_periods else ())

    def signal(self) -> Array:
        return self.winsorized

    def prepare(self, designs: Array) -> None:
        rows, n = self.rows, len(self.rows)
        self._adjusted = z = self.winsorized[rows] - designs[:, rows, 0]
        self._mean, t = self._fold_means(z), np.broadcast_to(rows - rows[0], z.shape) * 1.0
        middle = self._fold_means(t)
        time_variance = self._fold_means(t * t) - middle**2
        slope = self._fold_means(t * (z - self._mean)) / np.maximum(time_variance, 1e-9)
        # A line suits noise around a trend and the ends suit a random walk, so take both.
        last = np.maximum(np.searchsorted(rows, self.data.splits.cuts), 1) - 1
        ends = (z[np.arange(len(z)), last] - z[:, 0]) / np.maximum(rows[last] - rows[0], 1)
        limit = np.abs(slope) * 2  # but an outlier at an end must not set it
        explained = slope**2 * time_variance
        unexplained = self._fold_means((z - self._mean) ** 2) - explained
        evidence = explained * np.maximum(last - 1, 0)[:, None]
        kept = evidence / (evidence + _SLOPE_SHRINKAGE * np.abs(unexplained) + 1e-300)
        ends = np.clip(ends[:, None], -limit, limit)
        self._slope = (_LINE_SHARE * slope + (1 - _LINE_SHARE) * ends) * kept
        changes = np.diff(z[-1, -2000:]) * np.exp(-designs[-1, rows[-2000:][1:], 1] / 2)
        sizes = np.sort(np.abs(changes))
        typical = np.minimum(sizes, sizes[int(0.9 * len(sizes))] or np.inf).mean() if n > 1 else 0
        size = abs(z[-1, 0]) if self.transform.scale == "identity" else 1.0
        # Without any change to go by, the spread is a guess that shrinks as the rows agree.
        self._log_variance = 2 * np.log(max(typical or 0.3 * (size or 1.0) / n**2, 1e-12 * size))

    def coefficients(self, hyper: Hyperparameters, spec: Spec, first: int) -> dict[str, Value]:
        start = min(int(np.searchsorted(self.rows, first)), len(self.rows) - 1)
        early, slope = self._adjusted[:, start : start + 3], self._slope * hyper["drift"]
        middle = [(early.shape[1] - 1) // 2, early.shape[1] // 2]
        initial = np.sort(early, axis=1)[:, middle].mean(axis=1)
        elapsed = self.rows[start + middle[0]] - first + 1
        slope_decay = np.maximum(hyper["slope_decay"], 1e-12)
        rise = -np.expm1(elapsed * np.log1p(-slope_decay)) / slope_decay  # of a slope of 1, by then
        decay = min(max(_DECAY / len(self.rows), _LEAST_DECAY), _MOST_DECAY)
        reversion = np.minimum(decay * np.exp(hyper["mean_reversion"]), 0.5)
        values = {
            "level0[mu]": np.where(hyper["level"] > 0, initial[:, None] - slope * rise, self._mean),
            "slope0[mu]": slope,
            "kappa_level[mu]": hyper["level"],
            "kappa_slope[mu]": hyper["slope"],
            "damping[mu]": 1 - hyper["slope_decay"],
            "A1[mu]": hyper["loading"],
            "B1[mu]": hyper["persistence"],
            "omega[nu]": -np.log(hyper["inverse_nu"]),
            "omega[sigma2]": reversion * (self._log_variance + hyper["offset"]),
            # The scale's score is at most nu, so this bounds what one outlier can do to it.
            "A1[sigma2]": np.minimum(hyper["scale_loading"], 2.5 * hyper["inverse_nu"]),
            "B1[sigma2]": 1 - reversion,
            "beta[mu,offset]": 1.0,
            "beta[sigma2,spread]": 1.0,
        }
        for j, season in enumerate(spec.seasons):
            values[f"kappa_{season.name}[mu]"] = hyper[f"seasonal_gain{j}"]
            values[f"damping_{season.name}[mu]"] = hyper[f"seasonal_damping{j}"]
        return values

    def loss(self, f: Array, outcomes: Array, weights: Array) -> Array:
        errors = np.abs(f[0] - outcomes) + np.exp(self._log_variance / 2 - 10)
        log_scale = f[1] * (_SCALE_EXPONENT / 2)
        return np.log(weights @ (errors * np.exp(-log_scale))) + weights @ log_scale


class CountModel(ModelClass):
    """A negative binomial whose rate smooths the counts, and reverts slowly to their mean."""

    name, dynamics_tried = "negative_binomial_mean", search_space.COUNTS

    def spec(self, ar_periods: tuple[float, ...]) -> Spec:
        return _spec("counts")

    def signal(self) -> Array:
        mean = self.winsorized[self.rows].mean()
        level = local_mean(self.winsorized, max([24, *self.data.periods[:2]]))
        return (self.winsorized - level) / (0.8 * level + 0.2 * mean + 1e-9)

    def prepare(self, designs: Array) -> None:
        y, exposure = self.winsorized[self.rows], np.exp(designs[:, self.rows, 0])
        counted = self._fold_means(np.broadcast_to(y, exposure.shape))
        self._mean = (counted + 0.25 / len(y)) / self._fold_means(exposure)
        mean = exposure[-1] * (
            0.9 * local_mean(y / exposure[-1].clip(0.3), 12) + 0.1 * self._mean[-1]
        )
        excess = np.sum((y - mean) ** 2 * 1.1 - mean) / np.sum(mean**2)
        self._log_dispersion = np.log(np.clip(excess, 0.1 / max(y.mean(), 1), 20))

    def coefficients(self, hyper: Hyperparameters, spec: Spec, first: int) -> dict[str, Value]:
        persistence = hyper["persistence"]
        return {
            "omega[rate]": (1 - persistence) * self._mean * np.exp(hyper["mean"]),
            "A1[rate]": np.minimum(hyper["loading"], 0.49 * persistence),  # keeps the rate positive
            "B1[rate]": persistence,
            "omega[dispersion]": self._log_dispersion + hyper["offset"],
            "beta[exposure,offset]": 1.0,
        }

    def loss(self, f: Array, outcomes: Array, weights: Array) -> Array:
        mean, r = f[0] * np.exp(f[2]), np.exp(-f[1, 0])
        counts, index = np.unique(outcomes, return_inverse=True)
        log_gammas = special.gammaln(counts[:, None] + r) - special.gammaln(r)
        constant = np.bincount(index.ravel(), weights) @ log_gammas
        return weights @ (outcomes * np.log1p(r / mean) + r * np.log1p(mean / r)) - constant


class BinaryModel(ModelClass):
    """The log odds of a one, or of a value other than zero, with a level and one lag."""

    name, dynamics_tried = "bernoulli", search_space.BINARY

    def __init__(self, data: SearchData, transform: Transform) -> None:
        super().__init__(data, transform)
        base_rate = (self.target[self.rows].sum() + 0.25) / (len(self.rows) + 0.5)
        self.transform = replace(transform, base_rate=float(base_rate))

    def spec(self, ar_periods: tuple[float, ...]) -> Spec:
        return _spec("binary")

    def signal(self) -> Array:
        return self.target

    def prepare(self, designs: Array) -> None:
        ones = self._fold_means(np.tile(self.target[self.rows], (len(designs), 1)))
        self._log_odds = special.logit((ones * len(self.rows) + 0.5) / (len(self.rows) + 1))

    def coefficients(self, hyper: Hyperparameters, spec: Spec, first: int) -> dict[str, Value]:
        return {
            "level0[p]": self._log_odds + hyper["offset"],
            "kappa_level[p]": hyper["odds_level"],
            "A1[p]": hyper["odds_loading"],
            # A probability that rounded to 0 or 1 would stop the filter, so the lag must decay.
            "B1[p]": np.minimum(hyper["persistence"], 0.98),
            "beta[p,offset]": 1.0,
        }

    def loss(self, f: Array, outcomes: Array, weights: Array) -> Array:
        return weights @ np.logaddexp(0, f[0] * (1 - 2 * outcomes))
