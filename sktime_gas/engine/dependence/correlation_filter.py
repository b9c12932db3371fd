"""The score-driven correlation of a t or normal copula.

With S the long-run correlation, u its leading eigenvector and z a row on the t's scale:

    v  = Qu / sqrt(u'Qu)
    M  = Q + (exp(f) - 1) vv'                  R is M scaled to a unit diagonal
    w  = (nu + N) / (nu + z' inv(R) z)
    Q+ = (1 - b) S + b Q + a (w zz' - Q)       positive definite, since 0 <= a <= b < 1
    f+ = d f + kappa dlog(c)/df

Q moves every pair slowly, as in DCC, and f lets the common factor move all of them fast. Where z
has gaps, ``w zz'`` is its expectation given the rest, so an empty row is a step of a forecast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import kernel

_MAX_ABS_F = 5.0  # so that no run of outliers makes R singular


class CopulaCoefficients(NamedTuple):
    """The defaults are a normal copula with a constant correlation."""

    nu: float = math.inf
    a: float = 0.0
    b: float = 0.0
    kappa: float = 0.0
    d: float = 0.0


class State(NamedTuple):
    """What the next row's correlation follows from."""

    Q: Array
    f: float


class Filtered(NamedTuple):
    """The filter's output for some rows."""

    log_density: Array  # (rows,): of each row's observed part of z
    score: Array  # (rows,): its derivative with respect to f
    moment: Array  # (series, series): the sum of w zz'
    correlations: Array  # (rows or 0, series, series): before each row, if they were asked for
    state: State


def run(
    z: Array, S: Array, coef: CopulaCoefficients, state: State | None = None, keep: bool = False
) -> Filtered:
    """Filter z (rows, series) from a state, by default the long-run one. `keep` stores each R."""
    Q, f = state or State(S, 0.0)
    u = np.linalg.eigh(S)[1][:, -1].copy()
    # Fresh arrays have one layout and are writable, so the kernel compiles only once.
    z, S, Q = np.array(z, order="C"), np.array(S, order="C"), np.array(Q, order="C")
    kept = np.empty((len(z) if keep else 0, *S.shape))
    log_density, score, moment, f = _filter(z, S, u, np.array(coef, float), Q, float(f), kept)
    return Filtered(log_density, score, moment, kept, State(Q, f))


@kernel
def _filter(z: Array, S: Array, u: Array, coef: Array, Q: Array, f: float, kept: Array) -> Any:
    """Run the module's equations, with Q in place; return the first fields of `Filtered`, and f.

    On a row's observed part, let l be the correlations with the common factor, and x = inv(R) z.
    Then dR/df = ll' - (diag(l^2) R + R diag(l^2)) / 2, and the score of f is::

        (w (l'x)^2 - l' inv(R) l + sum of l^2 (1 - w x z)) / 2
    """
    nu, a, b, kappa, d = coef[0], coef[1], coef[2], coef[3], coef[4]
    n, dynamic = len(u), a > 0 or kappa > 0
    R, U, outer = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    loading, x, white, white_loading = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    log_density, score, moment = np.empty(len(z)), np.empty(len(z)), np.zeros((n, n))
    order, n_obs, half_log_det = np.zeros(n, np.int64), 0, 0.0
    for t in range(len(z)):
        n_obs_before = n_obs
        n_obs, reordered = _observed_first(z[t], order)
        if t == 0 or reordered or n_obs != n_obs_before or dynamic:
            _correlation(Q, f, u, R, loading, x)
            half_log_det = _cholesky(R, order, n_obs, U)
        if len(kept):
            for i in range(n):
                for j in range(n):
                    kept[t, i, j] = R[i, j]

        for i in range(n_obs):
            white[i], white_loading[i] = z[t, order[i]], loading[order[i]]
        distance = _whiten(U, n_obs, white)
        if nu < math.inf:
            w = (nu + n_obs) / (nu + distance)
            constant = math.lgamma((nu + n_obs) / 2) - math.lgamma(nu / 2)
            constant -= n_obs / 2 * math.log(nu * math.pi)
            log_density[t] = constant - half_log_det - (nu + n_obs) / 2 * math.log1p(distance / nu)
        else:
            w = 1.0
            log_density[t] = -(n_obs * math.log(2 * math.pi) + distance) / 2 - half_log_det
        _expected_outer(z[t], U, order, n_obs, white, w, x, outer)

        trace_terms, projection = -_whiten(U, n_obs, white_loading), 0.0
        _back_substitute(U, n_obs, white)
        for i in range(n_obs):
            projection += white[i] * loading[order[i]]
            trace_terms += loading[order[i]] ** 2 * (1 - w * white[i] * z[t, order[i]])
        score[t] = (trace_terms + w * projection**2) / 2

        f = min(max(d * f + kappa * score[t], -_MAX_ABS_F), _MAX_ABS_F)
        for i in range(n):
            for j in range(n):
                Q[i, j] = (1 - b) * S[i, j] + b * Q[i, j] + a * (outer[i, j] - Q[i, j])
            for j in range(n):
                moment[i, j] += outer[i, j]
    return log_density, score, moment, f


@kernel
def _observed_first(z: Array, order: IntArray) -> tuple[int, bool]:
    """List the observed series, then the others. Return how many, and whether the list changed."""
    position, n_obs, changed = 0, 0, False
    for missing in range(2):
        n_obs = position
        for i in range(len(z)):
            if math.isnan(z[i]) == missing:
                changed |= order[position] != i
                order[position] = i
                position += 1
    return n_obs, changed


@kernel
def _correlation(Q: Array, f: float, u: Array, R: Array, v: Array, scale: Array) -> None:
    """Fill R, and leave in v each series' correlation with the common factor."""
    n, variance, gain = len(u), 0.0, math.expm1(f)
    for i in range(n):
        v[i] = 0.0
    for i in range(n):
        for j in range(n):
            v[j] += Q[i, j] * u[i]
    for i in range(n):
        variance += u[i] * v[i]
    for i in range(n):
        v[i] /= math.sqrt(variance)
        scale[i] = 1 / math.sqrt(Q[i, i] + gain * v[i] ** 2)
    for i in range(n):
        for j in range(n):
            R[i, j] = (Q[i, j] + gain * (v[i] * v[j])) * (scale[i] * scale[j])
        R[i, i] = 1.0
    for i in range(n):
        v[i] *= math.exp(f / 2) * scale[i]


@kernel
def _cholesky(R: Array, order: IntArray, n_obs: int, U: Array) -> float:
    """Make U'U the reordered R. Return half the log determinant of the observed block."""
    n, half_log_det = len(order), 0.0
    for i in range(n):
        for j in range(n):
            U[i, j] = R[i, j] if n_obs == n else R[order[i], order[j]]
        # Unsigned positions need no check for a negative index, so the loops vectorise.
        columns = range(np.uint64(i - i % 4), np.uint64(n))
        for k in range(0, i - 3, 4):
            p, q, r, s = U[k, i], U[k + 1, i], U[k + 2, i], U[k + 3, i]
            for j in columns:
                U[i, j] -= p * U[k, j] + q * U[k + 1, j] + r * U[k + 2, j] + s * U[k + 3, j]
        for k in range(i - i % 4, i):
            p = U[k, i]
            for j in columns:
                U[i, j] -= p * U[k, j]
        scale = 1 / math.sqrt(U[i, i])
        for j in columns:
            U[i, j] *= scale
        if i < n_obs:
            half_log_det -= math.log(scale)
    return half_log_det


@kernel
def _whiten(U: Array, n_obs: int, x: Array) -> float:
    """Replace x by inv(U') x, and return its squared length."""
    total = 0.0
    for i in range(n_obs):
        x[i] = value = x[i] / U[i, i]
        total += value**2
        for j in range(np.uint64(i + 1), np.uint64(n_obs)):
            x[j] -= value * U[i, j]
    return total


@kernel
def _back_substitute(U: Array, n_obs: int, x: Array) -> None:
    """Replace x by inv(U) x."""
    for i in range(n_obs - 1, -1, -1):
        x[i] = value = x[i] / U[i, i]
        for j in range(i):
            x[j] -= value * U[j, i]


@kernel
def _expected_outer(
    z: Array, U: Array, order: IntArray, n_obs: int, white: Array, w: float, x: Array, outer: Array
) -> None:
    """Fill `outer` with E[w zz'], given the observed part o of z.

    That is w xx' + C. Here x is z with its missing part m at the conditional mean U_om' white,
    where white = inv(U_oo') z_o. C is 0 but for the block U_mm' U_mm, the Schur complement of R_oo.
    """
    n = len(z)
    for i in range(n):
        x[i] = z[i]
    for i in range(n_obs, n):
        x[order[i]] = 0.0
        for k in range(n_obs):
            x[order[i]] += U[k, i] * white[k]
    for i in range(n):
        for j in range(n):
            outer[i, j] = w * (x[i] * x[j])
    for k in range(n_obs, n):
        for i in range(k, n):
            for j in range(k, n):
                outer[order[i], order[j]] += U[k, i] * U[k, j]
