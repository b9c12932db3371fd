"""The members' forecasts if no further shock comes, and the maps from their values to y."""

from functools import cached_property

import numpy as np
from scipy import signal

from sktime_gas.automatic.forecasting.ensemble import UNLIMITED, Calibration
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.forecast_warnings import check_centre
from sktime_gas.automatic.forecasting.maps import (
    Censoring,
    MonotoneMap,
    Recalibration,
    Rounding,
    Shift,
    TailCompression,
)
from sktime_gas.automatic.forecasting.monitor import widening
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.distributions.support import SUPPORTS
from sktime_gas.engine.model.filter import Model

_LEAST_AMOUNT = 1e-9  # of the largest; the hurdle alone makes zeros
_COMPRESS_FROM = 4.0  # times the largest of the history and the centre
_SCALES_TO_THRESHOLD = 1.5  # at the least, from the centre, on a log or asinh scale
_HEAVY_SCALES = ("log", "asinh")  # the scales on which a t's tail has no mean


def carried_variance(model: Model, count: int) -> Array:
    """Return the variance that a t location model's shock adds to each later row, over sigma2.

    The scaled score of the location has the variance ``sigma2 * (nu + 3) / (nu + 1)``, and reaches
    the row h later times the impulse response ``psi[h]``. The result has `count` such rows.
    """
    nu = np.exp(model.coef[model.recursion.coefficients.of("omega", 2)[0]])
    return (nu + 3) / (nu + 1) * model.impulse_response(count) ** 2


class ShockFreeForecast:
    """Runs each member once over the rows that these steps need.

    X has the future rows. If any were filled in, `unknown` has the share of each value's variance
    that is not known.
    """

    def __init__(
        self,
        fitted: FittedEnsemble,
        steps: IntArray,
        X: Array,
        unknown: Array | None,
        by_rank: bool,
    ) -> None:
        self._unknown = unknown
        self._fitted, self._ensemble, self._X, self._by_rank = fitted, fitted.ensemble, X, by_rank
        self._first = min(int(steps[0]), 1)
        self._steps = np.concatenate([steps[steps < 1], np.arange(1, len(X) + 1)])
        self._maps: dict[int, list[MonotoneMap]] = {}

    @cached_property
    def _runs(self) -> dict[int, tuple[Array, Array]]:
        """Each member's last states and linked parameters; a far horizon's tapes are huge."""
        ensemble, fitted, X, runs = self._ensemble, self._fitted, self._X, {}
        hurdles = {ensemble.members[i].hurdle for i in ensemble.drawing} - {-1}
        combined = {j for i in ensemble.drawing for j in ensemble.combination(i)}
        needed, start = {*ensemble.drawing, *hurdles, *combined}, fitted.end + self._first - 1
        for i, tape in fitted.tapes(sorted(needed), start, X):
            recursion = ensemble.members[i].fit.model.recursion
            states = tape[1 - self._first :][: recursion.plan.pad]
            runs[i] = states.copy(), recursion.linked(tape[recursion.plan.pad :]).copy()
        return runs

    def is_by_rank(self, i: int) -> bool:
        """Tell whether a member's values at each step are a t with that step's parameters."""
        calibration = self._ensemble.members[i].calibration
        return self._by_rank and calibration is not None and calibration.by_rank

    def last_states(self, i: int) -> Array:
        """Return the last rows of a member's tape before the origin."""
        return self._runs[i][0]

    def params(self, i: int, steps: IntArray) -> Array:
        """Return a member's parameters at these steps, one row for each parameter."""
        return self._ensemble.members[i].fit.model.spec.to_natural(self.linked(i, steps))

    def linked(self, i: int, steps: IntArray) -> Array:
        """Return those parameters on their link scale."""
        return self._runs[i][1][steps - self._first].T

    def weights(self, i: int, steps: IntArray) -> Array:
        """Return a member's weight in the whole forecast, which may differ from step to step."""
        members, logs = self._ensemble.members, np.log(np.maximum(steps, 1))
        if not (combination := self._ensemble.combination(i)):
            return np.full(len(steps), members[i].weight)
        calibrations = {j: members[j].calibration for j in combination}
        each = {
            j: np.interp(logs, np.log(c.steps), c.weights) for j, c in calibrations.items() if c
        }
        return each[i] / sum(each.values()) * sum(members[j].weight for j in combination)

    def _unknown_variance(self, i: int, steps: IntArray) -> Array:
        """Return what unknown regressors add to the variance of a member's link at these steps."""
        fitted, variance = self._fitted, np.zeros(len(steps))
        if self._unknown is not None:
            X, effects = fitted.arrays()[1], np.zeros((len(fitted.regressors), fitted.end))
            times = RowTimes(np.arange(fitted.end), fitted.timeline)
            for spline in self._ensemble.members[i].transform.effects.splines:
                for j, effect in spline.by_column(times, X, fitted.fill_values).items():
                    effects[j] += effect
            variance[steps > 0] = self._unknown @ effects.var(axis=1)
        return variance

    def maps(self, i: int, steps: IntArray) -> list[MonotoneMap]:
        """Return the maps that take a member's values at these steps to the forecast's."""
        if i not in self._maps:
            self._maps[i] = self._all_maps(i, self._steps)
        return [map.take(np.searchsorted(self._steps, steps)) for map in self._maps[i]]

    def _all_maps(self, i: int, steps: IntArray) -> list[MonotoneMap]:
        """Chain the calibration, the compression of heavy tails, rounding and the limits."""
        member, maps = self._ensemble.members[i], list[MonotoneMap]()
        family, params = member.fit.model.spec.family, self.params(i, steps)
        support = support_of(family)
        with np.errstate(all="ignore"):
            if member.calibration is not None:
                recalibration, centre = self._recalibration(i, member.calibration, steps, params)
                maps.append(recalibration)
                heavy = member.transform.scale in _HEAVY_SCALES
            elif heavy := not (support.discrete or np.all(family.var(*params[:, :1]) < np.inf)):
                centre = family.ppf(np.full(len(steps), 0.5), *params)
            else:
                centre = family.mean(*params) + np.zeros(len(steps))
        is_whole = support.discrete
        if member.calibration is None and (added := self._unknown_variance(i, steps)).any():
            added = centre**2 * np.expm1(added) if member.multiplies else added
            factor, ones = np.sqrt(1 + added / family.var(*params)), np.ones(len(steps))
            widths = np.column_stack([centre, ones, centre, np.nan_to_num(factor, nan=1.0)])
            maps.append(Recalibration(widths, Transform()))
            is_whole, support = False, SUPPORTS["real"]
        if shift := self.shift(i, steps):
            maps.append(shift)
            centre = shift(centre)
        check_centre(self._fitted, centre[steps > 0])
        if heavy:
            maps.append(TailCompression(self._compression_threshold(centre)))
        lower, upper = self._ensemble.limits
        if (self._ensemble.integer_valued or member.counts) and not is_whole:
            maps.append(Rounding())
            lower += lower == 0 and member.hurdle >= 0  # the hurdle alone makes zeros
        elif member.transform.scale in ("log", "logit") or support.lower >= lower:
            lower = -np.inf
        elif lower == 0 and member.hurdle >= 0:
            lower = _LEAST_AMOUNT * self._fitted.extent[1, 0]
        floor = np.full(len(steps), lower)
        if self._ensemble.never_falls:
            floor = self._fitted.largest_so_far[self._fitted.end + np.minimum(steps - 1, 0)]
            floor = np.maximum(floor, lower)
        if (floor.max(), upper) != UNLIMITED:
            maps.append(Censoring(floor, upper))
        return maps

    def shift(self, i: int, steps: IntArray) -> Shift | None:
        """Return the map that gives a member's values the shifts in level, if it needs one."""
        fitted, monitor = self._fitted, self._ensemble.monitor
        by = fitted.monitored.shifts[fitted.end + np.minimum(steps - 1, 0)]
        is_needed = by.any() and not self._ensemble.members[i].counts
        return Shift(by, monitor.transform) if monitor and is_needed else None

    def _compression_threshold(self, centre: Array) -> Array:
        largest = np.abs(self._fitted.extent[:, 0]).max() or 1.0
        return _COMPRESS_FROM * np.fmax(np.minimum(np.abs(centre), 1e300), largest)

    def _recalibration(
        self, i: int, calibration: Calibration, steps: IntArray, params: Array
    ) -> tuple[Recalibration, Array]:
        """Return the map to the combined forecast, and its centre in y's units.

        The centre is the weighted mean of the combination's centres, taken in y's units. The map
        standardises member i's values by its own centre and scale, and gives them the distribution
        that `Calibration` describes. `params` has its mu, sigma2 and nu at each step.
        """
        members, combination = self._ensemble.members, self._ensemble.combination(i)
        transform, ahead = members[i].transform, np.maximum(steps, 1)
        centres = [members[j].transform.inverse(self.linked(j, steps)[0]) for j in combination]
        sigma, logs, grid = np.sqrt(params[1]), np.log(ahead), np.log(calibration.steps)
        weights = np.array([self.weights(j, steps) for j in combination])
        centre = transform.forward((weights / weights.sum(axis=0) * centres).sum(axis=0))
        log_factor = np.interp(logs, grid, calibration.log_factor)
        own, growth = sigma, 1.0
        if steps[-1] > 1 and not self.is_by_rank(i):
            carried = carried_variance(members[i].fit.model, int(steps[-1]))
            variances = self.params(i, np.arange(1, steps[-1] + 1))[1]
            added = (np.convolve if len(carried) < 500 else signal.fftconvolve)(variances, carried)
            added = np.maximum(added[ahead - 1], 0.0)
            own, growth = calibration.path_scale(params, added, carried.cumsum()[ahead - 1])
        # The combined centre may lie outside the domain of this member's transform.
        centre = np.where(np.isfinite(centre), centre, params[0])
        scale, in_units = sigma * growth * np.exp(log_factor), transform.inverse(centre)
        if monitor := self._ensemble.monitor:
            scale = scale * widening(self._fitted.monitored.roughness[-1], ahead, monitor.horizon)
        scale = np.hypot(scale, np.sqrt(self._unknown_variance(i, steps)))
        # After a jump, or on few rows, the scale can span many powers of ten.
        if transform.scale in _HEAVY_SCALES:
            distance = transform.forward(self._compression_threshold(in_units)) - centre
            scale = np.fmin(scale, distance / _SCALES_TO_THRESHOLD)
        centres_and_scales = np.column_stack([params[0], own, centre, scale])
        return Recalibration(centres_and_scales, transform, *calibration[3:]), in_units
