"""The map from the optimizer's coordinates to coefficients."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.plan import Buffers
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
    """The map of each series of a batch, for a model with n coefficients and k parameters."""

    coefficients: Any  # (n,) records of COEFFICIENT
    parameters: Any  # (k,) records of PARAMETER
    scales: Array  # (series, ORIGIN to CENTRE, n)
    priors: Array  # (series, 2, n + 1 + 2k): normal priors' means, then their precisions
    joint: bool


@helper
def expand(mapping: Reparametrization, buffers: Buffers, lane: int) -> float:
    """Map a lane's z to `buffers.coef` and its Jacobian, and return a margin of stationarity.

    A free coefficient is x = origin + unit * z, or the tanh of that. With gap = 1 - sum(B) and
    shift = sum(beta * mean(X)), times gap unless the regressors are inside the recursion::

        omega = x                                   if the mode is DIRECT
        omega = x + centre * gap - shift            if it is DRIFT
        omega = (x + centre) * gap - shift          if it is MEAN

    The *extended* coefficients go on with a 1, each parameter's omega / gap, and each one's
    loading, the root of the sum of squares of what a unit shock adds at each lag.

    The margin is 1 / (1 + sum(r^2 / (1 - r^2))), over the partial autocorrelations r that Durbin
    and Levinson's recursion, run backwards, finds from the B. It is smooth, and it is 0 unless the
    autoregressions are stationary.
    """
    n, series, odds = len(mapping.coefficients), buffers.points[lane].series, 0.0
    coef, jacobian, ar = buffers.coef[lane], buffers.jacobian, buffers.ring[0]
    unit, regressor_mean = mapping.scales[series, UNIT], mapping.scales[series, REGRESSOR_MEAN]
    for c in range(n):
        a, coef[c] = mapping.coefficients[c].coordinate, mapping.scales[series, ORIGIN, c]
        if a >= 0:
            coef[c] += unit[c] * buffers.z[lane, a]
            jacobian[lane, c, a] = unit[c]
            if mapping.coefficients[c].is_tanh:
                coef[c] = math.tanh(coef[c])
                jacobian[lane, c, a] *= 1.0 - coef[c] * coef[c]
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
        mean, loading = n + 1 + i, n + 1 + len(mapping.parameters) + i
        coef[loading] = math.sqrt(at_once * at_once + later)
        for c in range(n):
            entry = mapping.coefficients[c]
            if entry.owner == i and entry.impact > 0 and entry.coordinate >= 0:
                part = at_once if entry.impact == 1 else coef[c]
                share = part / coef[loading] if coef[loading] > 0.0 else 0.0
                jacobian[lane, loading, entry.coordinate] = share * unit[c]
        omega, mode = mapping.parameters[i].omega, mapping.parameters[i].mode
        if omega >= 0:
            level = mapping.scales[series, CENTRE, omega] - (0.0 if mapping.joint else shift)
            if mode == MEAN:
                level, coef[omega] = level + coef[omega], 0.0
                jacobian[lane, omega, mapping.coefficients[omega].coordinate] *= gap
            if mode != DIRECT:
                coef[omega] += level * gap - (shift if mapping.joint else 0.0)
            inverse_gap = 1.0 / gap if gap != 0.0 else 0.0
            coef[mean] = coef[omega] * inverse_gap
            by_omega, by_mean = jacobian[lane, omega], jacobian[lane, mean]
            for c in range(n):
                entry, a = mapping.coefficients[c], mapping.coefficients[c].coordinate
                if a >= 0 and entry.owner == i:
                    lagged = jacobian[lane, c, a] if entry.ar_lag > 0 else 0.0
                    if mode != DIRECT and c != omega:
                        moved = regressor_mean[c] * unit[c] * (1.0 if mapping.joint else gap)
                        by_omega[a] = -level * lagged - moved
                    by_mean[a] = (by_omega[a] + coef[mean] * lagged) * inverse_gap
        for p in range(order if mapping.parameters[i].stable_only else 0, 0, -1):
            partial = ar[p]
            if partial != 0.0:
                shrink = 1.0 / (1.0 - partial * partial)
                odds += shrink - 1.0 if shrink > 0.0 else math.inf
                for lag in range(1, p // 2 + 1):
                    near, far = ar[lag], ar[p - lag]
                    ar[lag] = (near + partial * far) * shrink
                    ar[p - lag] = (far + partial * near) * shrink
    return 1.0 / (1.0 + odds)
