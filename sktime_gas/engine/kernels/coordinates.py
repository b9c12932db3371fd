"""The map from the optimizer's coordinates to coefficients."""

import math
from typing import NamedTuple

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import kernel

# How a coordinate sets omega: directly, as a drift around a centre, or through the long-run mean.
PLAIN, DRIFT, MEAN = range(3)


class Chart(NamedTuple):
    """What `expand` needs. Arrays are by coefficient, by coordinate or by parameter."""

    origin: Array
    owner: IntArray  # the parameter that each coefficient belongs to
    ar_lag: IntArray  # 0 unless the coefficient is a B
    regressor_mean: Array  # 0 unless the coefficient is a beta
    coordinate: IntArray  # -1 if the coefficient is fixed
    unit: Array
    squashed: IntArray  # whether the coefficient is the tanh of its coordinate
    omega: IntArray  # -1 if the parameter has none
    mode: IntArray
    centre: Array
    guarded: IntArray  # whether the parameter's autoregression must be stationary
    joint: bool


@kernel
def expand(chart: Chart, z: Array, coef: Array, jacobian: Array, scratch: Array) -> float:
    """Fill in the extended coefficients and their Jacobian; return the room left for stationarity.

    The extended coefficients end with a 1 and each parameter's omega / (1 - sum of B). The room
    is one minus the largest partial autocorrelation in size, so it is positive when stationary.
    """
    n, d, room = len(chart.origin), len(z), 1.0
    for c in range(n):
        a = chart.coordinate[c]
        coef[c] = chart.origin[c]
        if a >= 0:
            coef[c] += chart.unit[c] * z[a]
            jacobian[c, a] = chart.unit[c]
            if chart.squashed[c]:
                coef[c] = math.tanh(coef[c])
                jacobian[c, a] *= 1.0 - coef[c] * coef[c]
    coef[n] = 1.0
    for i in range(len(chart.omega)):
        gap, shift, order = 1.0, 0.0, 0
        for lag in range(len(scratch)):
            scratch[lag] = 0.0
        for c in range(n):
            if chart.owner[c] == i:
                shift += coef[c] * chart.regressor_mean[c]
                if chart.ar_lag[c] > 0:
                    gap -= coef[c]
                    order = chart.ar_lag[c]
                    scratch[order] = coef[c]
        omega, mode, mean = chart.omega[i], chart.mode[i], n + 1 + i
        if omega >= 0:
            level = chart.centre[i] - (0.0 if chart.joint else shift)
            if mode == MEAN:
                level, coef[omega] = level + coef[omega], 0.0
                jacobian[omega, chart.coordinate[omega]] *= gap
            if mode != PLAIN:
                coef[omega] += level * gap - (shift if chart.joint else 0.0)
            inverse_gap = 1.0 / gap if gap != 0.0 else 0.0
            coef[mean] = coef[omega] * inverse_gap
            for c in range(n):
                a = chart.coordinate[c]
                if a >= 0 and chart.owner[c] == i:
                    lagged = jacobian[c, a] if chart.ar_lag[c] > 0 else 0.0
                    if mode != PLAIN and c != omega:
                        moved = chart.regressor_mean[c] * chart.unit[c]
                        jacobian[omega, a] = -level * lagged - moved * (1.0 if chart.joint else gap)
                    jacobian[mean, a] = (jacobian[omega, a] + coef[mean] * lagged) * inverse_gap
        if chart.guarded[i] and d > 0:
            for p in range(order, 0, -1):  # Durbin-Levinson, backwards
                partial = scratch[p]
                if not 1.0 - abs(partial) > room:
                    room = 1.0 - abs(partial)
                if not room > 0.0:
                    return room
                if partial != 0.0:
                    shrink = 1.0 / (1.0 - partial * partial)
                    for lag in range(1, p // 2 + 1):
                        near, far = scratch[lag], scratch[p - lag]
                        scratch[lag] = (near + partial * far) * shrink
                        scratch[p - lag] = (far + partial * near) * shrink
    return room
