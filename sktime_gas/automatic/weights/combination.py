"""Combines location candidates: a weighted mean of their centres, calibrated on its errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates.fitting import BREAKS_DOWN, Candidates, ModelClass
from sktime_gas.automatic.forecasting.maps import skewed
from sktime_gas.automatic.series.cross_validation import LEVEL_AXIS, pinball, weighted_sums
from sktime_gas.automatic.weights.calibration import (
    Calibrations,
    calibrate,
    on_grid,
    step_grid,
    variance_growth,
)
from sktime_gas.automatic.weights.weighting import log_weights, normalised
from sktime_gas.engine.arrays import Array, IntArray

_NO_PRIOR = 1e-9


def unit_quantiles(levels: Array) -> Array:
    """Return the quantiles of errors whose mean size is 1, taken to be logistic."""
    return special.logit(levels) / np.log(4)


class Drawer(NamedTuple):
    """The best candidate on one scale, which may draw a combination's paths, or -1 if none can."""

    model_class: ModelClass
    candidate: IntArray
    centre: Array  # the combination's, on that scale
    calibrations: Calibrations

    @property
    def skew(self) -> float:
        """How much the errors above the centre are drawn in, which the log would make too large."""
        return defaults.LOG_SKEW if self.model_class.transforms[0].scale == "log" else 0.0

    def quantiles(self, levels: Array) -> Array:
        errors = self.calibrations.sizes[:, None] * unit_quantiles(levels)
        return self.model_class.to_y(self.centre + skewed(errors, self.skew))


class Combination(NamedTuple):
    """Weights and losses of shape (S, M), and the position of the drawer that leads each series."""

    weights: Array
    step_weights: Array  # on the grid of the calibrations
    losses: Array
    drawers: list[Drawer]
    leader: IntArray

    def quantiles(self, levels: Array) -> Array:
        """Return the cross-validated quantiles of y."""
        result = np.zeros(1)
        for number in np.unique(self.leader).tolist():
            leads = (self.leader == number)[:, None, None, None]
            result = np.where(leads, self.drawers[number].quantiles(levels), result)
        return result


def combine_centres(candidates: list[Candidates], combine: bool) -> Combination:
    """Average the candidates' centres, and find the distribution of the errors around that average.

    1. Each candidate gets logistic quantiles as wide as its own errors, so that its pinball loss
       judges its centre and its volatility, and not its calibration.
    2. The losses give weights at each step. The centre is the weighted mean, in y's units.
    3. On each scale of y, the best candidate lends its volatility, and is calibrated on that
       centre.
    4. The scale whose quantiles then have the least loss leads, and draws the paths.
    """
    group, series = candidates[0].model_class.group, np.arange(len(candidates[0].coef))
    splits, grid = group.splits, step_grid(group.splits.steps)
    targets = [splits.held_out(found.model_class.target) for found in candidates]
    outcomes = np.where(np.isfinite(sum(targets)), group.outcomes, np.nan)
    weights, n_errors = splits.weights_for(outcomes)
    sigmas, by_step, growths = list[Array](), list[Array](), list[Array]()
    for found, target in zip(candidates, targets, strict=True):
        # The long autoregression follows the dynamics of its class, and borrows their volatility.
        structural = bool(found.spec.with_components)
        sigmas.append(np.exp(found.f[1] / 2) if structural else sigmas[-1][:, :1])
        growths.append(variance_growth(found, grid) if structural else 0 * growths[-1][:, :1])
        sizes = weighted_sums(np.abs(target[:, None] - found.f[0]) / sigmas[-1], weights)
        scale = sigmas[-1] * (sizes / (weights.sum(axis=1)[:, None] + 1e-300))[:, :, None]
        quantiles = found.f[0] + scale * unit_quantiles(LEVEL_AXIS)
        own = pinball(found.model_class.to_y(quantiles), outcomes, weights)
        found.notes[~np.isfinite(own).all(axis=2) & (found.notes == "")] = BREAKS_DOWN
        by_step.append(np.where((found.notes == "")[..., None], own, np.inf))
    losses, growth = np.concatenate(by_step, axis=1), np.concatenate(growths, axis=1)
    classes = [found.model_class for found in candidates for _ in found.dynamics]
    scales = np.array([model_class.transforms[0].scale for model_class in classes])
    priors = np.array([d.weight for found in candidates for d in found.dynamics])
    priors = priors * np.where(scales == "log", defaults.LOG_WEIGHT, 1.0)
    if pool := group.pool:
        names = [(found.model_class.name, d.name) for found in candidates for d in found.dynamics]
        priors = pool.prior_weights(names, priors)
    if pool and pool.is_for_young and pool.effects and pool.scale in scales:
        # The pool's effects are exact only on its scale, and a few rows cannot show that.
        priors = np.where(scales == pool.scale, priors, _NO_PRIOR)
    distinct_scales = list(dict.fromkeys(scales.tolist()))
    scale_priors = np.array([priors[scales == name].mean() for name in distinct_scales])
    logs = log_weights(losses, splits.steps, n_errors, priors, defaults.SHARPNESS)
    centres = np.concatenate([found.model_class.to_y(found.f[0]) for found in candidates], axis=1)
    shares = normalised(logs, combine)
    centre = _average(centres, shares[:, :, None])[:, None]
    logs = np.where(growth[..., :1] > 0, logs, -np.inf)
    growth = np.maximum(_average(growth, on_grid(normalised(logs, combine), splits.steps)), 1.0)
    if validated := group.short_histories:
        steps = 1.0 + np.arange(len(validated.sizes))
        beyond = growth / growth[:, [np.searchsorted(grid, steps[-1])]]
        observed = np.interp(grid, steps, (validated.sizes / validated.sizes[0]) ** 2)
        growth = observed * np.maximum(beyond, 1.0)
    logs = logs.mean(axis=2)
    f, drawers = np.concatenate([found.f for found in candidates], axis=2), []
    for scale_name in distinct_scales:
        best = np.where(scales == scale_name, logs, -np.inf).argmax(axis=1)
        model_class = classes[(scales == scale_name).argmax()]
        mu, log_variance, log_nu = f[:, series, best]
        own = model_class.from_y(centre)[:, 0]
        own = np.where(np.isfinite(own), own, mu)
        errors, nu = splits.held_out(model_class.target) - own, np.exp(log_nu[:, 0, 0])
        errors[np.isnan(group.outcomes)] = np.nan
        calibrations = calibrate(
            splits, errors, np.exp(log_variance / 2) * group.widening, nu, growth
        )
        best = np.where((scales[best] == scale_name) & (logs[series, best] > -np.inf), best, -1)
        drawers.append(Drawer(model_class, best, own[:, None], calibrations))
    # The combination takes the shape of its errors from the scale on which that does best.
    quantiles = np.concatenate([drawer.quantiles(LEVEL_AXIS) for drawer in drawers], axis=2)
    own = pinball(quantiles, outcomes, weights)
    own[np.transpose([drawer.candidate < 0 for drawer in drawers])] = np.inf
    leader = log_weights(own, splits.steps, n_errors, scale_priors, defaults.MIXTURE_SHARPNESS)
    leader = leader.mean(axis=2).argmax(axis=1)
    by_candidate = shares.mean(axis=2), on_grid(shares, splits.steps), losses.sum(axis=2)
    return Combination(*by_candidate, drawers, leader)


def _average(values: Array, weights: Array) -> Array:
    return np.where(weights > 0, values * weights, 0.0).sum(axis=1)
