"""The members' forecasts if no further shock comes, and the maps from their values to y."""

from functools import cached_property

import numpy as np
from scipy import signal

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.forecasting.alarms import check_centre, check_regressors
from sktime_gas.engine.forecasting.ensemble import UNLIMITED, Calibration
from sktime_gas.engine.forecasting.laws.maps import Cut, Map, Round, Tame, Warp
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.model.filter import Model

_LEAST_AMOUNT = 1e-9  # of the largest; the gate alone makes zeros
_TAME_FROM = 4.0  # times the largest of the history and the centre
_SCALES_TO_TAME = 1.5  # at the least, from the centre, where a scale bends
_STRETCHING = ("log", "asinh")  # the scales on which a t's tail has no mean


def carried_variance(model: Model, count: int) -> Array:
    """Return the variance that a t location model's shock adds to each later row, over sigma2."""
    nu = np.exp(model.coef[model.recursion.coefficients.of("omega", 2)[0]])
    return (nu + 3) / (nu + 1) * model.impulse_response(count) ** 2


class Outlook:
    """Runs each member once over the rows that are needed for these steps."""

    def __init__(self, track: Track, steps: IntArray, X: Array) -> None:
        self._track, self._first, self._last = track, min(int(steps[0]), 1), max(int(steps[-1]), 0)
        self._steps = np.concatenate([steps[steps < 1], np.arange(1, self._last + 1)])
        self._maps: dict[int, list[Map]] = {}
        ensemble = self._ensemble = track.ensemble
        shape = self._last, len(track.regressors)
        self.X = np.where(np.isnan(X), track.filler, X) if X.size else np.empty(shape)
        self.drawing = [i for i, member in enumerate(ensemble.members) if member.share > 0]
        self._automatic = bool(ensemble.candidates)
        if ensemble.findings and X.size:
            check_regressors(track, self.X)

    @cached_property
    def _runs(self) -> dict[int, tuple[Array, Array]]:
        """Each member's tail, and its linked parameters; a far horizon's whole tapes are huge."""
        ensemble, track, runs = self._ensemble, self._track, {}
        gates = {ensemble.members[i].gate for i in self.drawing} - {-1}
        needed = {*self.drawing, *gates, *(j for i in self.drawing for j in ensemble.team(i))}
        X, start = self.X[: self._last if self._automatic else 1], track.end + self._first - 1
        for i, tape in track.tapes(sorted(needed), start, np.full(len(X), np.nan), X):
            recursion = ensemble.members[i].fit.model.recursion
            tail = tape[1 - self._first :][: recursion.plan.pad]
            runs[i] = tail.copy(), tape[recursion.plan.pad :, recursion.params].copy()
        return runs

    def tail(self, i: int) -> Array:
        """Return the last rows of a member's tape before the origin."""
        return self._runs[i][0]

    def params(self, i: int, steps: IntArray) -> Array:
        """Return a member's parameters at these steps, one row for each parameter."""
        return self._ensemble.members[i].fit.model.spec.to_natural(self._linked(i, steps))

    def _linked(self, i: int, steps: IntArray) -> Array:
        return self._runs[i][1][steps - self._first].T

    def maps(self, i: int, steps: IntArray) -> list[Map]:
        """Return the maps that take a member's values at these steps to the forecast's."""
        if not self._automatic:
            return []
        if i not in self._maps:
            self._maps[i] = self._all_maps(i, self._steps)
        return [map.take(np.searchsorted(self._steps, steps)) for map in self._maps[i]]

    def _all_maps(self, i: int, steps: IntArray) -> list[Map]:
        member, maps = self._ensemble.members[i], list[Map]()
        family, params = member.fit.model.spec.family, self.params(i, steps)
        domain = domain_of(family)
        with np.errstate(all="ignore"):
            if member.calibration is not None:
                maps.append(warp := self._warp(i, member.calibration, steps, params))
                centre, heavy = warp.link.inverse(warp.frames[:, 2]), warp.link.name in _STRETCHING
            elif heavy := not (domain.discrete or np.all(family.var(*params[:, :1]) < np.inf)):
                centre = family.ppf(np.full(len(steps), 0.5), *params)
            else:
                centre = family.mean(*params) + np.zeros(len(steps))
        check_centre(self._track, centre[steps > 0])
        if heavy:
            maps.append(Tame(self._tame_from(centre)))
        lower, upper = self._ensemble.limits
        if self._ensemble.whole and not domain.discrete:
            maps.append(Round())
            lower += lower == 0 and member.gate >= 0  # the gate alone makes zeros
        elif member.view.scale in ("log", "logit") or domain.lower >= lower:
            lower = -np.inf
        elif lower == 0 and member.gate >= 0:
            lower = _LEAST_AMOUNT * self._track.extent[1, 0]
        if (lower, upper) != UNLIMITED:
            maps.append(Cut(lower, upper))
        return maps

    def _tame_from(self, centre: Array) -> Array:
        largest = np.abs(self._track.extent[:, 0]).max() or 1.0
        return _TAME_FROM * np.fmax(np.minimum(np.abs(centre), 1e300), largest)

    def _warp(self, i: int, calibration: Calibration, steps: IntArray, params: Array) -> Warp:
        members, team = self._ensemble.members, self._ensemble.team(i)
        link, ahead = members[i].view.link, np.maximum(steps, 1)
        centres = [members[j].view.link.inverse(self._linked(j, steps)[0]) for j in team]
        weights = np.array([members[j].weight for j in team])
        centre = link.forward(weights / weights.sum() @ centres)
        sigma = np.sqrt(params[1])
        stretch = np.exp(
            np.interp(np.log(ahead), np.log(calibration.steps), calibration.log_stretch)
        )
        own, growth = sigma, np.ones(len(steps))
        if steps[-1] > 1:
            carried = carried_variance(members[i].fit.model, int(steps[-1]))
            variances = self.params(i, np.arange(1, steps[-1] + 1))[1]
            added = (np.convolve if len(carried) < 500 else signal.fftconvolve)(variances, carried)
            own = np.sqrt(params[1] + np.maximum(added[ahead - 1], 0.0))
            growth = np.sqrt(1 + carried.cumsum()[ahead - 1])
        # A team's centre may lie where this member's link does not reach.
        centre = np.where(np.isfinite(centre), centre, params[0])
        scale = sigma * growth * stretch
        if link.name in _STRETCHING:  # after a jump, or on few rows, it can span many powers of ten
            room = link.forward(self._tame_from(link.inverse(centre))) - centre
            scale = np.fmin(scale, room / _SCALES_TO_TAME)
        return Warp(np.column_stack([params[0], own, centre, scale]), calibration.knots, link)
