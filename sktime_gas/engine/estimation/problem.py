"""Sets up the estimation of one model on a batch: the constant fits, scales and objective."""

from collections.abc import Sequence

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import has_location, scale_index
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.pilot import PilotEstimates, pilot_estimates, pseudo_observations
from sktime_gas.engine.estimation.samples import Sample, scales_at
from sktime_gas.engine.estimation.static import guesses, static_fits
from sktime_gas.engine.model.known import at_usual_size
from sktime_gas.engine.model.specification import Spec

_ROUGH = 1e-3  # tolerance of the constant fits, which only seed the search
_EXACT, _LEAST_VARIANCE = 1 - 1e-12, 1e-16  # shares of the variance of y


class Problem:
    """An objective, with what the data say before any search."""

    def __init__(self, spec: Spec, options: Options, samples: Sequence[Sample]) -> None:
        self.spec, self.options, self.samples = spec, options, samples
        constant = (name for i, name in enumerate(spec.names) if i not in spec.varying)
        labels = {f"omega[{name}]" for name in constant}
        self._held = {label: value for label, value in options.fixed.items() if label in labels}
        # A location family's own guess is as good a start as its constant fit, and far cheaper.
        if has_location(spec.family) and not spec.known:
            self.static = guesses(spec, samples, self._held)
        else:
            self.static = static_fits(spec, samples, self._held, tol=_ROUGH)
        self.pilots = [self._pilot(*pair) for pair in zip(samples, self.static, strict=True)]
        self.scales = scales_at(spec, self._centres(), samples)
        self.objective = Objective(spec, options, self.scales, samples)
        exact = [s for s, pilot in enumerate(self.pilots) if pilot and pilot.explained > _EXACT]
        if exact and (scale := scale_index(spec.family)) is not None:
            self._floor_variance(np.array(exact), scale)

    def _floor_variance(self, series: IntArray, scale: int) -> None:
        """Keep the variance of an exact fit constant, and above the errors of rounding."""
        box, centre = self.objective.coordinates, self.scales.centre[series, scale]
        link, ends = self.spec.links[scale], np.full((2, len(series), len(box.free)), np.nan)
        for a, c in enumerate(box.table.all[n] for n in box.free):
            if c.owner == scale and c.kind == "omega":
                ends[0, :, a] = link.forward(link.inverse(centre) * _LEAST_VARIANCE) - centre
            elif c.owner == scale:
                ends[:, :, a] = 0.0
        narrow = box.box_of(ends, series)
        box.boxes[series] = np.where(np.isnan(narrow), box.boxes[series], narrow)

    def exact_static(self, series: IntArray) -> Array:
        """Return the constant model's estimates for these series, on the link scale."""
        return static_fits(self.spec, [self.samples[s] for s in series], self._held)

    def _pilot(self, sample: Sample, static: Array) -> PilotEstimates | None:
        spec = self.spec
        moving = spec.primary in spec.varying or spec.primary in spec.exog_params
        y, X = at_usual_size(spec, sample.y, sample.X), sample.X
        if not moving or (signal := pseudo_observations(spec, y, static)) is None:
            return None
        for owner, coefficient, regressor in spec.moving_betas:
            signal -= (owner == spec.primary) * static[coefficient] * X[:, spec.known[regressor]]
        return pilot_estimates(spec, signal, X)

    def _centres(self) -> Array:
        """Take the primary parameter's moves out of the constant fit, where they are noise."""
        centre, spec = self.static.copy(), self.spec
        offsets = {
            s: pilot.predictions - pilot.mean
            for s, pilot in enumerate(self.pilots)
            if pilot is not None and 0.3 < pilot.explained < _EXACT
        }
        if offsets and (spec.known or scale_index(spec.family) is None):
            samples = [self.samples[s]._replace(guess=centre[s]) for s in offsets]
            centre[[*offsets]] = static_fits(spec, samples, self._held, [*offsets.values()], _ROUGH)
        elif "omega[sigma2]" not in self._held:
            for s, offset in offsets.items():
                rows = np.flatnonzero(np.isfinite(offset))
                centre[s] = _rescaled(spec, self.samples[s].y[rows], offset[rows], centre[s])
        return centre


def _rescaled(spec: Spec, y: Array, offset: Array, static: Array) -> Array:
    """Return a location family's parameters with the scale of what the offset leaves of y.

    With the errors e before the offset is added to the location, and r after, the location moves by
    mean(r), and sigma2 is multiplied by (sum |r - mean(r)| / sum |e|)^2.
    """
    family, params = spec.family, spec.to_natural(static)
    before = family.deviation(y, *params)
    moved = spec.links[spec.primary].inverse(static[spec.primary] + offset)
    after = before - (moved - params[spec.primary])
    shift = after.sum() / len(y)
    with np.errstate(all="ignore"):
        params[scale_index(family)] *= (np.abs(after - shift).sum() / np.abs(before).sum()) ** 2
    params[spec.primary] += shift
    rescaled = spec.to_link(params)
    return rescaled if np.isfinite(rescaled).all() else static
