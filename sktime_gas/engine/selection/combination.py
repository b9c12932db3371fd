"""Combines location candidates: a weighted mean of their centres, calibrated on its errors."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Calibration
from sktime_gas.engine.forecasting.shock_free import carried_variance
from sktime_gas.engine.forecasting.transforms import Transform
from sktime_gas.engine.selection.cross_validation import LEVELS, SearchData, pinball
from sktime_gas.engine.selection.data_types import winsorized
from sktime_gas.engine.selection.tuning import Candidate

_UNIT_QUANTILES = special.stdtrit(6, LEVELS) / 0.92  # quantiles of errors whose mean size is 1
_BY_LOSS, _BY_ONE_STEP = 0.6, 0.5  # how much each kind of evidence counts in the weights
_MOST_EFFECTIVE_SIZE, _MOST_ONE_STEP = 10.0, 2.0  # where more evidence stops sharpening them
_LOGS_LOG_PRIOR = 0.2  # in favour of the log transform
_PRIOR_ROWS = 200  # the priors were learnt on short series, and say less of longer ones
_SMALLEST_WEIGHT = 0.03
_CLEAR_OF_ZERO = 2.0  # scales
KNOT_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
# Prior sample sizes of the width, its growth, one step's width and the errors' quantiles.
_WIDTH_N, _GROWTH_N, _STEP_N, _QUANTILES_N = 6.0, 15.0, 150.0, 80.0
_PEAKEDNESS = np.array([1.1, 1, 0.87, 0.87, 1, 1.1])  # errors are more peaked than a model's
_PRIOR_LOG_FACTOR = 0.08  # the prior mean of the log of the factor on a model's scale
_OPTIMISM, _OPTIMISM_IF_FEW, _OPTIMISM_OF_REGRESSORS = 0.06, 0.5, 0.1


class Combination(NamedTuple):
    """Candidates with their losses and weights, and calibrations for those that may draw paths."""

    candidates: list[Candidate]
    losses: Array
    weights: Array
    calibrations: dict[int, Calibration]
    leader: int
    f: Array  # by origin and step: the centre and the scale, on the leader's link scale

    def quantiles(self, levels: Array) -> Array:
        """Return the cross-validated forecasts of y, by origin, step and level."""
        knots = self.calibrations[self.leader].knots[1]
        standard = np.interp(special.ndtri(levels), special.ndtri(KNOT_LEVELS), knots)
        centre, scale = self.f[..., None]
        return self.candidates[self.leader].transform.inverse(centre + scale * standard)


def log_weights_from_losses(losses: Array, effective_size: float, convexity: float = 0.0) -> Array:
    """Return log weights, sharper in a larger sample. `convexity` adds to wide gaps."""
    least = losses.min()
    evidence = _BY_LOSS * effective_size / np.sqrt(1 + effective_size / _MOST_EFFECTIVE_SIZE)
    gap = np.log(losses + 1e-300) - np.log(least + 1e-300)
    return -evidence * gap * (1 + convexity * gap)


def normalised(log_weights: Array, combine: bool) -> Array:
    """Return weights that sum to 1, without those too small to be worth a model's time."""
    weights = np.exp(log_weights - log_weights.max())
    weights[weights < min(_SMALLEST_WEIGHT * weights.sum(), 1)] = 0.0
    if combine:
        return weights / weights.sum()
    return 1.0 * (np.arange(len(weights)) == weights.argmax())


def combine_candidates(data: SearchData, candidates: list[Candidate], combine: bool) -> Combination:
    """Weigh the candidates by their pinball loss, and calibrate the best on each scale."""
    splits, groups = data.splits, dict[Transform, list[int]]()
    for i, candidate in enumerate(candidates):
        groups.setdefault(candidate.transform, []).append(i)
    targets = {t: winsorized(t.target(data.y))[splits.rows] for t in groups}
    outcomes = np.where(np.isfinite(sum(targets.values())), data.outcomes, np.nan)
    weights, effective_size = splits.weights_for(outcomes)
    losses, centres = [], []
    for transform, group in groups.items():
        mu, log_variance, _ = np.array([candidates[i].f for i in group]).transpose(1, 2, 3, 0)
        sigma = np.exp(log_variance / 2)
        sizes = np.fmin(np.abs(targets[transform][..., None] - mu) / sigma, 1e6)
        by_step = np.einsum("os,osc->sc", weights, sizes) / (weights.sum(axis=0)[:, None] + 1e-300)
        quantiles = transform.inverse(
            mu[..., None] + (sigma * by_step)[..., None] * _UNIT_QUANTILES
        )
        losses.append(np.fmin(pinball(quantiles, outcomes, weights), 1e300))
        centres.append(transform.inverse(mu))
    loss, one_step = np.concatenate(losses), np.array([c.one_step for c in candidates])
    on_logs = np.array([c.transform.scale == "log" for c in candidates])
    priors = np.array([c.dynamics.log_prior for c in candidates]) + _LOGS_LOG_PRIOR * on_logs
    priors *= min(1.0, _PRIOR_ROWS / len(data.y))
    log_ratio = (one_step - one_step.max()) * _BY_ONE_STEP
    log_weights = log_weights_from_losses(loss, effective_size) + priors
    log_weights += np.expm1(log_ratio / _MOST_ONE_STEP) * _MOST_ONE_STEP
    shares = normalised(log_weights, combine)
    centre = np.concatenate(centres, axis=-1)[..., shares > 0] @ shares[shares > 0]
    best = [max(group, key=log_weights.__getitem__) for group in groups.values()]
    leader = best[int(np.argmax([shares[group].sum() for group in groups.values()]))]

    @cache
    def calibrated(i: int) -> tuple[Calibration, Array]:
        return _calibrate(data, candidates[i], centre, targets[candidates[i].transform])

    logs = [i for i in best if on_logs[i] and candidates[i].transform.amounts]
    f = calibrated(leader)[1]
    if logs and not on_logs[leader] and np.median(f[0] / f[1]) < _CLEAR_OF_ZERO:
        leader = logs[0]  # amounts drawn on any other scale would pile up at their floor
    # On the identity scale, a fallback can take any value that an update brings.
    fallbacks = [i for i in best if candidates[i].transform.scale == "identity"]
    calibrations = {i: calibrated(i)[0] for i in (leader, *fallbacks)}
    return Combination(candidates, loss, shares, calibrations, leader, calibrated(leader)[1])


def _calibrate(
    data: SearchData, candidate: Candidate, centre: Array, targets: Array
) -> tuple[Calibration, Array]:
    """Compare the centre's errors with the widths that the candidate expected, step by step."""
    steps, transform = data.splits.steps, candidate.transform
    mu, log_variance, log_nu = candidate.f
    weights, effective_size = data.splits.weights_for(targets)
    centre = transform.forward(centre)
    centre = np.where(np.isfinite(centre), centre, mu)
    growth = np.sqrt(1 + carried_variance(candidate.model, int(steps[-1])).cumsum()[steps - 1])
    scale, nu = np.exp(log_variance / 2) * growth, np.exp(log_nu[0, 0])
    errors = np.where(weights > 0, (targets - centre) / scale, 0.0)
    theoretical = special.stdtrit(nu, KNOT_LEVELS)
    # Sizes are capped, so that a rare outlier cannot widen every interval.
    sizes, by_step = np.abs(errors), weights.sum(axis=0) + 1e-300
    mean_size = (weights * np.minimum(sizes, 5 * growth)).sum(axis=0) / by_step
    mean_size = (weights * np.minimum(sizes, 3 * mean_size)).sum(axis=0) / by_step
    observed = np.log(np.maximum(mean_size / (0.78 + 0.55 / nu), 1e-3))
    # Near steps have more independent errors than far ones.
    counts = effective_size * by_step * np.sqrt((0.5 + steps[-1] / 2) / steps)
    basis = np.column_stack([np.ones(len(steps)), np.log(steps) - 1])
    gram = basis.T * counts @ basis + np.diag([_WIDTH_N, _GROWTH_N])
    # A trend that was estimated on few rows has a larger error with every step.
    grid = np.r_[steps, steps[-1] * np.array([2, 4, 16])]
    prior_on_grid = _PRIOR_LOG_FACTOR + np.log1p((grid - 1) / len(data.y)) / 2
    prior_mean = prior_on_grid[: len(steps)]
    line = prior_mean + basis @ np.linalg.solve(gram, basis.T * counts @ (observed - prior_mean))
    log_factor = line + (observed - line) * counts * len(steps) / (counts * len(steps) + _STEP_N)
    standard = (errors / np.exp(log_factor)).ravel()
    order = np.argsort(standard)
    empirical = np.interp(KNOT_LEVELS, weights.ravel()[order].cumsum(), standard[order])
    data_weight = effective_size / (effective_size + _QUANTILES_N)
    gaps = data_weight * np.diff(empirical) + (1 - data_weight) * np.diff(theoretical) * _PEAKEDNESS
    knots = np.array([theoretical, np.r_[0, gaps.cumsum()] - gaps[:3].sum()])
    # The same errors chose the gains and weights, so new ones will be a little larger.
    extended = np.r_[log_factor, log_factor[-1] - prior_mean[-1] + prior_on_grid[len(steps) :]]
    optimism = _OPTIMISM + _OPTIMISM_IF_FEW / (effective_size + 1)
    optimism += _OPTIMISM_OF_REGRESSORS * bool(transform.effects and transform.effects.splines)
    calibration = Calibration(grid * 1.0, extended + optimism, knots)
    return calibration, np.array([centre, scale * np.exp(log_factor)])
