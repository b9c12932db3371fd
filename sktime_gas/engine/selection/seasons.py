"""Initial seasonal states from a classical decomposition, shrunk by how noisy it is."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.signal import least_squares, moving_average, noisy_signal, sketch
from sktime_gas.engine.model.structure import Season, Spec

_EARLY_CYCLES = 3
_MOST_ROWS = 20_000


class Pattern(NamedTuple):
    """One season's initial states, and the share of the raw estimate that survived shrinking."""

    states: Array
    strength: float


def seasonal_patterns(spec: Spec, y: Array, X: Array) -> list[Pattern]:
    """Return a pattern for each of the model's seasons, on its leading parameter's link scale."""
    y, X = y[:_MOST_ROWS], X[:_MOST_ROWS]
    signal = noisy_signal(spec, y, sample_of(spec, y, X).guess)
    if signal is None:
        return [Pattern(np.zeros(len(season.state_names)), 0.0) for season in spec.seasons]
    if spec.regressors:
        signal = signal - X @ sketch(spec, signal, X).beta
    patterns = []
    for season in spec.seasons:
        basis = season.basis(np.arange(len(y)))
        overall = _shrunk(basis, _detrended(signal, season))
        signal = signal - basis @ overall.states
        # The filter starts at the first row, so a pattern that has changed needs its early form.
        early = int(_EARLY_CYCLES * season.period)
        if len(y) >= early + season.period:
            change = _shrunk(basis[:early], _detrended(signal, season)[:early])
            overall = Pattern(
                overall.states + change.states, max(overall.strength, change.strength)
            )
        patterns.append(overall)
    return patterns


def _detrended(signal: Array, season: Season) -> Array:
    if len(signal) >= 2 * season.period + 4:
        return signal - moving_average(signal, season.period)
    line = np.column_stack([np.ones(len(signal)), np.arange(len(signal))]).astype(float)
    return signal - line @ least_squares(line, signal)


def _shrunk(basis: Array, values: Array) -> Pattern:
    """Regress with outliers pulled in, then shrink toward zero as James and Stein do."""
    seen = np.isfinite(values)
    basis, values, p = basis[seen], values[seen], basis.shape[1]
    if len(values) <= p + 1:
        return Pattern(np.zeros(p), 0.0)
    values = values - values.mean()
    fitted = basis @ least_squares(basis, values)
    reach = 4.5 * np.median(np.abs(values - fitted)) * np.sqrt(len(values) / (len(values) - p))
    values = fitted + np.clip(values - fitted, -reach, reach)
    states = least_squares(basis, values)
    fitted = basis @ states
    noise, explained = np.sum((values - fitted) ** 2) / (len(values) - p - 1), np.sum(fitted**2)
    strength = max(0.0, 1 - p * noise / explained) if explained > 0 else 0.0
    return Pattern(strength * states, float(strength))
