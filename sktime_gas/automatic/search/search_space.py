"""Which classes of model suit a series, and on what scales they see it."""

from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.series.data_types import DataType, is_negligible
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution, support_of
from sktime_gas.engine.distributions.support import SUPPORTS
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.filter import check_support

_SUPPORTS = {"log": "positive", "logit": "unit", "rate": "count", "binary": "binary"}
_FAMILY_OF_SUPPORT = {"unit": "logitnormal", "count": "poisson", "binary": "bernoulli"}
_NONLINEAR_SCALES = {"unit": ["logit"], "real": [], "binary": []}


class Approach(NamedTuple):
    """One way to forecast a series, whose candidates are fitted together."""

    kind: str  # "location", "fallback", "counts", "binary", "family" or "returns"
    scales: tuple[str, ...] = ("identity",)
    amounts: bool = False  # whether a hurdle accounts for the zeros
    family: Any = None  # a position among the user's families


def default_approaches(y: Array, data_type: DataType, support_given: bool) -> tuple[Approach, ...]:
    """Return the approaches that suit the type of data. A plain t takes any value."""
    name, zeros, observed = data_type.name, data_type.zeros, y[~np.isnan(y)]
    if support_given and name in _FAMILY_OF_SUPPORT:
        check_support(FAMILIES[_FAMILY_OF_SUPPORT[name]], y)
    spiky = name in ("real", "positive") and not data_type.never_falls and _has_spikes(observed)
    scales = ["asinh" if spiky else "identity", *_NONLINEAR_SCALES.get(name, ["log"])]
    # Beside the models made for zeros, ones and small counts, the plain t is only a fallback.
    if name != "real" and (zeros or name == "binary" or not observed.any()):
        approaches = [Approach("fallback")]
    else:
        approaches = [Approach("location", _possible(scales, observed))]
    if zeros:
        amounts = observed[observed != 0]
        small = name == "count" and amounts.mean() < defaults.SMALL_COUNT
        approaches.append(Approach("location", _possible(scales, amounts)[-1 * small :], True))
    if name == "count":
        approaches.append(Approach("counts", ("rate",)))
    if name == "binary":
        approaches.append(Approach("binary", ("binary",)))
    if name == "real" and not data_type.integer_valued and _are_returns(observed):
        approaches.append(Approach("returns", amounts=zeros))
    return tuple(approaches)


def monitored_scale(data_type: DataType) -> str | None:
    """Return the scale on which outliers and shifts are judged. Zeros and ones have neither."""
    scales = ["identity", *_NONLINEAR_SCALES.get(data_type.name, ["log"])]
    return None if data_type.name == "binary" else scales[-1]


def named_approaches(
    y: Array, data_type: DataType, families: list[Distribution]
) -> tuple[Approach, ...]:
    """Return an approach for each family. Zeros that one cannot take are left to a hurdle."""
    observed, approaches, unsuited = y[~np.isnan(y)], [], []
    for number, family in enumerate(families):
        outside = ~support_of(family).contains(observed)
        amounts = bool(data_type.zeros and outside[observed == 0].any())
        if (outside & (observed != 0 if amounts else True)).any():
            unsuited.append(family.name)
        else:
            approaches.append(Approach("family", amounts=amounts, family=number))
    if not approaches:
        check_support(families[0], y)
    if unsuited:
        warn(f"Left out {', '.join(unsuited)}: a family must allow every value of y but its zeros.")
    return tuple(approaches)


def transform_for(y: Array, scale: str, amounts: bool) -> Transform:
    """Return how a location, count or binary model sees y. Its unit keeps squares in range."""
    origin, unit = 0.0, 1.0
    if scale == "asinh":
        origin, unit = _median_and_scale(y[~np.isnan(y)])
    elif scale == "identity" and (sizes := np.sort(np.abs(y[(y != 0) & ~np.isnan(y)]))).size:
        unit = float(max(sizes[len(sizes) // 2], sizes[-1] * 1e-100))
    support = _SUPPORTS.get(scale, "real")
    return Transform(scale, amounts, origin=origin, unit=unit, support=support, strict_from=len(y))


def _possible(scales: list[str], values: Array) -> tuple[str, ...]:
    """Keep the scales that can take nearly all these values."""
    counts = (int(SUPPORTS[_SUPPORTS.get(s, "real")].contains(values).sum()) for s in scales[1:])
    pairs = zip(scales[1:], counts, strict=True)
    return scales[0], *(s for s, n in pairs if n and is_negligible(len(values) - n, len(values)))


def _median_and_scale(observed: Array) -> tuple[float, float]:
    low, median, high = np.quantile(observed[-defaults.ESTIMATION_ROWS :], [0.25, 0.5, 0.75])
    return float(median), float(high - low) / 1.349  # a normal's interquartile range


def _has_spikes(observed: Array) -> bool:
    """Tell whether a long series has tails heavier than a normal's, as electricity prices do."""
    if len(observed) < defaults.ESTIMATION_ROWS:
        return False
    median, scale = _median_and_scale(observed)
    return bool(np.quantile(np.abs(observed - median), 0.99) > 2.576 * scale > 0)


def _are_returns(observed: Array) -> bool:
    """Tell whether a long series is so near to white noise that its volatility matters most."""
    centred = (observed - observed.mean()) / (np.abs(observed).max() or 1.0)
    long = len(observed) >= defaults.LONG_SERIES
    return bool(long and centred[1:] @ centred[:-1] < 0.3 * (centred @ centred))
