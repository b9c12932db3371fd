"""The distribution of a weighted sum of series, from its scenarios."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.forecasting.marginals.empirical import Empirical

_KERNEL_NU = 4.0  # a t kernel, so that an outcome beyond every draw keeps a finite score


def marginal_of(draws: Array, infinite_tails: Mask | None = None) -> Empirical:
    """Return the distribution of draws, steps by paths. An infinite tail is one without a mean."""
    tails = None if infinite_tails is None else np.tile(infinite_tails, (len(draws), 1))
    return Empirical(draws, bool(np.all(draws == np.rint(draws))), tails)


def log_density(marginal: Empirical, outcomes: Array) -> Array:
    """Return a kernel estimate of the log density at each outcome, or of the mass for counts.

    The density is the mean of K((outcome - draw) / h) / h over n draws, for a t kernel K. The
    bandwidth h is 0.5 n^(-1/5) IQR / 1.35, a narrower form of Silverman's rule. A count's mass is
    that density's integral over the half unit on either side.
    """
    low, high = marginal.ppf(np.array([[0.25, 0.75]])).T
    spread = np.where(high > low, (high - low) / 1.35, np.sqrt(marginal.var()))
    bandwidth = (0.5 * marginal.draws.shape[1] ** -0.2 * spread)[:, None]
    bandwidth = np.where(bandwidth > 0, bandwidth, 1e-12)
    distance, nu = np.abs(marginal.draws - outcomes[:, None]), _KERNEL_NU
    if marginal.discrete:
        near, far = (special.stdtr(nu, (edge - distance) / bandwidth) for edge in (0.5, -0.5))
        return np.log((near - far).mean(axis=1).clip(1e-300))
    densities = (1 + (distance / bandwidth) ** 2 / nu) ** (-(nu + 1) / 2) / bandwidth
    return np.log(densities.mean(axis=1) / (np.sqrt(nu) * special.beta(nu / 2, 0.5)))
