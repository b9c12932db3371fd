"""The one rule for a forecast's width at each step, and for the shape of its errors.

Both are what the cross-validated errors showed, shrunk toward what the models expected.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates.fitting import Candidates
from sktime_gas.automatic.forecasting.ensemble import Calibration
from sktime_gas.automatic.pool import Pool
from sktime_gas.automatic.series.cross_validation import Splits
from sktime_gas.engine.arrays import Array, IntArray

_KNOT_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
_FAR_STEPS = np.rint(np.r_[2 ** np.arange(0, 8, 0.5), 2 ** np.arange(8, 24, 2)])


class Calibrations(NamedTuple):
    """Each series' `Calibration`, and the `scales` that it gives the past errors.

    `log_factor` has the shape (S, steps), `knots` (S, 2, knots), `scales` (S, O, H) and `lines` (S,
    2).
    """

    steps: Array
    log_factor: Array
    knots: Array
    scales: Array
    lines: Array  # the log of the errors' size over the expected one, as a line in the log step

    def of(self, s: int, weights: Array) -> Calibration:
        return Calibration(self.steps, self.log_factor[s].copy(), self.knots[s].copy(), weights)

    def errors(self, levels: Array) -> Array:
        """Return the errors' quantiles at levels that broadcast to series, 1, origin and step."""
        scores, wanted = special.ndtri(_KNOT_LEVELS), special.ndtri(levels)
        left = np.searchsorted(scores[1:-1], wanted)
        series, knots = np.arange(len(self.knots))[:, None, None, None], self.knots[:, 1]
        share = (wanted - scores[left]) / np.diff(scores)[left]
        return self.scales[:, None] * (knots[series, left] + share * np.diff(knots)[series, left])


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
    splits: Splits, errors: Array, sigma: Array, nu: Array, growth: Array, pool: Pool | None
) -> Calibrations:
    """Compare `errors` with those of a t whose scale is ``sigma * sqrt(growth)``.

    At each step h, the log of their mean size over the t's is observed. A line in log h is fitted
    to those by ridge regression toward the pool's line, or toward 0. A step's correction lies
    between the line and its own value, by its number of errors. The errors and `sigma` have the
    shape (S, O, H), `nu` (S,) and `growth` (S, grid).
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
    prior_line = pool.width_line if pool else (0.0, 0.0)
    pooled_errors = pool.n_errors if pool else 0.0
    sizes = np.array([defaults.WIDTH_PRIOR_SIZE, defaults.GROWTH_PRIOR_SIZE]) + pooled_errors
    sums = weighted @ observed[..., None] + (sizes * prior_line)[:, None]
    lines = np.linalg.solve(weighted @ basis + np.diag(sizes), sums)
    line = (basis @ lines)[..., 0]
    own = counts * len(steps)
    correction = line + (observed - line) * own / (own + defaults.STEP_PRIOR_SIZE)
    # After a jump, errors are huge only until the scale has grown, and must not count again.
    errors = np.clip(errors, -limit, limit)
    knots = _knots(errors / np.exp(correction[:, None]), weights, n_errors, nu)
    # The same errors chose the gains and weights, so new ones will be a little larger.
    optimism = np.log(defaults.WIDTH_FACTOR) + defaults.FEW_ERRORS_FACTOR / (n_errors + 1)
    log_factor = np.log(growth) / 2 + on_grid(correction[:, None], steps)[:, 0] + optimism
    return Calibrations(grid, log_factor, knots, scale * np.exp(correction[:, None]), lines[..., 0])


def _knots(errors: Array, weights: Array, n_errors: Array, nu: Array) -> Array:
    """Return the t's quantiles and the errors', as (S, 2, knots). The latter are centred on 0.

    The errors' own weighted quantiles count for ``n / (n + SHAPE_PRIOR_SIZE)``, and the t's for the
    rest.
    """
    errors, weights = errors.reshape(len(nu), -1), weights.reshape(len(nu), -1)
    order = np.argsort(errors, axis=1)
    below = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    ranks = (below[:, None] < _KNOT_LEVELS[:, None]).sum(axis=2).clip(max=errors.shape[1] - 1)
    empirical = np.take_along_axis(errors, np.take_along_axis(order, ranks, axis=1), axis=1)
    theoretical = special.stdtrit(nu[:, None], _KNOT_LEVELS)
    share = n_errors / (n_errors + defaults.SHAPE_PRIOR_SIZE)
    shrunk = share * empirical + (1 - share) * theoretical
    return np.stack([theoretical, shrunk - shrunk[:, [len(_KNOT_LEVELS) // 2]]], axis=1)
