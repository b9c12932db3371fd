"""The one rule that turns cross-validated losses into weights."""

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.engine.arrays import Array, IntArray


def log_weights(
    losses: Array, steps: IntArray, n_errors: Array, priors: Array, sharpness: float
) -> Array:
    """Return ``log(prior) - sharpness * n_errors**EVIDENCE_POWER * log(relative loss)``.

    The losses and the result have the shape (S, M, H). A relative loss is a candidate's over the
    best one's at that step, averaged with its neighbours. The weight of step g in the average at
    step h is ``exp(-abs(log(g / h)) / STEP_BANDWIDTH) / g**STEP_POWER``.
    """
    best = losses.min(axis=1, keepdims=True)
    floor = 0.1 * best.mean(axis=2, keepdims=True) + 1e-300  # for a step with hardly any loss
    distances = np.abs(np.log(steps[:, None] / steps))
    shares = np.exp(-distances / defaults.STEP_BANDWIDTH) * steps[:, None] ** -defaults.STEP_POWER
    relative = ((losses + floor) / (best + floor)) @ (shares / shares.sum(axis=0))
    evidence = sharpness * n_errors[:, None, None] ** defaults.EVIDENCE_POWER
    logs = np.log(priors)[:, None] - evidence * np.log(relative)
    failed = ~np.isfinite(losses).all(axis=2, keepdims=True)
    return np.where(failed, -np.inf, np.nan_to_num(logs, neginf=-1e300))


def normalised(logs: Array, combine: bool) -> Array:
    """Return weights that sum to 1 at each step, without candidates too light to be worth it."""
    weights = np.nan_to_num(special.softmax(logs, axis=1))
    overall = weights.mean(axis=2, keepdims=True)
    best = np.arange(logs.shape[1])[:, None] == overall.argmax(axis=1, keepdims=True)
    kept = (best | (combine & (overall >= defaults.SMALLEST_WEIGHT))) & (overall > 0)
    weights = (weights + 1e-12) * kept
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
