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
from sktime_gas.engine.model.specification import Spec

_ROUGH = 1e-3  # tolerance of the constant fits, which only seed the search


class Problem:
    """An objective, with what the data say before any search."""

    def __init__(self, spec: Spec, options: Options, samples: Sequence[Sample]) -> None:
        self.spec, self.options, self.samples = spec, options, samples
        constant = (name for i, name in enumerate(spec.family.names) if i not in spec.varying)
        labels = {f"omega[{name}]" for name in constant}
        self._held = {label: value for label, value in options.fixed.items() if label in labels}
        # A location family's own guess is as good a start as its constant fit, and far cheaper.
        if has_location(spec.family):
            self.static = guesses(spec, samples, self._held)
        else:
            self.static = static_fits(spec, samples, self._held, tol=_ROUGH)
        self.pilots = [self._pilot(*pair) for pair in zip(samples, self.static, strict=True)]
        self.scales = scales_at(spec, self._centres(), samples)
        self.objective = Objective(spec, options, self.scales, samples)

    def exact_static(self, series: IntArray) -> Array:
        """Return the constant model's estimates for these series, on the link scale."""
        return static_fits(self.spec, [self.samples[s] for s in series], self._held)

    def _pilot(self, sample: Sample, static: Array) -> PilotEstimates | None:
        spec = self.spec
        moving = spec.primary in spec.varying or spec.primary in spec.exog_params
        signal = pseudo_observations(spec, sample.y, static) if moving else None
        return None if signal is None else pilot_estimates(spec, signal, sample.X)

    def _centres(self) -> Array:
        """Take the primary parameter's moves out of the constant fit, where they are noise."""
        centre, spec = self.static.copy(), self.spec
        offsets = {
            s: pilot.predictions - pilot.mean
            for s, pilot in enumerate(self.pilots)
            if pilot is not None and 0.3 < pilot.explained < 1 - 1e-12
        }
        if offsets and scale_index(spec.family) is None:
            samples = [self.samples[s]._replace(guess=centre[s]) for s in offsets]
            centre[[*offsets]] = static_fits(spec, samples, self._held, [*offsets.values()], _ROUGH)
        elif "omega[sigma2]" not in self._held:
            for s, offset in offsets.items():
                rows = np.flatnonzero(np.isfinite(offset))
                centre[s] = _rescaled(spec, self.samples[s].y[rows], offset[rows], centre[s])
        return centre


def _rescaled(spec: Spec, y: Array, offset: Array, static: Array) -> Array:
    """Return a location family's parameters with the scale of what the offset leaves of y."""
    family, params = spec.family, spec.to_natural(static)
    before = family.deviation(y, *params)
    after = before - (
        spec.links[spec.primary].inverse(static[spec.primary] + offset) - params[spec.primary]
    )
    shift = after.sum() / len(y)
    with np.errstate(all="ignore"):
        params[scale_index(family)] *= (np.abs(after - shift).sum() / np.abs(before).sum()) ** 2
    params[spec.primary] += shift
    rescaled = spec.to_link(params)
    return rescaled if np.isfinite(rescaled).all() else static
