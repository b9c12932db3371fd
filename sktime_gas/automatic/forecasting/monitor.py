"""Tells outliers from shifts in level, row by row, for all the models of one series.

As in West and Harrison's monitoring, a row that a simple model did not expect is set aside, and a
run of such rows calls for an intervention. The run is judged by Page's two-sided CUSUM. Each row's
treatment depends only on the rows before it, so `fit` and `update` treat it alike.

References
----------
Page (1954). Continuous inspection schemes. Biometrika 41, 100-115.

West and Harrison (1997). Bayesian Forecasting and Dynamic Models, chapter 11. Springer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import bare_kernel
from sktime_gas.engine.jit.lanes import larger, smaller

_RUN = 3.0  # the fewest rows that make a shift
_RECOVERY = 50  # rows, after which a shift is taken to last
_SLOWER = 6.0  # than the level, that the baseline moves
_LEAST_SHIFT = 0.3  # of the limit
_REJECTION = 3.0  # times the limit, at which an error no longer counts at all
_ADAPTATION, _WIDENING = 0.03, 1.25  # of the limit: to each error, and after an outlier


class Monitored(NamedTuple):
    """A series as its models see it. The `shifts` are those known before each row."""

    cleaned: Array  # with its outliers drawn in
    shifts: Array  # added up, on the monitor's scale
    adjusted: Array  # the cleaned values without them
    roughness: Array  # the log of the recent size of changes over a horizon, before each row

    @classmethod
    def as_it_is(cls, y: Array) -> "Monitored":
        return cls(y, np.zeros(y.shape), y, np.zeros(y.shape))


class Monitor(NamedTuple):
    """A local level with a drift, for y on the scale of `transform` and without its effects."""

    transform: Transform
    first_row: int
    gain: float
    drift: float  # from each observed row to the next
    limit: float  # the size of error from which a row is an outlier
    allowance: float  # the share of that size which a run of errors must exceed to add up
    horizon: int = 1
    usual_change: float = np.nan  # the mean size of a change over that many rows
    first_shift: float = 0.0  # which makes the sum of the shifts 0 at the end of the estimation

    def run(self, y: Array, effect: Array) -> Monitored:
        """Monitor these rows. The effect of the calendar and of X is NaN in those to pass over."""
        scale, is_zero = self.transform, (y == 0) & self.transform.amounts
        with np.errstate(all="ignore"):
            z = np.where(is_zero, np.nan, scale.forward(y) - effect)
            stray = ~np.isfinite(z) & ~np.isnan(y + effect) & (y != 0)  # such as -999 among prices
            z[~np.isfinite(z)] = np.nan
            kept, shifts = np.empty((2, len(y)))
            if not len(first := z[~np.isnan(z)][:3]):
                first = np.zeros(1)
            settings = (
                np.median(first),
                *self[2:6],
                self.first_shift,
                defaults.OUTLIER_LIMIT,
                scale.scale != "identity",
            )
            _follow(z, np.array(settings), kept, shifts)
            is_outlier = (np.abs(kept - z) > 0) | (stray & ~np.r_[False, stray[:-1]])
            drawn_in = scale.inverse(kept + effect)
            if scale.support == "count":
                drawn_in = np.maximum(np.rint(drawn_in), 1)
            cleaned = np.where(is_outlier, drawn_in, y)
        adjusted = np.where(is_zero, 0.0, scale.shifted(cleaned, -shifts))
        without_shifts = np.where(np.isnan(z), np.nan, kept - shifts)
        return Monitored(cleaned, shifts, adjusted, self._roughness(without_shifts))

    def _roughness(self, z: Array) -> Array:
        """Return the log of the recent size of changes over the usual size, but at least 0.

        The changes are ``abs(z[t] - z[t - horizon])``, before each row. They are smoothed
        exponentially, from a start at the usual size.
        """
        h, sizes = self.horizon, np.full(len(z), np.nan)
        sizes[h + 1 :] = np.abs(z[h:-1] - z[: -h - 1] - h * self.drift) / self.usual_change
        kept, seen = 1 - 1 / _memory(h), np.isfinite(sizes)
        excess = signal.lfilter([1 - kept], [1, -kept], np.where(seen, sizes - 1, 0.0))
        return np.log1p(np.maximum(excess, 0.0))


def _memory(horizon: int) -> float:
    return defaults.ROUGHNESS_MEMORY * max(horizon, 12)


def widening(roughness: Array, steps: Array, horizon: int) -> Array:
    """Return the factor by which the roughness at an origin widens the forecasts of these steps.

    A model's own volatility sees one-step errors. So the power of this factor rises from 0 at step
    1 to 1 at the horizon, and fades beyond it.
    """
    power = np.minimum(np.log(steps) / np.log(max(horizon, 2)), 1.0)
    power = power * np.exp(-np.maximum(steps - horizon, 0) / _memory(horizon) * 2)
    return np.exp(power * roughness)


def error_sizes(errors: Array, scale: str) -> Array:
    """Return ``abs(e)``, or in logs ``2 * sinh(abs(e) / 2)``, which grows as a ratio's root."""
    return np.abs(errors) if scale == "identity" else 2 * np.sinh(np.abs(errors) / 2)


@bare_kernel
def _follow(z: Array, settings: Array, kept: Array, shifts: Array) -> None:
    """Write what each row of z counts as, and the sum of the shifts before it.

    **Outliers.** Let r be the size of ``z[t] - level`` over the limit. Under Hampel's function the
    error counts fully up to r = 1, and then less and less until `_REJECTION`. The limit rises with
    the recent errors, so that a rougher spell is soon accepted. A missing row counts as the level.

    **Alarms.** Page's sums are ``rises = max(rises + min(r, 1) * sign - allowance, 0)``, and
    likewise `falls`. At an alarm the level jumps to the median of the last three rows. The n-th row
    after that refines it with the gain 1 / n.

    **Shifts.** A dip drags the level along before it raises an alarm, and its end must not pass for
    a rise. So a shift is the level's distance from the nearer of two: the level before the alarm,
    and a slower baseline. For `_RECOVERY` rows it shrinks as the level returns, and is then
    settled.
    """
    level, gain, drift, least_limit, allowance, settled, in_sds, in_logs = settings
    jump = shift = rises = falls = gap = since = 0.0
    usual, before_jump, baseline, last, before_last = least_limit, level, level, level, level
    for t in range(len(z)):
        shifts[t], kept[t] = settled + shift, level
        if z[t] != z[t]:
            gap += 1.0
            continue
        error, limit = z[t] - level, larger(least_limit, usual)
        size = math.exp(abs(error) / 2) - math.exp(-abs(error) / 2) if in_logs > 0 else abs(error)
        ratio, kept[t] = size / limit / math.sqrt(1 + gap / 4), z[t]
        signed = math.copysign(smaller(ratio, 1.0), error)
        if ratio > 1:
            error *= larger(_REJECTION - ratio, 0.0) / (_REJECTION - 1) / ratio
            kept[t], usual = level + error, _WIDENING * limit
        else:
            usual += _ADAPTATION * (in_sds * math.sqrt(math.pi / 2) * size - usual)
        rises = larger(rises + signed - allowance, 0.0)
        falls = larger(falls - signed - allowance, 0.0)
        own_gain = 1 - (1 - gain) / (1 + gap * gain * gain)  # the Kalman filter's after a gap
        since, gap = since + 1, 0.0
        if jump == 0:
            before_jump = level
            baseline += larger(gain / _SLOWER, 1 / since) * (level - baseline)
        level += larger(own_gain, 1 / since) * error
        is_alarm = larger(rises, falls) > (_RUN - 0.01) * (1 - allowance)
        if is_alarm:
            level = larger(smaller(last, before_last), smaller(larger(last, before_last), z[t]))
            since, rises, falls, usual = _RUN, 0.0, 0.0, least_limit
        if is_alarm or jump != 0:
            rise = larger(level - larger(before_jump, baseline), 0.0)
            distance = rise + smaller(level - smaller(before_jump, baseline), 0.0)
            jump = distance if is_alarm or gain * since < 1 else jump
            shift = math.copysign(smaller(abs(distance), abs(jump)), distance)
            if abs(shift) < _LEAST_SHIFT * least_limit:
                shift, jump, since = 0.0, 0.0, since + _RECOVERY
            elif since > _RECOVERY:
                settled, baseline, shift, jump = settled + shift, level, 0.0, 0.0
        level, before_jump, baseline = level + drift, before_jump + drift, baseline + drift
        last, before_last = z[t] + drift, last + drift
