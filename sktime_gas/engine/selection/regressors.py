"""The regressors' effects: broken lines, each shrunk by how little evidence there is for it."""

from collections.abc import Sequence

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.effects import Curve
from sktime_gas.engine.forecasting.outlook import REACH_OF_REGRESSORS
from sktime_gas.engine.selection.seasons import local_mean

_MOST_ROWS = 10_000
_MOST_TERMS = 200
_ROWS_A_BEND = 40
_BENDS = 4
_DAILY = 12  # rows in the shortest period, from which effects may follow its phase and linger
_HALF_LIFE = 0.5  # of the rows
_WEAKEST = 1.5  # evidence for a group of terms over what noise would give
_WINDOWS = (0.15, 1.0)
_TREND = 1.0


def fit_curves(
    signal: Array, X: Array, times: IntArray, periods: Sequence[float], horizon: int, cuts: IntArray
) -> tuple[tuple[Curve, ...], Array]:
    """Return the effects, and their sum in every row as the rows before each cut would have it."""
    first, effect = max(len(signal) - _MOST_ROWS, 0), np.zeros((len(cuts), len(signal)))
    seen = np.isfinite(signal[first:])
    curves = _blank_curves(X[first:][seen], periods) if seen.sum() > 4 else []
    if not curves:
        return (), effect
    terms, groups = _terms(curves, X[first:], times[first:])
    short = [period for period in periods if period.is_integer() and 3 * period <= seen.sum()]
    table = _changes(
        np.column_stack([signal[first:], terms]), times[first:], max(short, default=1), horizon
    )
    rows = np.flatnonzero(seen)
    table = table[rows] * (0.5 ** ((rows[-1] - rows) / (2 * _HALF_LIFE * len(seen))))[:, None]
    size = np.sqrt((table**2).sum(axis=0))
    # A term that the seasons or the trend account for has nothing left to measure.
    size[1:][size[1:] <= 1e-6 * np.sqrt(len(rows)) * np.abs(terms).max(axis=0)] = np.inf
    if not size[0] > 0:
        return (), effect
    table = table / np.where(size > 0, size, np.inf)
    pieces = np.split(table, np.searchsorted(rows, cuts[:-1] - first))
    grams = np.cumsum([piece.T @ piece for piece in pieces], axis=0)
    ridge = _penalties(table, grams[-1], groups)
    if not (used := np.flatnonzero(np.isfinite(ridge))).size:
        return (), effect
    gram, slopes = (
        grams[:, 1 + used][..., 1 + used] + np.diag(ridge[used]),
        np.zeros((len(cuts), len(ridge))),
    )
    slopes[:, used] = (
        np.linalg.solve(gram, grams[:, 1 + used, :1])[..., 0] * size[0] / size[1 + used]
    )
    means = terms[rows].mean(axis=0)
    effect[:, first:] = slopes @ (terms - means).T
    fitted = _filled(curves, slopes[-1], means)
    if first:
        effect[:, :first] = sum(curve.at(times[:first], X[:first]) for curve in fitted)
    return fitted, effect


def _blank_curves(X: Array, periods: Sequence[float]) -> list[Curve]:
    """Choose each column's knots, as richly as the rows allow. `values` holds its hinges."""
    columns = np.flatnonzero(np.ptp(X, axis=0) > 0)[: _MOST_TERMS * 2]
    ordered, curves = np.sort(X[:, columns], axis=0), []
    smooth = (np.diff(ordered, axis=0) > 0).sum(axis=0) > 10
    room = min(len(X) // _ROWS_A_BEND, _MOST_TERMS) // max(smooth.sum(), 1)
    daily = periods[0] if periods and periods[0] >= _DAILY and room >= 35 else 0.0
    for j, x, bends in zip(
        columns.tolist(), ordered.T, np.clip(room - 1, 0, _BENDS) * smooth, strict=True
    ):
        reach = REACH_OF_REGRESSORS * (x[-1] - x[0])
        inner = np.unique(x[(np.arange(1, bends + 1) * len(x) / (bends + 1)).astype(np.int64)])
        knots = np.r_[x[0] - reach, inner[(inner > x[0]) & (inner < x[-1])], x[-1] + reach]
        hinges = np.maximum(knots - knots[:-1, None], 0) / (x[-1] - x[0])
        curves.append(Curve(j, knots, hinges, daily))
        if daily and bends:
            curves += [
                Curve(j, knots, hinges, daily * (w < 1), max(round(w * daily), 2)) for w in _WINDOWS
            ]
    return curves


def _terms(curves: list[Curve], X: Array, times: IntArray) -> tuple[Array, IntArray]:
    """Return a column for each hinge and wave, and the group whose prior each shares."""
    columns, groups = [], list[int]()
    for number, curve in enumerate(curves):
        x = curve.read(X)
        lines = [np.interp(x, curve.knots, hinge) for hinge in curve.values]
        for w, wave in enumerate(curve.waves(times)):
            columns += [line * wave for line in lines]
            groups += [3 * number + (2 if w else min(h, 1)) for h in range(len(lines))]
    return np.column_stack(columns), np.unique(groups, return_inverse=True)[1]


def _changes(table: Array, times: IntArray, period: float, horizon: int) -> Array:
    """Take out of each column what a level and a season would explain by themselves."""
    width = period * np.ceil(max(_TREND * horizon, 12) / period)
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
    for turn in range(6):
        inverse = np.linalg.inv(gram[1:, 1:] + np.diag(ridge))
        slopes = inverse @ gram[1:, 0]
        used = 1 - ridge * inverse.diagonal()
        if turn in (0, 3):
            rest = table[:, 0] - table[:, 1:] @ slopes
            spread = max(rest @ rest, 1e-12)
            # Errors that persist make the rows worth fewer.
            alike = np.clip(rest[1:] @ rest[:-1] / spread, 0, 0.95)
            noise = spread / max(count - used.sum(), 1) * (1 + alike) / (1 - alike)
        wanted = (
            _WEAKEST * noise * np.bincount(groups, used) / (np.bincount(groups, slopes**2) + 1e-300)
        )
        ridge = np.clip(wanted, 1e-7, 1e6)[groups]
    return np.where(ridge < 3, ridge, np.inf)


def _filled(curves: list[Curve], slopes: Array, means: Array) -> tuple[Curve, ...]:
    """Add up each curve's hinges into its values at the knots, which average zero in the past."""
    filled, start = [], 0
    for curve in curves:
        own = slice(start, start := start + len(curve.values) * (3 if curve.period else 1))
        if slopes[own].any():
            values = slopes[own].reshape(-1, len(curve.values)) @ curve.values
            values[0] -= slopes[own] @ means[own]
            filled.append(curve._replace(values=values))
    return tuple(filled)
