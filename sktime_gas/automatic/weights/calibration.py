"""The one rule for a forecast's width at each step.

It is what the cross-validated errors showed, shrunk toward what the models expected.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates.fitting import Candidates
from sktime_gas.automatic.forecasting.ensemble import Calibration
from sktime_gas.automatic.series.cross_validation import Splits
from sktime_gas.engine.arrays import Array, IntArray

_FAR_STEPS = np.rint(np.r_[2 ** np.arange(0, 8, 0.5), 2 ** np.arange(8, 24, 2)])


class Calibrations(NamedTuple):
    """Each series' `log_factor`, as (S, steps), and what it makes of the past errors."""

    steps: Array
    log_factor: Array
    sizes: Array  # the mean size that the errors should have had, as (S, O, H)

    def of(self, s: int, weights: Array, skew: float) -> Calibration:
        return Calibration(self.steps, self.log_factor[s].copy(), weights, skew)


def on_grid(values: Array, steps: IntArray) -> Array:
    """Interpolate values, whose last axis is the validated steps, at those of `step_grid`."""
    grid = np.log(step_grid(steps))
    return values @ np.array([np.interp(grid, np.log(steps), row) for row in np.eye(len(steps))])


def step_grid(steps: IntArray) -> Array:
    """Return the steps at which widths are kept: the validated ones, and others far beyond."""
    return np.union1d(steps, _FAR_STEPS)


def variance_growth(found: Candidates, grid: Array) -> Array:
    """Return location models' variance on the grid over that at step 1, as (S, M, grid).

    A shock moves the row j + 1 later by
    ``psi[j] = kappa_level + kappa_slope * sum(damping**i, i < j) + A1 * B1**j``. The ratio at step
    h is then ``1 + sum(psi[j]**2, j < h - 1)``.
    """
    stems = "kappa_level", "kappa_slope", "damping", "A1", "B1"
    gains = (found.coefficient(f"{stem}[mu]")[..., None] for stem in stems)
    level, slope, damping, loading, persistence = gains
    lags = np.maximum((grid[1:] + grid[:-1] - 1) / 2, 1) - 1  # the middle of each stretch
    carried = (1 - damping**lags) / np.maximum(1 - damping, 1e-9)
    persistence = np.maximum(persistence, 0.0)  # on its bound, rounding may leave it below
    response = level + slope * carried + loading * persistence**lags
    # A trend that was estimated on few rows has a larger error with every step.
    rows = found.model_class.fold_counts[:, -1, None, None].clip(1)
    if (pool := found.model_class.group.pool) and pool.is_for_young:
        rows = np.maximum(rows, pool.n_rows)
    drifts = np.array([d.trend == "linear" for d in found.dynamics])[:, None]
    added = np.cumsum(response**2 * np.diff(grid), axis=2)
    growth = 1 + np.concatenate([0 * added[..., :1], added], axis=2)
    return growth + (growth - 1) * drifts * grid / rows


def calibrate(
    splits: Splits, errors: Array, sigma: Array, nu: Array, growth: Array
) -> Calibrations:
    """Compare `errors` with those of a t whose scale is ``sigma * sqrt(growth)``.

    At each step h, the log of their mean size over the t's is observed. A line in log h is fitted
    to those by ridge regression toward 0. The errors and `sigma` have
    the shape (S, O, H), `nu` (S,) and `growth` (S, grid).
    """
    steps, grid = splits.steps, step_grid(splits.steps)
    weights, n_errors = splits.weights_for(errors / sigma)
    validated, n_errors = np.searchsorted(grid, steps), n_errors[:, None]
    scale = sigma * np.sqrt(growth[:, None, validated])
    errors = np.where(weights > 0, errors / scale, 0.0)
    expected = np.exp(special.gammaln((nu - 1) / 2) - special.gammaln(nu / 2)) * np.sqrt(nu / np.pi)
    by_step, size = weights.sum(axis=1) + 1e-300, np.full(growth[:, validated].shape, 2.0)
    for _ in range(2):  # a rare outlier must not widen every interval
        limit = defaults.OUTLIER_SCALE * size[:, None]
        size = (weights * np.minimum(np.abs(errors), limit)).sum(axis=1) / by_step
    observed = np.log(np.maximum(size / expected[:, None], 1e-3))
    # Near steps have more independent errors than far ones.
    counts = n_errors * by_step * np.sqrt((1 + steps[-1]) / (2 * steps))
    basis = np.column_stack([np.ones(len(steps)), np.log(steps) - 1])
    weighted = basis.T * counts[:, None]
    ridge = np.diag([defaults.WIDTH_PRIOR_SIZE, defaults.GROWTH_PRIOR_SIZE])
    lines = np.linalg.solve(weighted @ basis + ridge, weighted @ observed[..., None])
    line = (basis @ lines)[:, None, :, 0]
    # The same errors chose the gains and weights, so new ones will be a little larger.
    optimism = np.log(defaults.WIDTH_FACTOR) + defaults.FEW_ERRORS_FACTOR / (n_errors + 1)
    log_factor = np.log(growth) / 2 + on_grid(line, steps)[:, 0] + optimism
    return Calibrations(grid, log_factor, scale * np.exp(line) * expected[:, None, None])
