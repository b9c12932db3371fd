"""What the engine needs to know of a family, worked out from its public methods."""

import operator
from functools import reduce

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.base import Distribution, Irregular
from sktime_gas.engine.distributions.support import SUPPORTS, Support


def domain_of(family: Distribution) -> Support:
    """Return the values that the family can take."""
    return SUPPORTS[family.support]


def has_location(family: Distribution) -> bool:
    """Tell whether the first parameter only shifts the distribution, on some scale."""
    return type(family).deviation is not Distribution.deviation


def scale_index(family: Distribution) -> int | None:
    """Return the position of a location family's squared scale, if it has one."""
    names = family.names
    return names.index("sigma2") if has_location(family) and "sigma2" in names else None


def is_kinked(family: Distribution) -> bool:
    """Tell whether the log-density has a corner in its location."""
    return isinstance(family, Irregular) and family.kinked


def is_valid(family: Distribution, *params: Value) -> Value:
    """Tell whether the parameters are in their range."""
    pairs = zip(family.parameters, params, strict=True)
    inside = reduce(operator.and_, ((value > p.lower) & (value < p.upper) for p, value in pairs))
    return inside & family.allows(*params) if isinstance(family, Irregular) else inside


def log_density(family: Distribution, y: Value, *params: Value) -> Value:
    """Return `logpdf` for any y, inside the support or not."""
    with np.errstate(all="ignore"):
        outside = np.where(np.isnan(y), np.nan, -np.inf)
        return np.where(domain_of(family).contains(y), family.logpdf(y, *params), outside)


def probability(family: Distribution, y: Value, *params: Value) -> Value:
    """Return `cdf` for any y, inside the support or not."""
    return domain_of(family).extend_cdf(family.cdf, y, *params)


def checked_sample(
    family: Distribution, rng: np.random.Generator, size: int, *params: Value
) -> Value:
    """Return the family's draws, or refuse them if they are not what was asked for."""
    domain = domain_of(family)
    with np.errstate(all="ignore"):
        draws = np.asarray(family.sample(rng, size, *params), dtype=float)
    if draws.shape != (size,):
        raise ValueError(
            f"{family.name}.sample returned shape {draws.shape} when asked for {size} values. "
            "It must return a flat array of `size` values."
        )
    return domain.pull_inside(draws)
