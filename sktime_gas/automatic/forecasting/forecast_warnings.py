"""Warnings that a forecast goes beyond anything that its series has shown."""

import numpy as np

from sktime_gas.automatic.forecasting.known_effects import EXTRAPOLATION
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.messages import listing, warn
from sktime_gas.engine.model.timeline import DAY

_FAR_CENTRE, _FAR_TAIL = 8.0, 70.0  # times the history's range
_TAIL_SHARE = 0.005
_SHIFT_ROWS, _SHIFT_SIZE = 3, 5.0  # the latter in upper deciles of the changes' size


def check_regressors(fitted: FittedFilter, X: Array) -> None:
    """Warn of future values far outside those on which the effects were estimated."""
    low, high = fitted.extent[:, 1:]
    margin = EXTRAPOLATION * (high - low)
    low, high, member = low - margin, high + margin, fitted.ensemble.members[0]
    known = [m.transform.effects for m in fitted.ensemble.members if m.transform.effects]
    for spline in (one for effects in known for one in effects.splines):
        if spline.index_weights is None:  # a pooled effect is known over the whole panel's range
            j = spline.column
            low[j], high[j] = np.fmin(low[j], spline.knots[0]), np.fmax(high[j], spline.knots[-1])
    far = ((low > X) | (high < X)).any(axis=0)
    outcome = "is held at that of the nearest known ones"
    if member.transform.effects is None:
        model, outcome = member.fit.model, "is extrapolated, and may be absurd"
        pairs = zip(model.recursion.coefficients.all, model.coef, strict=True)
        far &= np.isin(np.arange(len(far)), [c.detail for c, v in pairs if c.kind == "beta" and v])
    if far.any():
        names = listing(repr(fitted.regressors[j]) for j in np.flatnonzero(far))
        warn(
            f"X is far outside its past range in {names}. Nothing is known of the effect of "
            f"such values, so it {outcome}. Check those columns."
        )


def check_holidays(fitted: FittedFilter, last_step: int) -> None:
    """Warn if the horizon goes so far beyond the last holiday that the list must have run out."""
    effects = (member.transform.effects for member in fitted.ensemble.members)
    if effect := next((own.holidays for own in effects if own and own.holidays), None):
        days = effect.terms.holidays.days
        last = fitted.timeline.wall(np.array([fitted.end + last_step - 1]))[0] // DAY
        if last - days[-1] > np.diff(days).max(initial=0):
            warn(
                f"holidays ends on {days[-1].astype('M8[D]')}, so later forecasts have no holiday "
                "effects. Add the coming holidays, and fit again."
            )


def check_centre(fitted: FittedFilter, centre: Array) -> None:
    """Warn if the forecast's centre is far from the history at any step."""
    if np.any(_distance(fitted, centre) > _FAR_CENTRE):
        warn(
            "The forecast lies far outside all past values, since it carries a trend a long "
            "way on. Check it, and give more rows or a shorter fh, or narrow trends."
        )


def check_level_shift(fitted: FittedFilter, centre: Array) -> None:
    """Warn if the last values are far from both their own forecasts and step 1's centre."""
    y, member = fitted.arrays(max(fitted.end - 1000, 0))[0], fitted.ensemble.members[0]
    changes = np.sort(np.abs(np.diff(y[~np.isnan(y)])))
    if not (len(centre) and len(changes) >= _SHIFT_ROWS):
        return
    far, last = _SHIFT_SIZE * changes[len(changes) * 9 // 10], y[-_SHIFT_ROWS:]
    if member.hurdle >= 0:  # the centres are then those of the amounts
        last = np.where(last == 0, np.nan, last)

    def is_far_from(expected: Array) -> bool:
        return bool(far and (np.all(last - expected > far) or np.all(expected - last > far)))

    # A season or a regressor may explain the distance from step 1, but not that from the filter.
    if is_far_from(centre):
        f = fitted.tape()[-_SHIFT_ROWS:, member.fit.model.recursion.params]
        if is_far_from(member.centre(f.T)):
            warn(
                "The forecast treats the last values as outliers, and stays far from them. If the "
                "level has shifted for good, fit on the rows since then, or mark them in X."
            )


def check_tails(fitted: FittedFilter, draws: Array) -> None:
    """Warn if the draws of one step lie so far out that they decide its mean or outer quantiles."""
    distance = np.nan_to_num(_distance(fitted, draws), posinf=1e300)
    if np.mean(distance > _FAR_TAIL) > _TAIL_SHARE or distance.mean() > _FAR_CENTRE:
        warn(
            "The forecast's tails reach far outside all past values, so its mean and its outer "
            "quantiles are a guess. Give more rows or a shorter fh, or use the median."
        )


def _distance(fitted: FittedFilter, values: Array) -> Array:
    """Measure from the middle of the history, in its range. A constant has a warning of its own."""
    low, high = fitted.range
    return np.abs(values - (low + high) / 2) / (high - low) if high > low else np.zeros(1)
