"""Combines location candidates: one centre from all, and widths from that centre's own errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Calibration
from sktime_gas.engine.forecasting.outlook import carried_variance
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.schedule import LEVELS, pinball

_KNOT_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
_TYPICAL = special.stdtrit(6, LEVELS) / 0.92  # quantiles of errors whose mean size is 1
_BY_LOSS, _BY_ONE_STEP = 0.7, 0.3
_MOST_WORTH = 30.0
_SMALLEST_WEIGHT = 0.025
_WIDTH_PRIOR, _GROWTH_PRIOR, _STEP_PRIOR, _SHAPE_PRIOR = 3.0, 6.0, 40.0, 60.0  # in errors
_CAUTION = 0.5
_WIDER = 0.0
_GUESS = 0.1


class Team(NamedTuple):
    """Candidates with their losses and weights, and calibrations for those that may draw paths."""

    entries: list[Entry]
    losses: Array
    weights: Array
    calibrations: dict[int, Calibration]
    leader: int
    f: Array  # by origin and step: the centre and the scale, on the leader's link scale

    def quantiles(self, levels: Array) -> Array:
        """Return the team's trial forecasts of y, by origin, step and level."""
        standard = np.interp(
            special.ndtri(levels),
            special.ndtri(_KNOT_LEVELS),
            self.calibrations[self.leader].knots[1],
        )
        return self.entries[self.leader].view.restore(
            self.f[0, ..., None] + self.f[1, ..., None] * standard
        )


def softened(losses: Array, worth: float) -> Array:
    """Return log weights, which are sharper the more trials there were."""
    least = losses.min()
    evidence = _BY_LOSS * worth / np.sqrt(1 + worth / _MOST_WORTH)
    return -evidence * np.log((losses + 1e-300) / (least + 1e-300))


def normalised(log_weights: Array, combine: bool) -> Array:
    """Return weights that sum to 1, without those too small to be worth a model's time."""
    weights = np.exp(log_weights - log_weights.max())
    weights[weights < min(_SMALLEST_WEIGHT * weights.sum(), 1)] = 0.0
    return (
        weights / weights.sum() if combine else 1.0 * (np.arange(len(weights)) == weights.argmax())
    )


def form_team(history: History, entries: list[Entry], combine: bool) -> Team:
    """Weigh the candidates by their pinball loss, and calibrate the best on each scale."""
    schedule = history.schedule
    views = list(dict.fromkeys(entry.view for entry in entries))
    targets = {view: view.target(history.y)[schedule.rows] for view in views}
    outcomes = np.where(np.isfinite(sum(targets.values())), history.outcomes, np.nan)
    weights, worth = schedule.among(outcomes)
    losses, centres = [], []
    for view in views:
        mu, log_variance, _ = np.stack([e.f for e in entries if e.view is view], axis=-1)
        sigma = np.exp(log_variance / 2)
        sizes = np.nan_to_num(np.abs(targets[view][..., None] - mu) / sigma).clip(max=1e6)
        by_step = np.einsum("os,osc->sc", weights, sizes) / (weights.sum(axis=0)[:, None] + 1e-300)
        quantiles = view.restore(mu[..., None] + (sigma * by_step)[..., None] * _TYPICAL)
        losses.append(np.nan_to_num(pinball(quantiles, outcomes, weights), nan=1e300, posinf=1e300))
        centres.append(view.restore(mu))
    loss, one_step = np.concatenate(losses), np.array([entry.one_step for entry in entries])
    priors = np.array([entry.shape.log_prior for entry in entries])
    fit = (one_step - one_step.max()) * _BY_ONE_STEP
    shares = normalised(
        log_weights := softened(loss, worth) + priors - np.log1p(-fit / 3) * 3, combine
    )
    centre = np.concatenate(centres, axis=-1)[..., shares > 0] @ shares[shares > 0]
    groups = [[i for i, entry in enumerate(entries) if entry.view is view] for view in views]
    best = [max(group, key=log_weights.__getitem__) for group in groups]
    leader = best[int(np.argmax([shares[group].sum() for group in groups]))]
    calibration, f = _calibrate(history, entries[leader], centre, targets[entries[leader].view])
    calibrations = {leader: calibration}
    for i in best:  # on the identity scale, an understudy can take any value that an update brings
        if i != leader and entries[i].view.scale == "identity":
            calibrations[i] = _calibrate(history, entries[i], centre, targets[entries[i].view])[0]
    return Team(entries, loss, shares, calibrations, leader, f)


def _calibrate(
    history: History, entry: Entry, centre: Array, targets: Array
) -> tuple[Calibration, Array]:
    """Compare the centre's errors with the widths that the candidate expected, step by step."""
    steps, (mu, log_variance, log_nu), view = history.schedule.course.steps, entry.f, entry.view
    weights, worth = history.schedule.among(targets)
    centre = view.link.forward(centre / view.unit)
    centre = np.where(np.isfinite(centre), centre, mu)
    growth = np.sqrt(1 + carried_variance(entry.model, int(steps[-1])).cumsum()[steps - 1])
    scale, nu = np.exp(log_variance / 2) * growth, np.exp(log_nu[0, 0])
    errors, model = np.nan_to_num((targets - centre) / scale), special.stdtrit(nu, _KNOT_LEVELS)
    # Sizes are capped, so that a rare outlier cannot widen every interval.
    sizes, by_step = np.abs(errors), weights.sum(axis=0) + 1e-300
    usual = (weights * np.minimum(sizes, 5 * growth)).sum(axis=0) / by_step
    usual = (weights * np.minimum(sizes, 3 * usual)).sum(axis=0) / by_step
    observed = np.log(np.maximum(usual / (0.78 + 0.55 / nu), 1e-3))
    # Near steps have more independent errors than far ones.
    counts = worth * by_step * np.sqrt((0.5 + steps[-1] / 2) / steps)
    basis = np.column_stack([np.ones(len(steps)), np.log(steps) - 1])
    gram = basis.T * counts @ basis + np.diag([_WIDTH_PRIOR, _GROWTH_PRIOR])
    line = _GUESS + basis @ np.linalg.solve(gram, basis.T * counts @ (observed - _GUESS))
    log_stretch = line + (observed - line) * counts * len(steps) / (
        counts * len(steps) + _STEP_PRIOR
    )
    standard = (errors / np.exp(log_stretch)).ravel()
    order = np.argsort(standard)
    found = np.interp(_KNOT_LEVELS, weights.ravel()[order].cumsum(), standard[order])
    trust = worth / (worth + _SHAPE_PRIOR)
    gaps = trust * np.diff(found) + (1 - trust) * np.diff(model)
    knots = np.array([model, np.r_[0, gaps.cumsum()] - gaps[:3].sum()])
    # The same errors chose the gains and weights, so new ones will be a little larger.
    calibration = Calibration(steps * 1.0, log_stretch + _WIDER + _CAUTION / (worth + 1), knots)
    return calibration, np.array([centre, scale * np.exp(log_stretch)])
