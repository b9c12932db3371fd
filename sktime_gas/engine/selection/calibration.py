"""Sets the widths and the shape of a team's forecasts from the errors of its trials."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Calibration
from sktime_gas.engine.forecasting.outlook import carried_variance
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.evidence import History

KNOT_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
# How many errors it takes to move the width, its growth, one step's width and the shape half way.
_WIDTH_PRIOR, _GROWTH_PRIOR, _STEP_PRIOR, _SHAPE_PRIOR = 6.0, 15.0, 150.0, 80.0
_PEAKED = np.array([1.1, 1, 0.87, 0.87, 1, 1.1])  # errors are usually more peaked than a model's
_USUAL_STRETCH = 0.08
_OPTIMISM, _OPTIMISM_IF_FEW, _OPTIMISM_OF_REGRESSORS = 0.06, 0.5, 0.1


def calibrate(
    history: History, entry: Entry, centre: Array, targets: Array
) -> tuple[Calibration, Array]:
    """Compare the centre's errors with the widths that the candidate expected, step by step."""
    steps, (mu, log_variance, log_nu), view = history.schedule.course.steps, entry.f, entry.view
    weights, worth = history.schedule.among(targets)
    centre = view.link.forward(centre)
    centre = np.where(np.isfinite(centre), centre, mu)
    growth = np.sqrt(1 + carried_variance(entry.model, int(steps[-1])).cumsum()[steps - 1])
    scale, nu = np.exp(log_variance / 2) * growth, np.exp(log_nu[0, 0])
    errors = np.where(weights > 0, (targets - centre) / scale, 0.0)
    model = special.stdtrit(nu, KNOT_LEVELS)
    # Sizes are capped, so that a rare outlier cannot widen every interval.
    sizes, by_step = np.abs(errors), weights.sum(axis=0) + 1e-300
    usual = (weights * np.minimum(sizes, 5 * growth)).sum(axis=0) / by_step
    usual = (weights * np.minimum(sizes, 3 * usual)).sum(axis=0) / by_step
    observed = np.log(np.maximum(usual / (0.78 + 0.55 / nu), 1e-3))
    # Near steps have more independent errors than far ones.
    counts = worth * by_step * np.sqrt((0.5 + steps[-1] / 2) / steps)
    basis = np.column_stack([np.ones(len(steps)), np.log(steps) - 1])
    gram = basis.T * counts @ basis + np.diag([_WIDTH_PRIOR, _GROWTH_PRIOR])
    # A trend that was estimated on few rows goes further astray with every step.
    reach = np.r_[steps, steps[-1] * np.array([2, 4, 16])]
    doubt = _USUAL_STRETCH + np.log1p((reach - 1) / len(history.y)) / 2
    guess = doubt[: len(steps)]
    line = guess + basis @ np.linalg.solve(gram, basis.T * counts @ (observed - guess))
    log_stretch = line + (observed - line) * counts * len(steps) / (
        counts * len(steps) + _STEP_PRIOR
    )
    standard = (errors / np.exp(log_stretch)).ravel()
    order = np.argsort(standard)
    found = np.interp(KNOT_LEVELS, weights.ravel()[order].cumsum(), standard[order])
    trust = worth / (worth + _SHAPE_PRIOR)
    gaps = trust * np.diff(found) + (1 - trust) * np.diff(model) * _PEAKED
    knots = np.array([model, np.r_[0, gaps.cumsum()] - gaps[:3].sum()])
    # The same errors chose the gains and weights, so new ones will be a little larger.
    onward = np.r_[log_stretch, log_stretch[-1] - guess[-1] + doubt[len(steps) :]]
    optimism = _OPTIMISM + _OPTIMISM_IF_FEW / (worth + 1)
    optimism += _OPTIMISM_OF_REGRESSORS * bool(view.effects and view.effects.curves)
    calibration = Calibration(reach * 1.0, onward + optimism, knots)
    return calibration, np.array([centre, scale * np.exp(log_stretch)])
