"""The models worth trying on a series.

The priors are weak normal ones that matter only for short series. They, and the menu itself, were
chosen on validation windows inside the training parts of several public collections.
"""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.support import narrowest_support
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.distributions.trimmed_log_t import TrimmedLogT

_TRIMMED = TrimmedLogT()
FAMILIES_BY_SUPPORT: dict[str, list[Distribution]] = {
    "real": [FAMILIES["t"], FAMILIES["skew_t"]],
    "positive": [FAMILIES["t"], _TRIMMED],
    "nonnegative": [FAMILIES["zero_adjusted_gamma"]],
    "unit": [FAMILIES["logitnormal"], FAMILIES["beta_mean"]],
    "count": [FAMILIES["negative_binomial_mean"], FAMILIES["poisson"]],
    "binary": [FAMILIES["bernoulli"]],
}
_LARGEST_COUNT = 200  # the median above which whole numbers are modelled as continuous
_TELLING_TWOS = 3  # rare ones may be counts, unless a Poisson would have given this many twos
_MANY_ZEROS = 0.05
_SMALLEST_SHARE = 0.05  # a series that stays below this is more likely just in small units
_LONG_ENOUGH_FOR_LEVERAGE = 250
_WEAKEST_SEASON = 0.25
_WEAKEST_SPARSE_SEASON = 0.6  # a few spikes easily pass for a season


class Belief(NamedTuple):
    """A normal prior within bounds. With an sd of 0 the coefficient is fixed."""

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = 1.2


class Shape(NamedTuple):
    """A kind of dynamics. `beliefs` are keyed by the stem of the leading parameter's labels."""

    name: str
    trend: str | None = None
    lags: int = 0
    beliefs: dict[str, Belief] = {}
    scaling: float = 1.0
    additive: bool = False  # the identity link, which keeps small counts from exploding
    leverage: bool = False


SEASONAL_GAIN = Belief(0.26, 0.05, upper=0.6)
_LEVEL = {"kappa_level": Belief(0.35, 0.2)}
_DAMPED = {"kappa_slope": Belief(0.02, 0.03, upper=0.3), "damping": Belief(0.93, 0.04, 0.8, 0.98)}
_DRIFT = _LEVEL | {"kappa_slope": Belief(0.0, 0.0)}
_TRANSIENT = {"A1": Belief(0.2, 0.15), "B1": Belief(0.6, 0.2, upper=0.99)}
_PERSISTENT = {"A1": Belief(0.4, 0.25, upper=2.0), "B1": Belief(0.85, 0.15, upper=0.99)}
CONSTANT = Shape("constant")
_CONTINUOUS = [
    Shape("level", "level", 0, _LEVEL),
    Shape("damped", "damped", 0, _LEVEL | _DAMPED),
    Shape("drift", "linear", 0, _DRIFT),
    Shape("drift + transient", "linear", 1, _DRIFT | _TRANSIENT),
]
_STATIONARY = Shape("stationary", None, 1, _PERSISTENT)


def spread_beliefs(n_obs: int) -> dict[str, Belief]:
    """Return the priors of a moving spread. The longer the past, the less its average says."""
    decay = float(np.clip(4 / n_obs, 0.01, 0.05))
    persistence = Belief(1 - decay, max(0.6 * decay, 0.01), upper=0.998)
    return {"A1": Belief(0.05, 0.03, upper=0.3), "B1": persistence}


def _smoother(name: str, loading: float, persistence: float) -> Shape:
    beliefs = {"A1": Belief(loading, 0.03, upper=0.7), "B1": Belief(persistence, 0.01, 0.7, 0.995)}
    return Shape(name, None, 1, beliefs, additive=True)


_SMOOTHERS = [_smoother("slow smoother", 0.1, 0.98), _smoother("fast smoother", 0.2, 0.95)]
_GENTLE = {"A1": Belief(0.15, 0.08, upper=0.6), "B1": Belief(0.93, 0.05, upper=0.995)}
_STANDARDISED = Shape("standardised", None, 1, _GENTLE, scaling=0.5)
_SLOW_LEVEL = Shape("slow level", "level", 0, {"kappa_level": Belief(0.1, 0.05)}, scaling=0.5)


def read_support(y: Array) -> str:
    """Name the kind of data that these observations are best modelled as."""
    support, zeros = narrowest_support(y), np.mean(y == 0)
    if support == "binary" and len(y) * y.mean() ** 2 / 2 < _TELLING_TWOS:
        return "count"
    if support == "count" and np.median(y) > _LARGEST_COUNT and zeros < _MANY_ZEROS:
        return "positive"
    if support == "nonnegative" and zeros < _MANY_ZEROS:
        return "positive"
    if support == "unit" and y.max() < _SMALLEST_SHARE:
        return "positive"
    return "real" if support == "integer" else support


def _is_sparse(family: Distribution, y: Array) -> bool:
    return family.support == "binary" or bool(
        domain_of(family).closed and np.mean(y == 0) > _MANY_ZEROS
    )


def weakest_season(family: Distribution, y: Array) -> float:
    """Return the strength below which a season is left out."""
    return _WEAKEST_SPARSE_SEASON if _is_sparse(family, y) else _WEAKEST_SEASON


def shapes_for(family: Distribution, y: Array, seasonal: bool, regressors: bool) -> list[Shape]:
    """Return the dynamics to try with a family. `y` has no missing values."""
    if len(y) < 4 or np.ptp(y) == 0:
        return [CONSTANT]
    smoothers = _SMOOTHERS if family.support == "count" and not regressors else []
    if _is_sparse(family, y):
        # Sparse counts say too little to choose their own dynamics, so the priors mostly do.
        if smoothers:
            return smoothers + [_STANDARDISED] * seasonal
        return [CONSTANT, _STANDARDISED, _SLOW_LEVEL]
    centred, third = (y - y.mean()) / y.std(), len(y) // 3
    noisy = np.mean(centred[1:] * centred[:-1]) < 0.3
    if family.name == "skew_t" and noisy and len(y) >= _LONG_ENOUGH_FOR_LEVERAGE:
        return [CONSTANT, Shape("constant + leverage", leverage=True)]
    shapes = [CONSTANT] * bool(noisy) + _CONTINUOUS + smoothers
    if abs(centred[:third].mean() - centred[-third:].mean()) < 1.2:  # it may revert to its mean
        shapes.append(_STATIONARY)
        if len(y) >= 60 and not seasonal and not noisy:
            shapes.append(Shape("cycle", None, 2))
    return shapes


def with_trends(shapes: list[Shape], trends: list[str | None]) -> list[Shape]:
    """Keep the shapes that have these trends, and add a plain one for any trend that none has."""
    kept = [shape for shape in shapes if shape.trend in trends]
    for trend in trends:
        if all(shape.trend != trend for shape in kept):
            kept.append(
                next(shape for shape in [*_CONTINUOUS, _STATIONARY] if shape.trend == trend)
            )
    return kept
