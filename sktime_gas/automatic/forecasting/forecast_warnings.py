"""Warnings that a forecast goes beyond anything that its series has shown."""

import numpy as np

from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.timeline import DAY

_FAR_CENTRE, _FAR_TAIL = 8.0, 70.0  # times the history's range
_TAIL_SHARE = 0.005


def check_holidays(fitted: FittedEnsemble, last_step: int) -> None:
    """Warn if the horizon goes so far beyond the last holiday that the list must have run out."""
    effects = (member.transform.effects for member in fitted.ensemble.members)
    if effect := next((own.holidays for own in effects if own.holidays), None):
        days = effect.terms.holidays.days
        last = fitted.timeline.wall(np.array([fitted.end + last_step - 1]))[0] // DAY
        if last - days[-1] > np.diff(days).max(initial=0):
            warn(
                f"holidays ends on {days[-1].astype('M8[D]')}, so later forecasts have no holiday "
                "effects. Add the coming holidays, and fit again."
            )


def check_centre(fitted: FittedEnsemble, centre: Array) -> None:
    """Warn if the forecast's centre is far from the history at any step."""
    if np.any(_distance(fitted, centre) > _FAR_CENTRE):
        warn(
            "The forecast lies far outside all past values, since it carries a trend a long "
            "way on. Check it, and give more rows or a shorter fh, or narrow trends."
        )


def check_tails(fitted: FittedEnsemble, draws: Array) -> None:
    """Warn if the draws of one step lie so far out that they decide its mean or outer quantiles."""
    distance = np.nan_to_num(_distance(fitted, draws), posinf=1e300)
    if np.mean(distance > _FAR_TAIL) > _TAIL_SHARE or distance.mean() > _FAR_CENTRE:
        warn(
            "The forecast's tails reach far outside all past values, so its mean and its outer "
            "quantiles are a guess. Give more rows or a shorter fh, or use the median."
        )
    low, high = fitted.range
    may_be_shares = 0 <= low < high <= 1 and not fitted.ensemble.integer_valued
    if may_be_shares and fitted.ensemble.limits[0] == 0 and np.mean(draws > 1) > _TAIL_SHARE:
        warn(
            "y has stayed between 0 and 1, but shows no sign of a bound, so the forecast passes 1. "
            "If these are shares, say so with support='unit'."
        )


def _distance(fitted: FittedEnsemble, values: Array) -> Array:
    """Measure from the middle of the history, in its range. A constant has a warning of its own."""
    low, high = fitted.range
    return np.abs(values - (low + high) / 2) / (high - low) if high > low else np.zeros(1)
