"""Elementary and gamma functions without calls or branches, so that all lanes run at once."""

import math

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.jit.vector import UFUNCS, fma, polynomial, replace_where, select

# The first part of log 2 ends in zero bits, so that its whole multiples are exact.
_LOG2_HIGH, _LOG2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2**52  # adding it leaves a number's nearest integer in the lowest bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TAYLOR = [1 / math.factorial(k) for k in range(14)]
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_ASYMPTOTIC = 10  # from here on, the series in the Bernoulli numbers are exact enough


def _reduced(x: Value) -> tuple[Value, Value, Value]:
    """Write x as k log 2 + r with r small; return r, and 2^k in two halves that stay in range."""
    rounded = fma(x, 1 / math.log(2), _ROUNDER)
    k, both = rounded - _ROUNDER, rounded.reinterpreted() + 2 * 1023
    first, second = ((half << 52).reinterpreted() for half in (both >> 1, both - (both >> 1)))
    return fma(k, -_LOG2_LOW, fma(k, -_LOG2_HIGH, x)), first, second


def exp(x: Value) -> Value:
    """Return exp(x) = 2^k exp(r), with Taylor's series for exp(r)."""
    r, first, second = _reduced(x)
    result = polynomial(r, _TAYLOR[:13]) * first * second
    return select(abs(x) > 750, select(x > 0, math.inf, 0.0), result)


def expm1(x: Value) -> Value:
    """Return exp(x) - 1 = 2^k expm1(r) + (2^k - 1), in which nothing cancels where k is 0."""
    r, first, second = _reduced(x)
    series = r * polynomial(r, _TAYLOR[1:])
    result = select(
        x > 40, (series + 1) * first * second, fma(series, first * second, first * second - 1)
    )
    return select(abs(x) > 750, select(x > 0, math.inf, -1.0), result)


def log(x: Value) -> Value:
    """Return log(x) = k log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^k m with m near 1."""
    subnormal = x < 2.0**-1022
    bits = select(subnormal, x * 2.0**54, x).reinterpreted() + ((1023 << 52) - _ROOT_HALF_BITS)
    biased = ((bits >> 52) | (1075 << 52)).reinterpreted()  # 2^52 + 1023 + k
    k = biased - select(subnormal, 2.0**52 + 1023 + 54, 2.0**52 + 1023)
    m = ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).reinterpreted()
    s = (m - 1) / (m + 1)
    result = fma(s, polynomial(s * s, [2 / (2 * j + 1) for j in range(10)]), k * math.log(2))
    edge = select(x == 0, -math.inf, select(x > 0, x, math.nan))
    return select((x > 0) & (x < math.inf), result, edge)


def log1p(x: Value) -> Value:
    """Return log(1 + x) = log(w) + (x - (w - 1)) / w, where w is 1 + x after rounding."""
    whole = 1 + x
    return log(whole) + select((whole > 0) & (x < 1e300), (x - (whole - 1)) / whole, 0.0)


def cospi(u: Value) -> Value:
    """Return cos(pi u) for u between 0 and 1, from the sine's series."""
    x = (0.5 - u) * math.pi
    return x * polynomial(x * x, [(-1) ** j / math.factorial(2 * j + 1) for j in range(10)])


def gammaln(x: Value) -> Value:
    """Return log Gamma(x), from Stirling's series if x is at least 10.

    Below that, Gamma(x + 1) = x Gamma(x) leads to 2 + z with |z| at most 1/2, where
    log Gamma(2 + z) = (1 - gamma) z + sum over k >= 2 of (zeta(k) - 1) (-z)^k / k (DLMF 5.7.3).
    """
    large, whole = x >= _ASYMPTOTIC, (x + 0.5).intrinsic("floor")
    z = x - whole
    product = select(whole < 1, x * (x + 1), select(whole < 2, x, 1.0))
    for step in range(2, _ASYMPTOTIC):
        product = select(whole > step, product * (z + step), product)
    logarithm = log(select(large, x, product))
    near_two = [(-1) ** k * special.zetac(k) / k for k in range(2, 27)]
    small = z * polynomial(z, [1 - np.euler_gamma, *near_two])
    small = small + select(whole < 2, -logarithm, logarithm)
    r = 1 / x
    tail = r * polynomial(r * r, [b / (2 * j * (2 * j - 1)) for j, b in enumerate(_BERNOULLI, 1)])
    stirling = fma(x - 0.5, logarithm - 1, tail + (math.log(2 * math.pi) - 1) / 2)
    negative = x <= 0  # no family of ours goes there, so the C library may take its time
    return replace_where(negative, select(large, stirling, small), lambda _: x.libm("lgamma"))


def polygamma(order: int, x: Value) -> Value:
    """Return the derivative psi_n of this order n of the digamma function, for x above 0.

    The asymptotic series in 1 / x (DLMF 5.11.2 and 5.15.9) serves from 10 on. Below that,
    psi_n(x) = psi_n(x + 10) - (-1)^n n! * sum over j = 0..9 of (x + j)^-(n + 1).
    """
    small = x < _ASYMPTOTIC
    z = select(small, x + _ASYMPTOTIC, x)
    r, n = 1 / z, order
    series = [b * math.perm(2 * j + n - 1, n) / (2 * j) for j, b in enumerate(_BERNOULLI, 1)]
    tail = r * fma(r, polynomial(r * r, series), math.factorial(n) / 2)
    steps = sum(math.prod([1 / (x + step)] * (n + 1)) for step in range(_ASYMPTOTIC))
    total = math.prod([r] * n) * (tail + math.factorial(n - 1)) if n else tail - log(z)
    total = total + select(small, math.factorial(n) * steps, 0.0)
    return select(x > 0, total if n % 2 else -total, math.nan)


UFUNCS.update(exp=exp, log=log, sqrt=lambda x: x.intrinsic("sqrt"))
