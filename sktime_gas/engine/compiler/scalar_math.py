"""Special functions for compiled code. SciPy's cannot be called from a cached kernel."""

import math

import numba

from sktime_gas.engine.compiler.cache import OPTIONS, helper


@helper
def digamma(x: float) -> float:
    """Shift x to 10 or more by the recurrence, then use the asymptotic series."""
    if not x > 0.0:
        return math.nan
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    tail = 1 / 252 - r * (1 / 240 - r * (1 / 132 - r * (691 / 32760 - r / 12)))
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * tail))


@helper
def polygamma(order: float, x: float) -> float:
    """Return the digamma function's derivative of order 1 or more, by Euler-Maclaurin."""
    if not x > 0.0:
        return math.nan
    total = 0.0
    while True:
        r = 1.0 / x
        power, factor = r, -1.0
        for i in range(int(order)):
            power *= r
            factor *= -(i + 1.0)
        if x >= 12.0:
            break
        total += power
        x += 1.0
    total += power * (x / order + 0.5)
    term, k = power * r * (order + 1.0) / 2.0, 2.0
    for bernoulli in (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6):
        total += bernoulli * term
        term *= r * r * (order + k) * (order + k + 1.0) / ((k + 1.0) * (k + 2.0))
        k += 2.0
    return factor * total


@numba.njit(**OPTIONS)
def log_bessel(order: float, x: float) -> float:
    """Return log(I(x)) - x: the power series when small, else Debye's expansion."""
    size = math.hypot(order, x)
    if size < 60.0:
        term, total, k = 1.0, 1.0, 1.0
        while term > 1e-17 * total:
            term *= 0.25 * x * x / (k * (k + order))
            total += term
            k += 1.0
        return order * math.log(0.5 * x) - math.lgamma(order + 1.0) + math.log(total) - x
    p = (order / size) ** 2
    u1 = (3.0 - 5.0 * p) / 24.0
    u2 = (81.0 - p * (462.0 - 385.0 * p)) / 1152.0
    u3 = (30375.0 - p * (369603.0 - p * (765765.0 - 425425.0 * p))) / 414720.0
    u4 = 4465125.0 - p * (94121676.0 - p * (349922430.0 - p * (446185740.0 - 185910725.0 * p)))
    correction = (u1 + (u2 + (u3 + u4 / 39813120.0 / size) / size) / size) / size
    exponent = order * order / (size + x) + order * math.log(x / (order + size))
    return exponent - 0.5 * math.log(2.0 * math.pi * size) + math.log1p(correction)
