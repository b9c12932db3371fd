"""Finds days that stand out every year or month, such as 25 December or a month's last day.

Among so many candidates few matter, so each day's mean residual is shrunk by the non-negative
garrote, at Donoho and Johnstone's universal threshold.
"""

from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean, local_mean
from sktime_gas.automatic.forecasting.special_days import DAY_RULES, SpecialDays, day_names
from sktime_gas.automatic.series.groups import Cycle, SeriesGroup
from sktime_gas.engine.arrays import Array, IntArray, Mask

_NEIGHBOURS = 15  # rows that give a day's usual level
_POOLED_ROWS = 2  # that the variance of all days counts as, beside a day's own


class DayRule(NamedTuple):
    """A way to name days, with each column's name as a cell of a table by series and name."""

    period: float
    rule: str
    cells: IntArray
    least_evidence: float


def day_rules(group: SeriesGroup, cycles: tuple[Cycle, ...]) -> list[DayRule]:
    """Return the rules that go with the year and the month of daily data."""
    row_days = group.setting.row_days
    working = " working" * (row_days > 1.3)
    by_span = {
        "year": ["date", "nth weekday", "nth last weekday"],
        "month": [f"nth{working} day", f"nth last{working} day"],
    }
    if not 0.9 < row_days < 2:
        return []
    # Series that share their dates share their days' names.
    (walls, positions), series = group.distinct_walls, np.arange(len(group))[:, None]
    rules = []
    for cycle in cycles:
        for rule in by_span.get(cycle.span, ()):
            cells = day_names(rule, walls)[positions] + DAY_RULES[rule] * series
            rules.append(DayRule(cycle.period, rule, cells, cycle.least_evidence))
    return rules


def screen_days(
    rules: list[DayRule], residuals: Array, known: Array | float, cuts: IntArray
) -> tuple[list[SpecialDays], Array]:
    """Return each rule's effects, of shape (S, names), and their sum, of shape (S, cuts, T).

    A day's effect is the mean distance of its `residuals`, of shape (S, T), from their local mean,
    times the garrote's share. `known` is an earlier estimate of the sum, which keeps such days out
    of that local mean. The means at each cut come from the columns before it.
    """
    count, n = residuals.shape
    found: list[SpecialDays] = []
    if not rules:
        return found, np.zeros((count, len(cuts), 1))
    total = np.zeros((count, len(cuts), n))
    seen = np.isfinite(residuals)
    deviations = np.where(seen, residuals - local_mean(residuals - known, _NEIGHBOURS), 0.0)
    noise = known_mean(np.where(seen, deviations - known, np.nan) ** 2)
    shares = [_garrote(rule, len(rules), deviations, seen, noise) for rule in rules]
    # A day with several names goes to the one that explains it best.
    by_row = np.array([share[rule.cells] for rule, share in zip(rules, shares, strict=True)])
    winner, folds = by_row.argmax(axis=0), np.searchsorted(cuts, np.arange(n), "right")
    for number, (rule, share) in enumerate(zip(rules, shares, strict=True)):
        wins = np.bincount(rule.cells[seen], np.where(winner == number, 1, -1)[seen], len(share))
        if not (share := share * (wins > 0)).any():
            continue
        cells, size = (folds * len(share) + rule.cells)[seen], len(cuts) * len(share)
        sums, counts = (
            np.bincount(cells, weights, size).reshape(len(cuts), -1).cumsum(axis=0)
            for weights in ((deviations - total[:, -1])[seen], None)
        )
        values = share * sums / np.maximum(counts, 1)
        total += values[:, rule.cells].swapaxes(0, 1)
        found.append(SpecialDays(rule.period, rule.rule, values[-1].reshape(count, -1)))
    return found, total


def _garrote(rule: DayRule, n_rules: int, deviations: Array, seen: Mask, noise: Array) -> Array:
    """Return the share ``max(1 - threshold / z**2, 0)`` of each day's mean to keep.

    Here z is that mean's t-ratio. The threshold is ``2 * log(number of names tried)`` plus the
    rule's least evidence. A day that was seen only once keeps none.
    """
    names, values = DAY_RULES[rule.rule], deviations[seen]
    counts, sums, squares = (
        np.bincount(rule.cells[seen], weights, names * len(noise)).reshape(-1, names)
        for weights in (None, values, values**2)
    )
    explained = sums**2 / np.maximum(counts, 1)
    variance = (squares - explained + _POOLED_ROWS * noise) / (counts - 1 + _POOLED_ROWS)
    # A few values may agree by chance, so their own variance only counts against them.
    variance = np.maximum(variance, np.median(variance, axis=1, keepdims=True))
    share = 1 - (2 * np.log(names * n_rules) + rule.least_evidence) * variance / explained
    return np.where((counts > 1) & (share > defaults.SMALLEST_WEIGHT), share, 0.0).ravel()
