"""Walks a portfolio through new rows, forecasting each from the rows before it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.dependence import sums
from sktime_gas.engine.messages import holding_warnings, warn
from sktime_gas.tables.dependence import Dependence, known_targets, latest, new_stamps
from sktime_gas.tables.panel import Key
from sktime_gas.tables.progress import progress
from sktime_gas.tables.rolling import Rolled, Walk
from sktime_gas.tables.times import Labelled, Times
from sktime_gas.tables.totals import Scenarios


def roll_portfolio(
    now: Scenarios,
    kind: str,
    walk: Walk,
    weights: Mapping[Key, float],
    y: pd.DataFrame,
    X: pd.DataFrame | None,
) -> Rolled:
    """Return the forecasts of the weighted sum at y's rows after the cutoff.

    `kind` is the copula that a refit asks for.
    """
    last, targets = latest(now.panel), known_targets(now.panel, y)
    calendar, rows = last.calendar.including(stamps := new_stamps(now.panel, targets))
    outcomes = _weighted_sum(targets, weights, stamps, calendar.dtype)
    known = y.index.droplevel(-1).isin({key[0] for key in targets}) if y.index.nlevels > 1 else True
    y_stamps = calendar.stamps_of(Times.of(y.index.get_level_values(-1)), "y")
    blocks, pairs, fitted = [], [], last.track.end - 1
    endless = now.endless(weights)
    with (
        holding_warnings() as messages,
        progress(len(rows), "Rolling forecasts", "rows") as advance,
    ):
        for origin, row, stamp in zip([fitted, *rows[:-1]], rows, stamps, strict=True):
            # A period that y leaves out is a cutoff too, with nothing new to learn at it.
            for cutoff in range(origin, row):
                wanted = np.flatnonzero(np.isin(rows, cutoff + walk.steps))
                if len(wanted):
                    describe = partial(_describe, walk.levels, endless, outcomes[wanted])
                    ahead = now.at(rows[wanted] - origin)
                    blocks += ahead.totals({(): weights}, False, describe)[1]
                    pairs += [(cutoff, target) for target in rows[wanted]]
            if row < rows[-1]:
                every = walk.refit_every
                refit = bool(every and (row - fitted) // every > (origin - fitted) // every)
                news = y[known & (y_stamps == stamp)]
                panel = now.panel.updated(news, X, walk.recipe if refit else None, now.on)
                if refit:
                    old = now.dependence
                    moved = Dependence.fit(panel, kind, old.dynamic, old.copula.seed, now.on)
                else:
                    moved = now.dependence.moved(now.panel, panel, now.on)
                now = replace(now, panel=panel, dependence=moved)
                endless = now.endless(weights) if refit else endless
            advance(1)
    for message in dict.fromkeys(messages):
        warn(message)
    if not pairs:
        raise ValueError(f"y has no row at step {walk.steps[0]} or later after the cutoff.")
    cutoffs, ends = np.array(pairs).T
    table = np.column_stack([ends - cutoffs, np.vstack(blocks)])
    times = [calendar.times(calendar.stamps_at(at)) for at in (ends, cutoffs)]
    return Rolled(Labelled(times[0], table), times[1])


def _weighted_sum(
    targets: Mapping[Key, Labelled], weights: Mapping[Key, float], stamps: IntArray, dtype: object
) -> Array:
    """Return the portfolio's outcomes, which are NaN where any of its series is missing."""
    total = np.zeros(len(stamps))
    for key, weight in weights.items():
        values = np.full(len(stamps), np.nan)
        if key in targets:
            own = targets[key].time.stamps_as(dtype, "y")
            values[np.isin(stamps, own)] = targets[key].values[own >= stamps[0]]
        total += weight * values
    return total


def _describe(levels: list[float], endless: Array, outcomes: Array, draws: Array) -> Array:
    tails = sums.quantiles(draws, levels), sums.shortfall(draws, levels, endless)
    with np.errstate(invalid="ignore"):
        mean = draws.mean(axis=1) + endless.sum()
    return np.column_stack([outcomes, mean, *tails, sums.log_density(draws, outcomes)])
