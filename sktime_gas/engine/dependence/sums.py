"""The distribution of a weighted sum of series, from its scenarios."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.forecasting.marginals.empirical import Empirical

_KERNEL_FREEDOM = 4.0  # a t kernel, so that an outcome beyond every draw keeps a finite score


def marginal_of(draws: Array, infinite_tails: Mask | None = None) -> Empirical:
    """Return the law of draws (steps by paths). `infinite_tails` says which tails have no mean."""
    tails = None if infinite_tails is None else np.tile(infinite_tails, (len(draws), 1))
    return Empirical(draws, bool(np.all(draws == np.rint(draws))), tails)


def log_density(marginal: Empirical, outcomes: Array) -> Array:
    """Return a kernel estimate of the log density at each outcome, or of the mass for counts."""
    low, high = marginal.ppf(np.array([[0.25, 0.75]])).T
    spread = np.where(high > low, (high - low) / 1.35, np.sqrt(marginal.var()))
    width = (0.5 * marginal.draws.shape[1] ** -0.2 * spread)[:, None]
    width = np.where(width > 0, width, 1e-12)
    distance, nu = np.abs(marginal.draws - outcomes[:, None]), _KERNEL_FREEDOM
    if marginal.discrete:
        near, far = (special.stdtr(nu, (edge - distance) / width) for edge in (0.5, -0.5))
        return np.log((near - far).mean(axis=1).clip(1e-300))
    heights = (1 + (distance / width) ** 2 / nu) ** (-(nu + 1) / 2) / width
    return np.log(heights.mean(axis=1) / (np.sqrt(nu) * special.beta(nu / 2, 0.5)))
