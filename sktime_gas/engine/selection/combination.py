"""Combines location candidates: one centre from all, and widths from its errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Calibration
from sktime_gas.engine.forecasting.shock_free import carried_variance
from sktime_gas.engine.selection.cross_validation import LEVELS, SearchData, pinball
from sktime_gas.engine.selection.data_types import winsorized
from sktime_gas.engine.selection.tuning import Candidate

_TYPICAL = special.stdtrit(6, LEVELS) / 0.92  # quantiles of errors whose mean size is 1
_BY_LOSS, _BY_ONE_STEP = 0.6, 0.5  # how much each kind of evidence counts in the weights
_MOST_EFFECTIVE_SIZE, _MOST_ONE_STEP = 10.0, 2.0  # where more evidence stops sharpening them
_LOG_PRIOR = 0.2
_PRIOR_ROWS = 200  # the priors were learnt on short series, and say less of longer ones
_SMALLEST_WEIGHT = 0.03
_CLEAR_OF_ZERO = 2.0  # scales
KNOT_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
# How many errors it takes to move the width, its growth, one step's width and the shape half way.
_WIDTH_PRIOR, _GROWTH_PRIOR, _STEP_PRIOR, _SHAPE_PRIOR = 6.0, 15.0, 150.0, 80.0
_PEAKED = np.array([1.1, 1, 0.87, 0.87, 1, 1.1])  # errors are usually more peaked than a model's
_USUAL_STRETCH = 0.08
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
        """Return the team's trial forecasts of y, by origin, step and level."""
        standard = np.interp(
            special.ndtri(levels),
            special.ndtri(KNOT_LEVELS),
            self.calibrations[self.leader].knots[1],
        )
        return self.candidates[self.leader].transform.inverse(
            self.f[0, ..., None] + self.f[1, ..., None] * standard
        )


def log_weights_from_losses(losses: Array, effective_size: float, wary: float = 0.0) -> Array:
    """Return log weights, sharper the more trials there were. `wary` adds to wide gaps."""
    least = losses.min()
    evidence = _BY_LOSS * effective_size / np.sqrt(1 + effective_size / _MOST_EFFECTIVE_SIZE)
    gap = np.log(losses + 1e-300) - np.log(least + 1e-300)
    return -evidence * gap * (1 + wary * gap)


def normalised(log_weights: Array, combine: bool) -> Array:
    """Return weights that sum to 1, without those too small to be worth a model's time."""
    weights = np.exp(log_weights - log_weights.max())
    weights[weights < min(_SMALLEST_WEIGHT * weights.sum(), 1)] = 0.0
    return (
        weights / weights.sum() if combine else 1.0 * (np.arange(len(weights)) == weights.argmax())
    )


def combine_candidates(data: SearchData, candidates: list[Candidate], combine: bool) -> Combination:
    """Weigh the candidates by their pinball loss, and calibrate the best on each scale."""
    splits = data.splits
    transforms = list(dict.fromkeys(candidate.transform for candidate in candidates))
    targets = {
        transform: winsorized(transform.target(data.y))[splits.rows] for transform in transforms
    }
    outcomes = np.where(np.isfinite(sum(targets.values())), data.outcomes, np.nan)
    weights, effective_size = splits.among(outcomes)
    losses, centres = [], []
    for transform in transforms:
        mu, log_variance, _ = np.array(
            [e.f for e in candidates if e.transform is transform]
        ).transpose(1, 2, 3, 0)
        sigma = np.exp(log_variance / 2)
        sizes = np.fmin(np.abs(targets[transform][..., None] - mu) / sigma, 1e6)
        by_step = np.einsum("os,osc->sc", weights, sizes) / (weights.sum(axis=0)[:, None] + 1e-300)
        quantiles = transform.inverse(mu[..., None] + (sigma * by_step)[..., None] * _TYPICAL)
        losses.append(np.fmin(pinball(quantiles, outcomes, weights), 1e300))
        centres.append(transform.inverse(mu))
    loss, one_step = (
        np.concatenate(losses),
        np.array([candidate.one_step for candidate in candidates]),
    )
    priors = np.array(
        [e.shape.log_prior + _LOG_PRIOR * (e.transform.scale == "log") for e in candidates]
    )
    priors *= min(1.0, _PRIOR_ROWS / len(data.y))
    fit = (one_step - one_step.max()) * _BY_ONE_STEP
    shares = normalised(
        log_weights := log_weights_from_losses(loss, effective_size)
        + priors
        + np.expm1(fit / _MOST_ONE_STEP) * _MOST_ONE_STEP,
        combine,
    )
    every = np.concatenate(centres, axis=-1)
    centre = every[..., shares > 0] @ shares[shares > 0]
    groups = [
        [i for i, candidate in enumerate(candidates) if candidate.transform is transform]
        for transform in transforms
    ]
    best = [max(group, key=log_weights.__getitem__) for group in groups]
    leader = best[int(np.argmax([shares[group].sum() for group in groups]))]
    calibration, f = calibrate(
        data, candidates[leader], centre, targets[candidates[leader].transform]
    )
    logs = [
        i
        for i in best
        if candidates[i].transform.scale == "log" and candidates[i].transform.amounts
    ]
    if (
        logs
        and candidates[leader].transform.scale != "log"
        and np.median(f[0] / f[1]) < _CLEAR_OF_ZERO
    ):
        # Amounts drawn on any other scale would pile up at their floor.
        transform = candidates[leader := logs[0]].transform
        calibration, f = calibrate(data, candidates[leader], centre, targets[transform])
    calibrations = {leader: calibration}
    for i in best:  # on the identity scale, an understudy can take any value that an update brings
        if i != leader and candidates[i].transform.scale == "identity":
            calibrations[i] = calibrate(
                data, candidates[i], centre, targets[candidates[i].transform]
            )[0]
    return Combination(candidates, loss, shares, calibrations, leader, f)


def calibrate(
    data: SearchData, candidate: Candidate, centre: Array, targets: Array
) -> tuple[Calibration, Array]:
    """Compare the centre's errors with the widths that the candidate expected, step by step."""
    steps, (mu, log_variance, log_nu), transform = (
        data.splits.course.steps,
        candidate.f,
        candidate.transform,
    )
    weights, effective_size = data.splits.among(targets)
    centre = transform.forward(centre)
    centre = np.where(np.isfinite(centre), centre, mu)
    growth = np.sqrt(1 + carried_variance(candidate.model, int(steps[-1])).cumsum()[steps - 1])
    scale, nu = np.exp(log_variance / 2) * growth, np.exp(log_nu[0, 0])
    errors = np.where(weights > 0, (targets - centre) / scale, 0.0)
    model = special.stdtrit(nu, KNOT_LEVELS)
    # Sizes are capped, so that a rare outlier cannot widen every interval.
    sizes, by_step = np.abs(errors), weights.sum(axis=0) + 1e-300
    usual = (weights * np.minimum(sizes, 5 * growth)).sum(axis=0) / by_step
    usual = (weights * np.minimum(sizes, 3 * usual)).sum(axis=0) / by_step
    observed = np.log(np.maximum(usual / (0.78 + 0.55 / nu), 1e-3))
    # Near steps have more independent errors than far ones.
    counts = effective_size * by_step * np.sqrt((0.5 + steps[-1] / 2) / steps)
    basis = np.column_stack([np.ones(len(steps)), np.log(steps) - 1])
    gram = basis.T * counts @ basis + np.diag([_WIDTH_PRIOR, _GROWTH_PRIOR])
    # A trend that was estimated on few rows goes further astray with every step.
    reach = np.r_[steps, steps[-1] * np.array([2, 4, 16])]
    doubt = _USUAL_STRETCH + np.log1p((reach - 1) / len(data.y)) / 2
    guess = doubt[: len(steps)]
    line = guess + basis @ np.linalg.solve(gram, basis.T * counts @ (observed - guess))
    log_stretch = line + (observed - line) * counts * len(steps) / (
        counts * len(steps) + _STEP_PRIOR
    )
    standard = (errors / np.exp(log_stretch)).ravel()
    order = np.argsort(standard)
    found = np.interp(KNOT_LEVELS, weights.ravel()[order].cumsum(), standard[order])
    trust = effective_size / (effective_size + _SHAPE_PRIOR)
    gaps = trust * np.diff(found) + (1 - trust) * np.diff(model) * _PEAKED
    knots = np.array([model, np.r_[0, gaps.cumsum()] - gaps[:3].sum()])
    # The same errors chose the gains and weights, so new ones will be a little larger.
    onward = np.r_[log_stretch, log_stretch[-1] - guess[-1] + doubt[len(steps) :]]
    optimism = _OPTIMISM + _OPTIMISM_IF_FEW / (effective_size + 1)
    optimism += _OPTIMISM_OF_REGRESSORS * bool(transform.effects and transform.effects.splines)
    calibration = Calibration(reach * 1.0, onward + optimism, knots)
    return calibration, np.array([centre, scale * np.exp(log_stretch)])
