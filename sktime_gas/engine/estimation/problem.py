"""Sets up one estimation: the constant fit, the scales, and the objective."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.traits import has_location, scale_index
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.scales import Scales, scales_at
from sktime_gas.engine.estimation.signal import Sketch, noisy_signal, sketch
from sktime_gas.engine.estimation.static import rough_fit, static_fit
from sktime_gas.engine.model.structure import Spec

_ROUGH = 1e-3  # tolerance of the constant fits, which only seed the search


class Problem(NamedTuple):
    """An objective, with what the data say before any search."""

    objective: Objective
    static: Array  # roughly the constant model's parameters, on the link scale
    exact_static: Callable[[], Array]
    scales: Scales
    sketch: Sketch | None
    build: Callable[[Options], Objective]

    def restricted(self, options: Options) -> "Problem":
        """Return the same problem under other bounds."""
        return self._replace(objective=self.build(options))


def pose(spec: Spec, options: Options, y: Array, X: Array, initial: Array | None) -> Problem:
    """Return the problem of estimating this model on these data."""
    observed = y[~np.isnan(y)]
    constant = [name for i, name in enumerate(spec.family.names) if i not in spec.varying]
    labels = {f"omega[{name}]" for name in constant}
    held = {label: value for label, value in options.fixed.items() if label in labels}
    # A location family's own guess is as good a start as its constant fit, and far cheaper.
    exact = partial(static_fit, spec, observed, held)
    centre = static = (
        rough_fit(spec, observed, held) if has_location(spec.family) else exact(tol=_ROUGH)
    )
    moving = spec.lead in spec.varying or spec.lead in spec.exog_params
    signal = noisy_signal(spec, y, static) if moving else None
    outline = None if signal is None else sketch(spec, signal, X)
    if outline is not None and 0.3 < outline.explained < 1 - 1e-12:
        # The constant fit mistakes the leading parameter's moves for noise; take them out.
        rows = np.flatnonzero(np.isfinite(outline.fitted))
        offset = outline.fitted[rows] - outline.mean
        if scale_index(spec.family) is None:
            centre = static_fit(spec, y[rows], held, offset, static, _ROUGH)
        else:
            centre = _rescaled(spec, y[rows], offset, static, held)
    scales = scales_at(spec, centre, observed)
    limits = spec.family.search_limits(observed)
    build = partial(Objective, spec, scales=scales, y=y, X=X, initial=initial, limits=limits)
    return Problem(build(options), static, exact, scales, outline, build)


def _rescaled(spec: Spec, y: Array, offset: Array, static: Array, held: dict[str, float]) -> Array:
    """Return a location family's parameters with the scale of what the offset leaves of y."""
    family, i = spec.family, scale_index(spec.family)
    params = spec.to_natural(static)
    before = family.deviation(y, *params)
    centre = spec.links[spec.lead].inverse(static[spec.lead] + offset)
    after = before - (centre - params[spec.lead])
    params[i] *= (np.abs(after - after.mean()).mean() / np.abs(before).mean()) ** 2
    rescaled = spec.to_link(params)
    rescaled[spec.lead] = spec.links[spec.lead].forward(params[spec.lead] + after.mean())
    return rescaled if np.isfinite(rescaled).all() and "omega[sigma2]" not in held else static
