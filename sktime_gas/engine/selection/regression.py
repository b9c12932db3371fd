"""The regressors' effects: linear splines, shrunk by empirical Bayes ridge regression."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.effects import EXTRAPOLATION, LinearSpline
from sktime_gas.engine.selection.seasonality import local_mean

MOST_COLUMNS = 400
_MOST_ROWS = 10_000
_MOST_TERMS = 200
_ROWS_PER_KNOT = 40
_INNER_KNOTS = 4
_DAILY = 12  # rows in the shortest period, from which effects may follow its phase and be lagged
_HALF_LIFE = 0.35  # of the rows
_LEAST_EVIDENCE = 1.5  # evidence for a group of terms over what noise would give
_MOST_RIDGE = 1.4  # beyond this, too little of a term is left to keep
_INDEX_KNOTS = 5
_OUTWARD = 1.7  # moves knots toward the ends, where effects are least linear


def fit_splines(
    signal: Array,
    X: Array,
    times: IntArray,
    periods: Sequence[float],
    horizon: int,
    cuts: IntArray,
    rich: bool = True,
) -> tuple[tuple[LinearSpline, ...], Array]:
    """Return the effects, and their sum in every row as the rows before each cut would have it."""
    first, effect = max(len(signal) - _MOST_ROWS, 0), np.zeros((len(cuts), len(signal)))
    rows = first + np.flatnonzero(np.isfinite(signal[first:]))
    splines = _spline_bases(X[rows], periods if rich else ()) if len(rows) > 4 else []
    if not splines:
        return (), effect
    season = max((p for p in periods if p.is_integer() and 3 * p <= len(rows)), default=1)
    discount = 0.5 ** ((rows[-1] - rows) / (2 * _HALF_LIFE * (len(signal) - first)))[:, None]

    def adjusted(columns: Array) -> Array:
        table = np.column_stack([signal[first:], columns[first:]])
        return _partial_out(table, times[first:], season, horizon)[rows - first] * discount

    splines += _single_index_spline(splines, X, rows, adjusted)
    terms, groups = _terms(splines, X, times)
    sizes, means = np.abs(terms[rows]).max(axis=0), terms[rows].mean(axis=0)
    slopes = _regress(adjusted(terms), sizes, groups, np.searchsorted(rows, cuts[:-1]))
    return _with_values(splines, slopes[-1], means), slopes @ terms.T - (slopes @ means)[:, None]


def _single_index_spline(
    splines: list[LinearSpline], X: Array, rows: IntArray, adjusted: Callable[[Array], Array]
) -> list[LinearSpline]:
    """Return a spline in the continuous columns' summed linear effect, as of load less wind."""
    continuous = sorted({spline.column for spline in splines if len(spline.knots) > 3})
    if len(continuous) < 2:
        return []
    sd, index_weights = X[rows][:, continuous].std(axis=0), np.zeros(X.shape[1])
    table = adjusted(X[:, continuous] / sd)
    slopes = np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=1e-4)[0]
    index_weights[continuous] = slopes / sd
    bases = _spline_bases((X[rows] @ index_weights)[:, None], (), _INDEX_KNOTS)
    column = continuous[np.abs(slopes).argmax()]
    return [spline._replace(column=column, index_weights=index_weights) for spline in bases]


def _regress(table: Array, sizes: Array, groups: IntArray, cuts: IntArray) -> Array:
    """Regress the first column on the others, in the rows before each cut and in all."""
    slopes, size = np.zeros((len(cuts) + 1, len(groups))), np.sqrt((table**2).sum(axis=0))
    # A term that the seasons or the trend account for has nothing left to measure.
    size[1:][size[1:] <= 1e-6 * np.sqrt(len(table)) * sizes] = np.inf
    if not 0 < size[0] < np.inf:
        return slopes
    table = table / size
    grams = np.cumsum([block.T @ block for block in np.split(table, cuts)], axis=0)
    ridge = _penalties(table, grams[-1], groups)
    if len(used := np.flatnonzero(np.isfinite(ridge))):
        gram = grams[:, 1 + used][..., 1 + used] + np.diag(ridge[used])
        solution = np.linalg.solve(gram, grams[:, 1 + used, :1])[..., 0]
        slopes[:, used] = solution * size[0] / size[1 + used]
    return slopes


def _spline_bases(
    X: Array, periods: Sequence[float], most: int = _INNER_KNOTS
) -> list[LinearSpline]:
    """Choose each column's knots, as richly as the rows allow. `values` holds its hinges."""
    columns = np.flatnonzero(np.ptp(X, axis=0) > 0)[:MOST_COLUMNS]
    ordered, splines = np.sort(X[:, columns], axis=0), []
    continuous = (np.diff(ordered, axis=0) > 0).sum(axis=0) > 10
    terms_each = min(len(X) // _ROWS_PER_KNOT, _MOST_TERMS) // max(continuous.sum(), 1)
    daily = periods[0] if periods and periods[0] >= _DAILY and terms_each >= 35 else 0.0
    counts = np.clip(terms_each - 1, 0, most) * continuous
    for j, x, n_knots in zip(columns.tolist(), ordered.T, counts, strict=True):
        margin = EXTRAPOLATION * (x[-1] - x[0])
        shares = special.ndtr(_OUTWARD * special.ndtri(np.arange(1, n_knots + 1) / (n_knots + 1)))
        inner = np.unique(x[(shares * len(x)).astype(np.int64)])
        knots = np.r_[x[0] - margin, inner[(inner > x[0]) & (inner < x[-1])], x[-1] + margin]
        hinges = np.maximum(knots - knots[:-1, None], 0) / (x[-1] - x[0])
        hinges -= np.maximum(x[len(x) // 2] - knots[:-1, None], 0) / (x[-1] - x[0])
        splines.append(LinearSpline(j, knots, hinges, daily))
        if daily and n_knots:
            splines.append(LinearSpline(j, knots, hinges, window=round(daily)))
    return splines


def _terms(splines: list[LinearSpline], X: Array, times: IntArray) -> tuple[Array, IntArray]:
    """Return a column for each hinge and harmonic, and the group whose prior each shares."""
    columns, groups = [], list[int]()
    for number, spline in enumerate(splines):
        x = spline.argument(X)
        lines = [np.interp(x, spline.knots, hinge) for hinge in spline.values]
        for w, harmonic in enumerate(spline.harmonics(times)):
            columns += [line * harmonic for line in lines]
            groups += [3 * number + (2 if w else min(h, 1)) for h in range(len(lines))]
    return np.column_stack(columns), np.unique(groups, return_inverse=True)[1]


def _partial_out(table: Array, times: IntArray, period: float, horizon: int) -> Array:
    """Take out of each column what a level and a season would explain by themselves."""
    width = period * np.ceil(max(horizon, 12) / period)
    table = table - local_mean(table, width)
    seen = np.isfinite(table[:, 0])
    if period > 1:
        bins = times % int(period)
        order = np.flatnonzero(seen)[np.argsort(bins[seen], kind="stable")]
        present, starts, counts = np.unique(bins[order], return_index=True, return_counts=True)
        means = np.zeros((int(period), table.shape[1]))
        means[present] = np.add.reduceat(table[order], starts) / counts[:, None]
        table -= means[bins]
    return table


def _penalties(table: Array, gram: Array, groups: IntArray) -> Array:
    """Return each term's ridge, by MacKay's evidence rule; it is infinite for those left out."""
    count, ridge = len(table), np.full(len(groups), 1e-2)
    for iteration in range(6):
        inverse = np.linalg.inv(gram[1:, 1:] + np.diag(ridge))
        slopes = inverse @ gram[1:, 0]
        dof = 1 - ridge * inverse.diagonal()
        if iteration in (0, 3):
            residuals = table[:, 0] - table[:, 1:] @ slopes
            rss = max(float(residuals @ residuals), 1e-12)
            # Errors that persist lower the effective sample size.
            rho = np.clip(residuals[1:] @ residuals[:-1] / rss, 0, 0.95)
            noise = rss / max(count - dof.sum(), 1) * (1 + rho) / (1 - rho)
        squares = np.bincount(groups, slopes**2) + 1e-300
        wanted = _LEAST_EVIDENCE * noise * np.bincount(groups, dof) / squares
        ridge = np.clip(wanted, 1e-7, 1e6)[groups]
    return np.where(ridge < _MOST_RIDGE, ridge, np.inf)


def _with_values(
    splines: list[LinearSpline], slopes: Array, means: Array
) -> tuple[LinearSpline, ...]:
    """Add up each spline's hinges into its values at the knots, which average zero in the past."""
    filled, start = [], 0
    for spline in splines:
        own = slice(start, start := start + len(spline.values) * (3 if spline.period else 1))
        if slopes[own].any():
            values = slopes[own].reshape(-1, len(spline.values)) @ spline.values
            values[0] -= slopes[own] @ means[own]
            filled.append(spline._replace(values=values))
    return tuple(filled)
