"""Whole forecasts of y, of masses or densities, that compete under one pinball loss."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.exposed_counts import ExposedCounts
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.kinds import Kind
from sktime_gas.engine.selection.outliers import tempered
from sktime_gas.engine.selection.schedule import LEVELS, pinball
from sktime_gas.engine.selection.teams import Team

_FINE = (np.arange(20) + 0.5) / 20  # the levels that stand for the amounts beside a gate
_SUMMED_COUNTS = 40


class Entrant(NamedTuple):
    """A team or a single candidate, perhaps behind a gate."""

    entries: list[Entry]
    team: Team | None = None
    gate: Entry | None = None
    fit: Fit | None = None  # if the candidate was estimated
    log_prior: float = 0.0

    def loss(self, history: History, kind: Kind) -> float:
        """Return the pinball loss of its trial forecasts."""
        levels = LEVELS if self.gate is None else _FINE
        quantiles = (
            self.team.quantiles(levels) if self.team else _quantiles(self.entries[0], levels)
        )
        if kind.whole:
            quantiles = np.rint(quantiles)
        lower, upper = kind.limits
        quantiles = np.clip(
            quantiles, lower + (lower == 0 and kind.whole and bool(self.gate)), upper
        )
        if self.gate:
            quantiles = _with_zeros(quantiles, special.expit(self.gate.f[0])[..., None])
        loss = pinball(quantiles, history.outcomes, history.schedule.among(history.outcomes)[0])
        return float(loss) if loss < np.inf else 1e300


def _with_zeros(amounts: Array, chance: Array) -> Array:
    negative = chance * (amounts < 0).mean(axis=-1, keepdims=True)
    above = negative + 1 - chance < LEVELS
    level = np.where(above, LEVELS - 1 + chance, LEVELS) / np.maximum(chance, 1e-300)
    place = np.clip(level * len(_FINE), 0, len(_FINE) - 1).astype(np.int64)
    return np.where(above | (negative > LEVELS), np.take_along_axis(amounts, place, axis=-1), 0.0)


def _quantiles(entry: Entry, levels: Array) -> Array:
    family, params = entry.model.spec.family, entry.model.spec.to_natural(entry.f)[..., None]
    if isinstance(family, ExposedCounts):
        return _count_quantiles(params[0] * params[2], float(params[1].flat[0]), levels)
    return family.ppf(levels, *params) + np.zeros((*entry.f.shape[1:], len(levels)))


def _count_quantiles(mean: Array, dispersion: float, levels: Array) -> Array:
    """Add up a negative binomial's first masses, and beyond them take the gamma of like moments."""
    r, enough = 1 / dispersion, int(3 * mean.max() * (1 + dispersion)) + 5
    counts = np.arange(1, min(enough, _SUMMED_COUNTS))
    ratios = np.cumprod((counts - 1 + r) / counts * (mean / (mean + r)), axis=-1)
    zero = np.exp(-r * np.log1p(mean / r))
    below = zero * (1 + np.concatenate([0 * zero, ratios.cumsum(axis=-1)], axis=-1))
    exact = (below[..., None, :] < levels[:, None]).sum(axis=-1)
    ninth = (1 / mean + dispersion) / 9
    rough = np.rint(mean * (1 - ninth + special.ndtri(levels) * np.sqrt(ninth)) ** 3)
    return np.where(exact > len(counts), np.maximum(rough, exact), exact)


def naive_loss(history: History, period: int) -> float:
    """Return the loss of repeating the value a period back, with its own errors as quantiles."""
    schedule, y = history.schedule, tempered(history.y)
    sources = schedule.rows - period * -(-schedule.course.steps // period)
    latest = np.maximum.accumulate(np.where(np.isfinite(y), np.arange(len(y)), 0))
    errors = history.outcomes - y[latest[np.maximum(sources, 0)]]
    weights = schedule.among(errors)[0]
    known = np.maximum((weights > 0).sum(axis=0), 1)
    ordered = np.sort(np.where(weights > 0, np.abs(errors), np.nan), axis=0)
    place = (np.abs(2 * LEVELS - 1) * known[:, None]).astype(np.int64)
    quantiles = np.sign(LEVELS - 0.5) * np.take_along_axis(ordered.T, place, axis=1)
    return float(pinball(np.broadcast_to(quantiles, (*errors.shape, len(LEVELS))), errors, weights))
