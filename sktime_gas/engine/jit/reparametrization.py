"""The map from the optimizer's coordinates to coefficients."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import pointer
from sktime_gas.engine.jit.references import by_reference

# How a coordinate sets omega: directly, as a drift around a centre, or through the long-run mean.
DIRECT, DRIFT, MEAN = range(3)
COEFFICIENT = np.dtype(
    [
        ("owner", "i8"),  # the parameter that it belongs to
        ("ar_lag", "i8"),  # 0 unless it is a B
        ("coordinate", "i8"),  # -1 if it is fixed
        ("impact", "i8"),  # 1 if it passes a shock on in the next row, 2 if later, and else 0
        ("is_tanh", "i8"),  # whether it is the tanh of its coordinate
    ]
)
PARAMETER = np.dtype(
    [
        ("omega", "i8"),  # -1 if it has none
        ("mode", "i8"),
        ("stable_only", "i8"),  # whether its autoregression must be stationary
    ]
)
# What differs between the series of a batch, by coefficient. CENTRE is that of its parameter.
ORIGIN, UNIT, REGRESSOR_MEAN, CENTRE = range(4)


@by_reference
class Reparametrization(NamedTuple):
    """What `expand` needs."""

    coefficients: Any
    parameters: Any
    scales: Array  # by series, then ORIGIN to CENTRE, then coefficient
    priors: Array  # by series: the means of the extended coefficients, then their precisions
    joint: bool


@helper
def expand(
    mapping: Reparametrization, series: int, z: Any, coef: Any, jacobian: Any, d: int, ar: Any
) -> float:
    """Fill in the extended coefficients and their Jacobian; return the margin of stationarity.

    The extended coefficients end with a 1, each parameter's omega / (1 - sum of B), and each one's
    loading: the root of the sum of squares of what a unit shock adds at each lag. The Jacobian's
    rows have `d` entries. The margin is 1 / (1 + sum(r^2 / (1 - r^2))) over the partial
    autocorrelations r. It is smooth, and 0 unless the autoregressions are stationary.
    """
    n, odds = len(mapping.coefficients), 0.0
    scales = pointer(mapping.scales, 4 * n * series)
    unit, regressor_mean = pointer(scales, UNIT * n), pointer(scales, REGRESSOR_MEAN * n)
    for c in range(n):
        a, coef[c] = mapping.coefficients[c].coordinate, scales[ORIGIN * n + c]
        if a >= 0:
            coef[c] += unit[c] * z[a]
            jacobian[c * d + a] = unit[c]
            if mapping.coefficients[c].is_tanh:
                coef[c] = math.tanh(coef[c])
                jacobian[c * d + a] *= 1.0 - coef[c] * coef[c]
    coef[n] = 1.0
    for i in range(len(mapping.parameters)):
        gap, shift, order, at_once, later = 1.0, 0.0, 0, 0.0, 0.0
        for c in range(n):
            entry = mapping.coefficients[c]
            if entry.owner == i:
                shift += coef[c] * regressor_mean[c]
                at_once += coef[c] if entry.impact == 1 else 0.0
                later += coef[c] * coef[c] if entry.impact == 2 else 0.0
                if entry.ar_lag > 0:
                    for lag in range(order + 1, entry.ar_lag):
                        ar[lag] = 0.0
                    gap, order, ar[entry.ar_lag] = gap - coef[c], entry.ar_lag, coef[c]
        loading = n + 1 + len(mapping.parameters) + i
        coef[loading] = math.sqrt(at_once * at_once + later)
        for c in range(n):
            entry = mapping.coefficients[c]
            if entry.owner == i and entry.impact > 0 and entry.coordinate >= 0:
                part = at_once if entry.impact == 1 else coef[c]
                share = part / coef[loading] if coef[loading] > 0.0 else 0.0
                jacobian[loading * d + entry.coordinate] = share * unit[c]
        omega = mapping.parameters[i].omega
        mode = mapping.parameters[i].mode
        mean = n + 1 + i
        if omega >= 0:
            level = scales[CENTRE * n + omega] - (0.0 if mapping.joint else shift)
            if mode == MEAN:
                level, coef[omega] = level + coef[omega], 0.0
                jacobian[omega * d + mapping.coefficients[omega].coordinate] *= gap
            if mode != DIRECT:
                coef[omega] += level * gap - (shift if mapping.joint else 0.0)
            inverse_gap = 1.0 / gap if gap != 0.0 else 0.0
            coef[mean] = coef[omega] * inverse_gap
            for c in range(n):
                entry = mapping.coefficients[c]
                if entry.coordinate >= 0 and entry.owner == i:
                    column = pointer(jacobian, entry.coordinate)
                    lagged = column[c * d] if entry.ar_lag > 0 else 0.0
                    if mode != DIRECT and c != omega:
                        moved = regressor_mean[c] * unit[c] * (1.0 if mapping.joint else gap)
                        column[omega * d] = -level * lagged - moved
                    column[mean * d] = (column[omega * d] + coef[mean] * lagged) * inverse_gap
        # Durbin and Levinson's recursion, backwards.
        for p in range(order * mapping.parameters[i].stable_only, 0, -1):
            partial = ar[p]
            if partial != 0.0:
                shrink = 1.0 / (1.0 - partial * partial)
                odds += shrink - 1.0 if shrink > 0.0 else math.inf
                for lag in range(1, p // 2 + 1):
                    near, far = ar[lag], ar[p - lag]
                    ar[lag] = (near + partial * far) * shrink
                    ar[p - lag] = (far + partial * near) * shrink
    return 1.0 / (1.0 + odds)
