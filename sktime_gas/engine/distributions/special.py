"""Functions that NumPy and SciPy lack as ufuncs, for arrays and traced symbols alike."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from sktime_gas.engine.arrays import Array, Value

_RAISED_ORDERS = 16
_DEBYE_TERMS = 7
_MARGIN = 8
_MAX_VECTORIZED = 2000  # sums whose terms are all held in memory together


class Symbolic:
    """A stand-in for an array, which records what is done to it."""

    def record(self, function: str, *arguments: Value) -> Value:
        """Return the stand-in for a call of one of this module's functions."""
        raise NotImplementedError


def _symbol_among(*values: Value) -> Symbolic | None:
    return next((value for value in values if isinstance(value, Symbolic)), None)


def trigamma(x: Value) -> Value:
    """Return the second derivative of the log-gamma function, in a form that compiles.

    Use it in `Distribution.information` in place of ``scipy.special.polygamma(1, x)``.

    Parameters
    ----------
    x : float or ndarray
        Positive values.

    Returns
    -------
    float or ndarray
    """
    return x.record("trigamma", x) if isinstance(x, Symbolic) else special.zeta(2, x)


def series(term: Callable[..., Value], count: int, *params: Value) -> Value:
    """Return the sum of ``term(index, *params)`` over the indices 0 to count - 1."""
    if (symbol := _symbol_among(*params)) is not None:
        return symbol.record("series", term, count, *params)
    if np.broadcast(*params).size > _MAX_VECTORIZED:
        return sum(term(index, *params) for index in range(count))
    columns = (np.asarray(value, dtype=float)[..., None] for value in params)
    return term(np.arange(count), *columns).sum(axis=-1)


def count_node(index: Value, nodes: int, low: Value, high: Value) -> tuple[Value, Value]:
    """Return a node of a sum over the counts from `low` to `high`, and how many it stands for.

    The middle of a wide window is smooth, so there the nodes spread out. They follow Korobov's
    transformation, the cdf of a beta(6, 6), which is flat at both ends.
    """
    extra, t = np.maximum(high - low - (nodes - 1), 0), index / (nodes - 1)
    beta_cdf = t**6 * (462 + t * (-1980 + t * (3465 + t * (-3080 + t * (1386 - 252 * t)))))
    y = low + index + extra * beta_cdf
    return y, (y < high + 0.5) * (1 + extra * 2772 * (t * (1 - t)) ** 5 / (nodes - 1))


def rejection_sample(propose: Callable[..., Value], rng: Value, size: int, *params: Value) -> Value:
    """Draw until ``propose(rng, size, *params)``, a value and whether to reject it, is kept."""
    if (symbol := _symbol_among(*params)) is not None:
        return symbol.record("rejection", *propose(rng.for_each_try(), size, *params))
    draws, pending = np.empty(size), np.arange(size)
    while len(pending):
        own = (np.broadcast_to(value, size)[pending] for value in params)
        draws[pending], rejected = propose(rng, len(pending), *own)
        pending = pending[rejected]
    return draws


class SplineTable:
    """A costly smooth function of two arguments as a bicubic spline, constant beyond its grid."""

    def __init__(self, function: Callable[[Array, Array], Array], x: Array, y: Array) -> None:
        self._function, self._grids = function, (x, y)

    def __repr__(self) -> str:
        return f"SplineTable({self._function.__name__})"  # which names it in the compile cache

    @cached_property
    def coefficients(self) -> Array:
        """The spline's coefficients, row after row, with a margin of nodes around the grid."""
        from scipy.ndimage import spline_filter  # slow to import

        values = self._function(*np.meshgrid(*self._grids, indexing="ij"))
        return spline_filter(np.pad(values, _MARGIN, "reflect", reflect_type="odd")).ravel()

    def _lookup(self, index: Value) -> Value:
        if isinstance(index, Symbolic):
            return index.record("lookup", self)
        return self.coefficients[np.nan_to_num(index).astype(np.int64)]

    def __call__(self, x: Value, y: Value) -> Value:
        """Interpolate the function."""
        (row, by_row), (column, by_column) = map(_cubic_weights, (x, y), self._grids)
        stride = len(self._grids[1]) + 2 * _MARGIN
        corner = row * stride + column
        return sum(
            by_row[i]
            * sum(by_column[j] * self._lookup(corner + (i * stride + j)) for j in range(4))
            for i in range(4)
        )


def _cubic_weights(x: Value, grid: Array) -> tuple[Value, list[Value]]:
    """Return the first of the four nodes whose B-splines reach x, and their values there."""
    position = (np.minimum(np.maximum(x, grid[0]), grid[-1]) - grid[0]) / (grid[1] - grid[0])
    u = position - np.floor(position)
    v = 1 - u
    weights = [v**3 / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u**3 / 6]
    return np.floor(position) + (_MARGIN - 1), weights


def log_bessel(order: Value, x: Value) -> Value:
    """Return log(I(x)) - x for the modified Bessel function I of a whole order."""
    symbol = _symbol_among(order, x)
    return bessel(order, x)[0] if symbol is None else symbol.record("log_bessel", order, x)


def bessel_ratio(order: Value, x: Value) -> Value:
    """Return the modified Bessel function of the next order over that of this order."""
    symbol = _symbol_among(order, x)
    return bessel(order, x)[1] if symbol is None else symbol.record("bessel_ratio", order, x)


def bessel(order: Value, x: Value) -> tuple[Value, Value]:
    """Return `log_bessel` and `bessel_ratio`, without a branch.

    Debye's expansion is exact enough at a raised order, and the recurrence back down is stable.
    """
    top, half = order + float(_RAISED_ORDERS), x / 2
    log_top = _debye(top, x)
    here, above = 1.0, np.exp(_debye(top + 1, x) - log_top) / half
    for lowered in range(_RAISED_ORDERS):  # each step scaled by x / 2, against overflow
        here, above = (top - lowered) * here + half * half * above, here
    return log_top + np.log(here) - _RAISED_ORDERS * np.log(half), half * above / here


def _debye(order: Value, x: Value) -> Value:
    norm = np.sqrt(order * order + x * x)
    inverse = 1 / norm
    t2, correction = order * inverse * order * inverse, 0.0
    for coefficients in reversed(_debye_polynomials()):
        term = 0.0
        for coefficient in reversed(coefficients):
            term = term * t2 + coefficient
        correction = correction * inverse + term
    exponent = order * order / (norm + x) + order * np.log(x / (order + norm))
    return exponent + np.log(correction * np.sqrt(inverse / (2 * np.pi)))


@cache
def _debye_polynomials() -> list[list[float]]:
    """Return each u_k(t) / t^k as a polynomial in t squared (DLMF 10.41.9)."""
    t, u, polynomials = Polynomial([0, 1]), Polynomial([1]), []
    for k in range(_DEBYE_TERMS):
        polynomials.append(u.coef[k::2].tolist())
        u = t**2 * (1 - t**2) * u.deriv() / 2 + ((1 - 5 * t**2) * u).integ() / 8
    return polynomials
