"""Random draws in compiled code, and the stand-in for NumPy's generator that asks for them.

The generator is counter-based: each number is a hash of its path's key, its row and its position in
the formula. So a draw depends on no other, and any share of the paths can be simulated anywhere.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.jit.elementary import cospi, exp, expm1, gammaln, log
from sktime_gas.engine.jit.expression import node, symbol, wrap
from sktime_gas.engine.jit.vector import fma, repeat, replace_where, select

_INCREMENT = 0x9E3779B97F4A7C15  # SplitMix64's increment
MAX_TRIES = 60
_COUNTERS_PER_ROW = 2**14
_COUNTERS_PER_DRAW = 256


class TracedGenerator:
    """Has the methods of ``numpy.random.Generator`` that compile. It is its own `size`."""

    def __init__(self) -> None:
        self._offsets = itertools.count(0, _COUNTERS_PER_DRAW)
        self._tries: Value = 0

    def for_each_try(self) -> "TracedGenerator":
        """Make the later uniform and normal draws anew in each try of a rejection sampler."""
        self._tries = 3 * symbol("index")
        return self

    def _draw(self, kind: str, size: Any, *params: Value) -> Value:
        offset = next(self._offsets)
        if size is not self or offset >= _COUNTERS_PER_ROW:
            raise TypeError("Only a few draws, of one number for each path, can be compiled.")
        key = node("scramble", symbol("steady_key"))
        counter = symbol("row") * _COUNTERS_PER_ROW + offset + self._tries
        return node("draw", key, counter, *map(wrap, params), data=kind)

    def random(self, size: Any) -> Value:
        return self._draw("uniform", size)

    def uniform(self, low: Value, high: Value, size: Any) -> Value:
        return low + (high - low) * self.random(size)

    def standard_exponential(self, size: Any) -> Value:
        return -np.log(self.random(size))

    def standard_normal(self, size: Any) -> Value:
        return self._draw("normal", size)

    def standard_t(self, df: Value, size: Any) -> Value:
        return self._draw("t", size, df)

    def standard_gamma(self, shape: Value, size: Any) -> Value:
        return self._draw("gamma", size, shape)

    def poisson(self, lam: Value, size: Any) -> Value:
        return self._draw("poisson", size, lam)

    def beta(self, a: Value, b: Value, size: Any) -> Value:
        """Draw Ga / (Ga + Gb), for gamma draws of the shapes a and b.

        Each is written as G(a + 1) exp(-E / a), with E exponential, because at tiny shapes both
        would underflow.
        """
        ratio = self.standard_gamma(b + 1, size) / self.standard_gamma(a + 1, size)
        exponent = self.standard_exponential(size) / a - self.standard_exponential(size) / b
        return 1 / (1 + ratio * np.exp(exponent))


def scramble(key: Value) -> Value:
    """Apply SplitMix64's mixing function to the bits of a double."""
    bits = key.reinterpreted()
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> shift)) * factor
    return (bits ^ (bits >> 31)).reinterpreted()


def _uniform(key: Value, counter: Value) -> Value:
    """Return (m + 1/2) / 2^52, for the top 52 bits m of SplitMix64's output at this counter."""
    index = (counter + 2.0**52).reinterpreted()  # the counter itself, in the lowest bits
    bits = scramble((key.reinterpreted() + index * _INCREMENT).reinterpreted()).reinterpreted()
    return ((bits >> 12) | (1023 << 52)).reinterpreted() - (1 - 2.0**-53)


def _normal(key: Value, counter: Value) -> Value:
    """Draw sqrt(-2 log U) cos(pi V), for uniform U and V (Box and Muller 1958)."""
    return np.sqrt(-2 * log(_uniform(key, counter))) * cospi(_uniform(key, counter + 1))


def _t(key: Value, counter: Value, nu: Value) -> Value:
    """Draw sqrt(nu (U^(-2 / nu) - 1)) cos(pi V), for uniform U and V (Bailey 1994)."""
    square = nu * expm1(log(_uniform(key, counter)) * (-2 / nu))
    return np.sqrt(square) * cospi(_uniform(key, counter + 1))


def _rejection(
    propose: Callable[[Value], Value], wanted: Value, counter: Value, start: Value
) -> Value:
    """Replace `start`, where wanted, by the first value that `propose` does not reject."""

    def body(at: Value, _: Value) -> Value:
        value, rejected = propose(at)
        return rejected & (at < counter + 3 * MAX_TRIES), at + 3, value

    return repeat(body, wanted, counter + 2, start)[1]


def _gamma(key: Value, counter: Value, shape: Value) -> Value:
    """Draw by the method of Marsaglia and Tsang (2000).

    With d = shape - 1/3, a normal z and v = (1 + z / sqrt(9 d))^3, the draw d v is accepted if
    log U < z^2 / 2 + d (1 - v + log v). A shape below 1 takes a draw for shape + 1, times
    U^(1 / shape).
    """
    d = select(shape < 1, shape + 1, shape) - 1 / 3
    width = 1 / np.sqrt(9 * d)

    def propose(at: Value) -> Value:
        z = _normal(key, at)
        root = fma(z, width, 1.0)
        v = root * root * root
        return d * v, ~(log(_uniform(key, at + 2)) < z * z / 2 + d * (1 - v + log(v)))

    value = _rejection(propose, shape > 0, counter, shape.like(math.nan))
    return replace_where(shape < 1, value, lambda x: x * exp(log(_uniform(key, counter)) / shape))


def _poisson(key: Value, counter: Value, rate: Value) -> Value:
    """Draw a count: by inverting the cdf for rates below 10, and as a rounded normal from 1e10.

    Between these, the transformed rejection of Hörmann (1993) proposes
    floor((2a / (1/2 - |u|) + b) u + rate + 0.43), for u uniform between -1/2 and 1/2.
    """

    def search(count: Value, mass: Value, left: Value) -> Value:
        mass = mass * (rate / (count + 1))
        return (left > mass) & (count < 80), count + 1, mass, left - mass

    def propose(at: Value) -> Value:
        b = fma(np.sqrt(rate), 2.53, 0.931)
        a, u = fma(b, 0.02483, -0.059), _uniform(key, at) - 0.5
        near = 1 / (0.5 - abs(u))
        count = fma(fma(2 * a, near, b), u, rate + 0.43).intrinsic("floor")
        envelope = (1.1239 + 1.1328 / (b - 3.4)) / fma(a * near, near, b)
        log_mass = count * log(rate) - rate - gammaln(abs(count) + 1)
        return count, (count < 0) | (log(_uniform(key, at + 1) * envelope) > log_mass)

    def rounded(_: Value) -> Value:
        return fma(np.sqrt(rate), _normal(key, counter), rate + 0.5).intrinsic("floor")

    zero = exp(-rate)
    left = _uniform(key, counter) - zero
    count = repeat(search, (rate < 10) & (left > 0), rate * 0.0, zero, left)[0]
    count = _rejection(propose, (rate >= 10) & (rate < 1e10), counter, count)
    return replace_where(rate >= 1e10, count, rounded)


SAMPLERS: dict[str, Callable[..., Value]] = {
    "uniform": _uniform,
    "normal": _normal,
    "t": _t,
    "gamma": _gamma,
    "poisson": _poisson,
}
