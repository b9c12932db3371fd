"""Combines location candidates: one centre from all, and widths from that centre's own errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.ensemble import Calibration
from sktime_gas.engine.selection.calibration import KNOT_LEVELS, calibrate
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.outliers import tempered
from sktime_gas.engine.selection.schedule import LEVELS, pinball

_TYPICAL = special.stdtrit(6, LEVELS) / 0.92  # quantiles of errors whose mean size is 1
_BY_LOSS, _BY_ONE_STEP = 0.6, 0.5  # how much each kind of evidence counts in the weights
_MOST_WORTH, _MOST_ONE_STEP = 10.0, 2.0  # where more evidence stops sharpening them
_LOG_PRIOR = 0.2
_PRIOR_ROWS = 200  # the priors were learnt on short series, and say less of longer ones
_SMALLEST_WEIGHT = 0.03
_CLEAR_OF_ZERO = 2.0  # scales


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
            special.ndtri(KNOT_LEVELS),
            self.calibrations[self.leader].knots[1],
        )
        return self.entries[self.leader].view.link.inverse(
            self.f[0, ..., None] + self.f[1, ..., None] * standard
        )


def softened(losses: Array, worth: float, wary: float = 0.0) -> Array:
    """Return log weights, sharper the more trials there were. `wary` adds to wide gaps."""
    least = losses.min()
    evidence = _BY_LOSS * worth / np.sqrt(1 + worth / _MOST_WORTH)
    gap = np.log(losses + 1e-300) - np.log(least + 1e-300)
    return -evidence * gap * (1 + wary * gap)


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
    targets = {view: tempered(view.target(history.y))[schedule.rows] for view in views}
    outcomes = np.where(np.isfinite(sum(targets.values())), history.outcomes, np.nan)
    weights, worth = schedule.among(outcomes)
    losses, centres = [], []
    for view in views:
        mu, log_variance, _ = np.array([e.f for e in entries if e.view is view]).transpose(
            1, 2, 3, 0
        )
        sigma = np.exp(log_variance / 2)
        sizes = np.fmin(np.abs(targets[view][..., None] - mu) / sigma, 1e6)
        by_step = np.einsum("os,osc->sc", weights, sizes) / (weights.sum(axis=0)[:, None] + 1e-300)
        quantiles = view.link.inverse(mu[..., None] + (sigma * by_step)[..., None] * _TYPICAL)
        losses.append(np.fmin(pinball(quantiles, outcomes, weights), 1e300))
        centres.append(view.link.inverse(mu))
    loss, one_step = np.concatenate(losses), np.array([entry.one_step for entry in entries])
    priors = np.array([e.shape.log_prior + _LOG_PRIOR * (e.view.scale == "log") for e in entries])
    priors *= min(1.0, _PRIOR_ROWS / len(history.y))
    fit = (one_step - one_step.max()) * _BY_ONE_STEP
    shares = normalised(
        log_weights := softened(loss, worth)
        + priors
        + np.expm1(fit / _MOST_ONE_STEP) * _MOST_ONE_STEP,
        combine,
    )
    every = np.concatenate(centres, axis=-1)
    centre = every[..., shares > 0] @ shares[shares > 0]
    groups = [[i for i, entry in enumerate(entries) if entry.view is view] for view in views]
    best = [max(group, key=log_weights.__getitem__) for group in groups]
    leader = best[int(np.argmax([shares[group].sum() for group in groups]))]
    calibration, f = calibrate(history, entries[leader], centre, targets[entries[leader].view])
    logs = [i for i in best if entries[i].view.scale == "log" and entries[i].view.amounts]
    if logs and entries[leader].view.scale != "log" and np.median(f[0] / f[1]) < _CLEAR_OF_ZERO:
        # Amounts drawn on any other scale would pile up at their floor.
        view = entries[leader := logs[0]].view
        calibration, f = calibrate(history, entries[leader], centre, targets[view])
    calibrations = {leader: calibration}
    for i in best:  # on the identity scale, an understudy can take any value that an update brings
        if i != leader and entries[i].view.scale == "identity":
            calibrations[i] = calibrate(history, entries[i], centre, targets[entries[i].view])[0]
    return Team(entries, loss, shares, calibrations, leader, f)
