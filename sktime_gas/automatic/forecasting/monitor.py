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

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import bare_kernel
from sktime_gas.engine.jit.lanes import larger, smaller

_RUN = 3.0  # the fewest rows that make a shift
_REJECTION = 3.0  # times the limit, at which an error no longer counts at all
_ADAPTATION, _WIDENING = 0.03, 1.25  # of the limit: to each error, and after an outlier


class Monitored(NamedTuple):
    """A series as its models see it. The `shifts` are those known before each row."""

    cleaned: Array  # with its outliers drawn in
    shifts: Array  # added up, on the monitor's scale
    adjusted: Array  # the cleaned values without them


class Monitor(NamedTuple):
    """A local level with a drift, for y on the scale of `transform` and without its effects."""

    transform: Transform
    first_row: int
    gain: float
    drift: float  # from each observed row to the next
    limit: float  # the size of error from which a row is an outlier
    allowance: float  # the share of that size which a run of errors must exceed to add up

    def run(self, y: Array, effect: Array) -> Monitored:
        """Monitor these rows. The effect of the calendar and of X has a value for each."""
        scale, is_zero = self.transform, (y == 0) & self.transform.amounts
        with np.errstate(all="ignore"):
            z = np.where(is_zero, np.nan, scale.forward(y) - effect)
            stray = ~np.isfinite(z) & ~np.isnan(y) & (y != 0)  # such as -999 among prices
            z[~np.isfinite(z)] = np.nan
            kept, shifts = np.empty((2, len(y)))
            if not len(first := z[~np.isnan(z)][:3]):
                return Monitored(y, np.zeros(len(y)), y)
            settings = (
                np.median(first),
                *self[2:],
                defaults.OUTLIER_LIMIT,
                scale.scale != "identity",
            )
            _follow(z, np.array(settings), kept, shifts)
            is_outlier = (np.abs(kept - z) > 0) | (stray & ~np.r_[False, stray[:-1]])
            drawn_in = scale.inverse(kept + effect)
            if scale.support == "count":
                drawn_in = np.maximum(np.rint(drawn_in), 1)
            cleaned = np.where(is_outlier, drawn_in, y)
        return Monitored(cleaned, shifts, np.where(is_zero, 0.0, scale.shifted(cleaned, -shifts)))


def error_sizes(errors: Array, scale: str) -> Array:
    """Return ``abs(e)``, or in logs ``2 * sinh(abs(e) / 2)``, which grows as a ratio's root."""
    return np.abs(errors) if scale == "identity" else 2 * np.sinh(np.abs(errors) / 2)


@bare_kernel
def _follow(z: Array, settings: Array, kept: Array, shifts: Array) -> None:
    """Write what each row of z counts as, and the sum of the shifts before it.

    With r for an error's size over the limit, the error counts fully up to r = 1, and then less
    and less until `_REJECTION`, as under Hampel's psi function. The sums of ``min(r, 1) -
    allowance`` on either side raise the alarm. The median of the last three rows then gives the new
    level, and the n-th row after it refines that with the gain 1 / n. A missing row counts as what
    was expected. The limit rises with the recent errors, so that a rougher spell is soon accepted.
    """
    level, gain, drift, least_limit, allowance, in_sds, in_logs = settings
    shift = rises = falls = gap = seen = 0.0
    usual, since, last, before_last = least_limit, math.inf, level, level
    for t in range(len(z)):
        shifts[t], kept[t] = shift, level + shift
        if z[t] != z[t]:
            gap += 1.0
            continue
        error = z[t] - kept[t]
        size = math.exp(abs(error) / 2) - math.exp(-abs(error) / 2) if in_logs > 0 else abs(error)
        limit = larger(least_limit, usual) * math.sqrt(1 + gap / 4)
        ratio, kept[t] = size / limit, z[t]
        if ratio > 1:
            error *= larger(_REJECTION - ratio, 0.0) / (_REJECTION - 1) / ratio
            kept[t], usual = level + shift + error, _WIDENING * larger(least_limit, usual)
        else:
            usual += _ADAPTATION * (in_sds * math.sqrt(math.pi / 2) * size - usual)
        signed = math.copysign(smaller(ratio, 1.0), z[t] - level - shift)
        rises, falls = (
            larger(rises + signed - allowance, 0.0),
            larger(falls - signed - allowance, 0.0),
        )
        seen, since, gap = seen + 1, since + 1, 0.0
        level += larger(gain, 1 / seen) * error
        shift += larger(1 / since - gain, 0.0) * error
        if larger(rises, falls) > (_RUN - 0.01) * (1 - allowance):
            median = larger(smaller(last, before_last), smaller(larger(last, before_last), z[t]))
            shift, since, rises, falls, usual = median - level, _RUN, 0.0, 0.0, least_limit
        level, last, before_last = level + drift, z[t] + drift, last + drift
