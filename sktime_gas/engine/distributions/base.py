"""The base class of all families, and what the engine works out from its methods."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.distributions.support import SUPPORTS, Support
from sktime_gas.engine.messages import check_name
from sktime_gas.engine.values import ValueObject


@dataclass(frozen=True)
class Parameter:
    """One parameter of a `Distribution`.

    Parameters
    ----------
    name : str
        Its name in `time_varying_params`, `links` and the coefficient labels.
    lower, upper : float, default=-inf and inf
        Its open range, which also picks its default link: identity, log or logit.
    role : {"level", "spread", "shape", "known"}, default="level"
        A "level" moves the centre of the distribution and a "spread" its width; both vary over
        time by default. A "shape" (a tail shape or an end of the support) is constant by default.
        A "known" quantity, such as a number of trials, is read from the column of X that the
        forecaster's `known` names. List these last.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    role: str = "level"

    def __post_init__(self) -> None:
        check_name("role", self.role, ["level", "spread", "shape", "known"])


class Distribution(ValueObject, ABC):
    """Base class of families. Subclass it to add your own.

    Methods take the parameters in the order of `parameters`, and must broadcast over arrays.
    `logpdf`, `information` and `deviation` are also traced, differentiated and compiled, so write
    them with arithmetic, NumPy and SciPy ufuncs, ``np.where`` and `trigamma`, and without ``if``.

    Attributes
    ----------
    parameters : sequence of Parameter
    support : str
        One of "real", "positive", "nonnegative" (with a mass at zero), "unit", "count", "integer"
        and "binary".
    name : str
        Shown in summaries and messages. The class's name by default.
    """

    parameters: Sequence[Parameter]
    support: str = "real"
    name: str

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def logpdf(self, y: Value, /, *params: Value) -> Value:
        """Return the log-density, or the log of the mass for whole numbers and atoms."""

    @abstractmethod
    def cdf(self, y: Value, /, *params: Value) -> Value:
        """Return the probability of a value up to `y`, for `y` inside the support."""

    @abstractmethod
    def mean(self, *params: Value) -> Value:
        """Return the mean: inf where it diverges, and NaN where it is undefined."""

    @abstractmethod
    def var(self, *params: Value) -> Value:
        """Return the variance, or inf where it does not exist."""

    @abstractmethod
    def guess(self, y: Array, /, *known: Value) -> Sequence[float]:
        """Return rough parameters for a sample, from which the static fit starts.

        It is given any known quantities of those rows, and returns the other parameters.
        """

    def information(self, *params: Value) -> Sequence[Sequence[Value]] | None:
        """Return the Fisher information as rows; only the lower triangle is read.

        Known quantities have no row. A family without it runs under ``scaling=0`` only.
        """
        return None

    def ppf(self, p: Value, /, *params: Value) -> Value:
        """Return quantiles. By default, invert `cdf`, which needs a finite variance."""
        domain, mean, sd = support_of(self), self.mean(*params), np.sqrt(self.var(*params))
        overflowed = reduce(operator.or_, (np.abs(value) > 1e75 for value in params))
        if np.any(np.isinf(sd) & ~overflowed):
            raise NotImplementedError(f"{self.name} has no variance, so it must define ppf.")
        p = np.clip(p, 1e-300, 1 - 1e-16)
        radius = sd * np.sqrt(1 / np.maximum(np.minimum(p, 1 - p), 1e-16))  # Chebyshev
        low, high = np.maximum(mean - radius, domain.lower), np.minimum(mean + radius, domain.upper)
        return invert_cdf(lambda x: probability(self, x, *params), p, low, high, domain.discrete)

    def sample(self, rng: np.random.Generator, size: int, /, *params: Value) -> Value:
        """Draw `size` values; each parameter is a number or has that size. By default, by `ppf`."""
        return self.ppf(rng.random(size), *params)

    def deviation(self, y: Value, /, *params: Value) -> Value:
        """Return y's signed distance from the centre, on the scale of the first parameter.

        Define it for a location family. With a squared scale `sigma2`, it allows leverage.
        """
        return None

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        """Return ranges for parameters whose estimate could otherwise run off to infinity."""
        return {}

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [parameter.name for parameter in self.parameters]


class LocationFamily(Distribution):
    """A built-in family whose first parameter shifts it, and is by default its mean."""

    def deviation(self, y: Value, mu: Value, *others: Value) -> Value:
        return y - mu

    def mean(self, mu: Value, *others: Value) -> Value:
        return mu


class Irregular(Distribution):
    """A built-in family that breaks a usual assumption, and says which."""

    kinked = False  # whether the log-density has a corner in its location
    information_note = ""  # where the information does not exist
    floors: dict[str, float] = {}  # the lower ends that `allows` raises, by parameter
    summed: tuple[str, ...] = ()  # the methods that add up many terms, so are worth compiling
    circular = False  # whether y is a direction

    def allows(self, *params: Value) -> Value:
        """Tell whether the parameters meet conditions beyond each one's own range."""
        return True

    def scored_logpdf(self, y: Value, *params: Value) -> Value:
        """Return what the score is the gradient of. It must be finite beyond a moving support."""
        return self.logpdf(y, *params)


def spread_of(y: Array) -> float:
    """Return the variance, or a tiny one in the data's units if the sample is constant."""
    return float(np.var(y)) or (1e-6 * (abs(float(y[0])) or 1.0)) ** 2


def robust_centre_and_spread(y: Array) -> tuple[float, float]:
    """Return the median and a squared scale that a few outliers cannot move."""
    low, centre, high = np.sort(y)[(np.array([0.16, 0.5, 0.84]) * len(y)).astype(int)]
    return float(centre), float((high - low) ** 2 / 4) or spread_of(y)


def support_of(family: Distribution) -> Support:
    """Return the values that the family can take."""
    return SUPPORTS[family.support]


def has_location(family: Distribution) -> bool:
    """Tell whether the first parameter only shifts the distribution, on some scale."""
    return type(family).deviation is not Distribution.deviation


def scale_index(family: Distribution) -> int | None:
    """Return the position of a location family's squared scale, if it has one."""
    names = family.names
    return names.index("sigma2") if has_location(family) and "sigma2" in names else None


def range_of(family: Distribution, parameter: Parameter) -> tuple[float, float]:
    """Return the open range in which a parameter gives a distribution."""
    floors = family.floors if isinstance(family, Irregular) else {}
    return floors.get(parameter.name, parameter.lower), parameter.upper


def is_kinked(family: Distribution) -> bool:
    """Tell whether the log-density has a corner in its location."""
    return isinstance(family, Irregular) and family.kinked


def is_circular(family: Distribution) -> bool:
    """Tell whether y is a direction."""
    return isinstance(family, Irregular) and family.circular


def may_be_zero(family: Distribution, parameter: Parameter) -> bool:
    """Tell whether this is a known size, such as trials or an exposure, whose 0 makes y 0."""
    has_zero = support_of(family).discrete or support_of(family).closed
    return parameter.role == "known" and parameter.lower == 0 and has_zero


def in_range(
    family: Distribution, parameter: Parameter, value: Value, largest: float = math.inf
) -> Value:
    """Tell whether a value is in its parameter's range, and smaller in size than `largest`."""
    lower, upper = max(parameter.lower, -largest), min(parameter.upper, largest)
    return (value >= lower if may_be_zero(family, parameter) else value > lower) & (value < upper)


def is_valid(family: Distribution, *params: Value) -> Value:
    """Tell whether the parameters are in their range."""
    pairs = zip(family.parameters, params, strict=True)
    inside = reduce(operator.and_, (in_range(family, p, value) for p, value in pairs))
    return inside & family.allows(*params) if isinstance(family, Irregular) else inside


def log_density(family: Distribution, y: Value, *params: Value) -> Value:
    """Return `logpdf` for any y, inside the support or not."""
    with np.errstate(all="ignore"):
        outside = np.where(np.isnan(y), np.nan, -np.inf)
        return np.where(support_of(family).contains(y), family.logpdf(y, *params), outside)


def probability(family: Distribution, y: Value, *params: Value) -> Value:
    """Return `cdf` for any y, inside the support or not."""
    support = support_of(family)
    with np.errstate(all="ignore"):
        inside = family.cdf(np.floor(y) if support.discrete else y, *params)
    below = y < support.lower if support.closed else y <= support.lower
    return np.where(below, 0.0, np.where(y >= support.upper, 1.0, inside))


def checked_sample(
    family: Distribution, rng: np.random.Generator, size: int, *params: Value
) -> Value:
    """Return the family's draws, or refuse them if they are not what was asked for."""
    with np.errstate(all="ignore"):
        draws = np.asarray(family.sample(rng, size, *params), dtype=float)
    if draws.shape != (size,):
        raise ValueError(
            f"{family.name}.sample returned shape {draws.shape} when asked for {size} values. "
            "It must return a flat array of `size` values."
        )
    return support_of(family).pull_inside(draws)
