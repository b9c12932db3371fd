"""Ridge regression for many series at once, with penalties chosen by empirical Bayes.

Each group of terms has its own prior variance, found by MacKay's (1992) evidence rule. The level
of a series is a nuisance, which generalised least squares under a local level model removes.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.jit.cache import bare_kernel

_ITERATIONS, _CLUSTERS = 3, 16
_LEAST_RIDGE, _NO_EFFECT = 1e-9, 1e30  # over a term's sum of squares


def whitened(table: Array, weights: Array, gains: Array) -> Array:
    """Return the weighted innovations of a table by series, row and column."""
    table, out = np.ascontiguousarray(table), np.zeros(table.shape)
    _whiten(table, np.ascontiguousarray(weights), gains, np.empty(table.shape[2]), out)
    return out


@bare_kernel
def _whiten(table: Array, weights: Array, gains: Array, level: Array, out: Array) -> None:
    """Put in `out` each column's errors under exponential smoothing, times the weights' roots.

    The error is ``e = x[t] - level``, and then ``level += gain * e``. The gain of the n-th row is
    at least 1 / n, so that the first rows are averaged, as by a Kalman filter with a diffuse start.
    The table has the shape (S, T, columns), `weights` (S, T) and `gains` (S,). `level` has room for
    one row. A row with no weight becomes 0.
    """
    n_series, n_rows, _ = table.shape
    for s in range(n_series):
        count = 0
        for j in range(len(level)):
            level[j] = 0.0
        for t in range(n_rows):
            if weights[s, t] > 0.0:
                root = math.sqrt(weights[s, t] * count / (count + 1))
                count += 1
                gain = gains[s] if gains[s] * count > 1.0 else 1.0 / count
                for j in range(len(level)):
                    error = table[s, t, j] - level[j]
                    level[j] += gain * error
                    out[s, t, j] = root * error


def pilot_regression(table: Array, count: Array, least_noise: Value) -> Array:
    """Regress the first column on the p others, with just enough ridge for any number of them.

    James and Stein's rule then multiplies the slopes by ``1 - p * least_noise / explained``, where
    the last is their sum of squares. The table has the shape (S, T, 1 + p), and the slopes (S, p).
    """
    gram = table.swapaxes(1, 2) @ table
    diagonal = gram.diagonal(axis1=1, axis2=2)[:, 1:]
    ridge = 0.1 * diagonal * (diagonal.shape[1] / count)[:, None] + _LEAST_RIDGE
    slopes = _solve(gram, ridge)
    explained = (slopes * gram[:, 1:, 0]).sum(axis=1, keepdims=True) + 1e-300
    return slopes * np.maximum(1 - slopes.shape[1] * least_noise / explained, 0.0)


class TermGroups(NamedTuple):
    """Where runs of terms start: those that share a prior variance, and those of one effect."""

    groups: IntArray
    effects: IntArray
    least_evidence: Array | float  # by effect: the chi-square beyond its degrees of freedom
    periods: Array | None = None  # by group, and 0 if it has none; None if the errors are white


def evidence_regression(
    table: Array, count: Array, runs: TermGroups, cuts: IntArray, least_noise: Value = 0.0
) -> tuple[Array, Array]:
    """Regress the first column y on the p others Z, and return slopes of shape (S, cuts, p).

    The slopes are ``b = inv(Z'Z + diag(ridge)) Z'y``. A term's degrees of freedom are 1 less its
    ridge times its diagonal entry in that inverse. MacKay's rule sets each group's ridge to
    ``noise * sum(dof) / sum(b**2)``, here times `SHRINKAGE`, and is iterated. An effect is kept as
    a whole if its chi-square exceeds its degrees of freedom by its least evidence, plus the log of
    the number of effects.

    The table has the shape (S, T, 1 + p), and `count` is each series' effective number of rows. The
    slopes of a cut come from the rows before it. `least_noise` is the errors' variance if there is
    no effect. As in a score test, it keeps rare events from passing for a pattern.
    """
    blocks, groups, effects = np.split(table, cuts[:-1], axis=1), runs.groups, runs.effects
    grams = np.cumsum([block.swapaxes(1, 2) @ block for block in blocks], axis=0)
    gram, p = grams[-1], table.shape[2] - 1
    sizes, terms = np.diff(groups, append=p), np.arange(p)

    def by_group(values: Array) -> Array:
        return np.add.reduceat(values, groups, axis=1)

    scale = by_group(gram[:, 1 + terms, 1 + terms]) / sizes + _LEAST_RIDGE
    ridge = np.repeat(scale * np.maximum(0.1, p / count)[:, None], sizes, axis=1)
    for iteration in range(_ITERATIONS):
        penalised = gram[:, 1:, 1:].copy()
        penalised[:, terms, terms] += ridge
        inverse = np.linalg.inv(penalised)
        slopes = (inverse @ gram[:, 1:, :1])[..., 0]
        dof = np.maximum(1 - ridge * inverse[:, terms, terms], 0.0)
        explained = (slopes * (gram[:, 1:, 0] + ridge * slopes)).sum(axis=1)
        squares = np.maximum(gram[:, 0, 0] - explained, _LEAST_RIDGE * gram[:, 0, 0])
        if iteration == 0:
            inflation = design_effects(table, slopes, runs, scale * sizes)
        noise = inflation * (squares / np.maximum(count - dof.sum(axis=1), 1))[:, None]
        wanted = defaults.SHRINKAGE * noise * by_group(dof) / by_group(slopes**2)
        wanted = np.clip(wanted, _LEAST_RIDGE * scale, scale / _LEAST_RIDGE)
        ridge = np.repeat(np.where(wanted > 0, wanted, scale / _LEAST_RIDGE), sizes, axis=1)
    owners = np.repeat(np.arange(len(effects)), np.diff(effects, append=p))
    own = ((gram[:, 1:, 1:] * (owners == owners[:, None])) @ slopes[..., None])[..., 0]
    chi_square = slopes * own / np.repeat(np.maximum(noise, least_noise), sizes, axis=1)
    evidence = np.add.reduceat(chi_square - dof, effects, axis=1)
    # The best of many useless effects shows more by chance.
    kept = (evidence > runs.least_evidence + np.log(len(effects)))[:, owners]
    return (_solve(grams, np.where(kept, ridge, _NO_EFFECT)) * kept).swapaxes(0, 1), evidence


def design_effects(table: Array, slopes: Array, runs: TermGroups, squares: Array) -> Array:
    """Return each group's cluster-robust variance over that under white noise, as (S, groups).

    For a term z and the errors e, the first is the sum over the clusters of ``sum(z * e)**2``, and
    the second is ``sum(z**2) * mean(e**2)``. The clusters are stretches of rows, so errors that
    persist count against a slow effect. For any but a season it is at least 1, and is divided by
    ``(1 - h)**2`` as in the jackknife, where h is the largest cluster's share of the terms. So one
    stretch of rows cannot confirm itself. `squares` is each group's ``sum(z**2)``.
    """
    if runs.periods is None:
        return np.ones(squares.shape)
    n, terms = table.shape[1], table[..., 1:]
    errors = table[..., 0] - (terms @ slopes[..., None])[..., 0]
    edges = np.unique(np.arange(_CLUSTERS + 1) * n // _CLUSTERS)
    scores = np.hstack([errors[:, None, a:b] @ terms[:, a:b] for a, b in pairwise(edges)])
    robust = np.add.reduceat((scores**2).sum(axis=1), runs.groups, axis=1)
    white = squares * (errors**2).mean(axis=1, keepdims=True) + 1e-300
    absorbed = np.clip(runs.periods / n, 1 / _CLUSTERS, 1 / defaults.LEAST_CYCLES)  # by the fit
    ratios = np.maximum(robust / white / (1 - absorbed), defaults.LEAST_DESIGN_EFFECT)
    for g in np.flatnonzero(runs.periods == 0):
        own = (terms[..., slice(*np.r_[runs.groups, terms.shape[2]][g : g + 2])] ** 2).sum(axis=2)
        leverage = np.add.reduceat(own, edges[:-1], axis=1).max(axis=1) / squares[:, g]
        ratios[:, g] = np.maximum(ratios[:, g], 1) / np.maximum((1 - leverage) ** 2, 1 / _CLUSTERS)
    return ratios


def _solve(grams: Array, ridge: Array) -> Array:
    penalised, terms = grams[..., 1:, 1:].copy(), np.arange(ridge.shape[1])
    penalised[..., terms, terms] += ridge
    return np.linalg.solve(penalised, grams[..., 1:, :1])[..., 0]
