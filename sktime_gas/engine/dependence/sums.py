"""What scenarios say about a sum of series. Each function takes draws as steps by paths."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import warn

_KERNEL_FREEDOM = 4.0  # a t kernel, so that an outcome beyond every draw keeps a finite score


def _is_whole(draws: Array) -> bool:
    return bool(np.all(draws == np.rint(draws)))


def quantiles(draws: Array, levels: list[float]) -> Array:
    """Return one column for each level. A sum of counts has whole quantiles."""
    return np.quantile(
        draws, levels, axis=1, method="inverted_cdf" if _is_whole(draws) else "linear"
    ).T


def shortfall(draws: Array, levels: list[float], endless: Array) -> Array:
    """Return the mean beyond each level's quantile: below it if the level is at most a half.

    `endless` has, for the lower tail and the upper, an infinity if it has no mean, and else 0.
    """
    ordered, n = np.sort(draws, axis=1), draws.shape[1]
    below = np.clip(np.array(levels) * n - np.arange(n)[:, None], 0, 1)
    shares = np.where(np.array(levels) <= 0.5, below, 1 - below)
    absent = np.where(np.array(levels) <= 0.5, endless[0], endless[1])
    if absent.any():
        warn(
            "The expected shortfall does not exist, because the fitted tails of a series are too "
            "heavy, and is given as infinite. Use the value at risk instead."
        )
    return ordered @ shares / shares.sum(axis=0) + absent


def log_density(draws: Array, outcomes: Array) -> Array:
    """Return a kernel estimate of the log density at each outcome, or of the mass for counts."""
    low, high = np.quantile(draws, [0.25, 0.75], axis=1)
    spread = np.where(high > low, (high - low) / 1.35, draws.std(axis=1))
    width = (0.5 * draws.shape[1] ** -0.2 * spread).clip(1e-12)[:, None]
    distance, nu = np.abs(draws - outcomes[:, None]), _KERNEL_FREEDOM
    if _is_whole(draws):
        near, far = (special.stdtr(nu, (edge - distance) / width) for edge in (0.5, -0.5))
        return np.log((near - far).mean(axis=1).clip(1e-300))
    heights = (1 + (distance / width) ** 2 / nu) ** (-(nu + 1) / 2) / width
    return np.log(heights.mean(axis=1) / (np.sqrt(nu) * special.beta(nu / 2, 0.5)))
