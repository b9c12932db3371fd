"""The optimizer's coordinates: the free coefficients, centred, scaled and boxed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import ParameterScales, Sample, coefficient_units
from sktime_gas.engine.jit.reparametrization import (
    CENTRE,
    COEFFICIENT,
    DIRECT,
    DRIFT,
    MEAN,
    ORIGIN,
    PARAMETER,
    REGRESSOR_MEAN,
    UNIT,
    Reparametrization,
)
from sktime_gas.engine.links import Log
from sktime_gas.engine.model.specification import Coefficient, Spec, coefficients_of
from sktime_gas.engine.model.terms import recursion_of

LARGEST_PERSISTENCE = 0.9999
_LARGEST_LOG_LOADING = 0.5  # of a spread; an error of two sds then multiplies a variance by 4
_TANH_UNIT = 0.5
DAMPING = (0.8, 0.98)


def _is_estimable(spec: Spec, i: int) -> bool:
    """Tell whether a start is searched. A spread's could shrink onto the first row's error."""
    is_coefficient = i >= len(spec.family.parameters)
    return is_coefficient or (i == spec.primary and spec.parameters[i].role == "level")


class Coordinates:
    """The reparametrization of each series of a batch, and its lower and upper bounds.

    `expand` states the map from the d coordinates to the coefficients. `boxes` is (series, 2, d).

    An intercept is searched through the long-run mean or the drift that it implies, because omega
    itself is almost collinear with B whenever the data are far from zero. A lone B is the tanh of
    its coordinate, in which the likelihood is closer to quadratic.
    """

    def __init__(
        self, spec: Spec, options: Options, scales: ParameterScales, samples: Sequence[Sample]
    ) -> None:
        self.spec, self.options, self.table = spec, options, coefficients_of(spec)
        table, stable_only = self.table, options.enforce_stability
        free = [c for c, label in enumerate(table.labels) if label not in options.fixed]
        place = {c: a for a, c in enumerate(free)}
        is_tanh = [c.kind == "B" and table.is_alone(c) and stable_only for c in table.all]
        self.free = np.array(free, dtype=np.int64)
        self._through_tanh = [place[c] for c in free if is_tanh[c]]
        self._modes = [self._mode(i) for i in range(len(spec.links))]
        coefficients = np.zeros(len(table), COEFFICIENT)
        for n, c in enumerate(table.all):
            ar_lag = c.detail if c.kind == "B" else 0
            coefficients[n] = c.owner, ar_lag, place.get(n, -1), c.impact, is_tanh[n]
        no_priors = np.zeros((len(samples), 2, recursion_of(spec).n_extended))
        parameters = np.zeros(len(spec.links), PARAMETER)
        for i, mode in enumerate(self._modes):
            [omega] = table.of("omega", i) or [-1]
            parameters[i] = omega, mode, stable_only and any(c in place for c in table.of("B", i))
        moments = np.zeros((len(samples), 2, len(spec.regressors)))
        for own, sample in zip(moments, samples if spec.regressors else (), strict=False):
            own[:] = sample.X.mean(axis=0), sample.X.std(axis=0)
        values = np.zeros((len(samples), 4, len(table)))
        units = coefficient_units(spec, scales, moments[:, 1])
        values[:, UNIT] = np.where(is_tanh, _TANH_UNIT, units)
        values[:, CENTRE] = scales.centre[:, [c.owner for c in table.all]]
        for n, c in enumerate(table.all):
            if c.kind == "beta":
                values[:, REGRESSOR_MEAN, n] = moments[:, 0, c.detail]
            if n not in place or c.kind in ("level0", "start"):
                values[:, ORIGIN, n] = options.fixed.get(c.label, values[:, CENTRE, n])
        self.mapping = Reparametrization(coefficients, parameters, values, no_priors, spec.joint)
        ends = np.empty((2, len(samples), len(free)))
        for a, n in enumerate(free):
            ends[0, :, a], ends[1, :, a] = self._bounds(table.all[n], scales, samples)
        self.boxes = self.box_of(ends, np.arange(len(samples)))

    def box_of(self, ends: Array, series: IntArray) -> Array:
        """Return the boxes (series, 2, d), from the free coefficients' ends (2, series, d)."""
        return np.ascontiguousarray(self._scaled(ends, series).swapaxes(0, 1))

    def _scaled(self, values: Array, series: IntArray) -> Array:
        for a in self._through_tanh:
            values[..., a] = np.arctanh(values[..., a].clip(-1 + 1e-12, 1 - 1e-12))
        own = self.mapping.scales[series][..., self.free]
        return (values - own[:, ORIGIN]) / own[:, UNIT]

    def _mode(self, i: int) -> int:
        spec, options = self.spec, self.options
        label = f"omega[{spec.names[i]}]"
        if label in options.fixed or label in options.bounds:
            return DIRECT
        anchored = spec.initialization in ("auto", "unconditional") and i not in spec.fitted_starts
        return MEAN if anchored or not self.table.of("B", i) else DRIFT

    def _bounds(
        self, c: Coefficient, scales: ParameterScales, samples: Sequence[Sample]
    ) -> Sequence[Value]:
        spec, options, parameter = self.spec, self.options, self.spec.parameters[c.owner]
        if c.label in options.bounds:
            return options.bounds[c.label]
        limited = any(parameter.name in sample.limits for sample in samples)
        if c.kind == "omega" and self._modes[c.owner] == MEAN and limited:
            given = np.array([s.limits.get(parameter.name, (np.nan, np.nan)) for s in samples])
            with np.errstate(all="ignore"):
                ends = spec.links[c.owner].forward(given) - scales.centre[:, [c.owner]]
            return list(np.where(np.isfinite(ends), ends, [-np.inf, np.inf]).T)
        if c.kind == "start" and not _is_estimable(spec, c.owner):
            return [np.array([sample.guess[c.owner] for sample in samples])] * 2
        if c.kind.startswith("kappa"):
            return 0.0, np.inf
        if c.kind == "damping":
            return DAMPING
        if not options.enforce_stability:
            return -np.inf, np.inf
        # A spread that swings from row to row, or shrinks after a large shock, meets a larger one.
        is_level = parameter.role == "level"
        if c.kind == "B" and self.table.is_alone(c):
            return -LARGEST_PERSISTENCE if is_level else 0.0, LARGEST_PERSISTENCE
        if c.kind == "A" and self.table.is_alone(c) and not is_level:
            in_logs = spec.scaling == 1 and isinstance(spec.links[c.owner], Log)
            return 0.0, _LARGEST_LOG_LOADING if in_logs else np.inf
        return -np.inf, np.inf

    def locate(self, series: IntArray, coef: Array, means: Array | None = None) -> Array:
        """Invert `expand` for `coef` (series, coefficients), and clip the result to the boxes.

        Where `means`, of shape (series, parameters), is not NaN, omega is first set to
        mean * gap - shift, which gives its parameter that long-run mean.
        """
        own, table = self.mapping.scales[series], self.table
        values = own[:, ORIGIN].copy()
        values[:, self.free] = coef[:, self.free]
        for i, mode in enumerate(self._modes):
            for c in table.of("omega", i):
                gap = 1.0 - sum(values[:, b] for b in table.of("B", i))
                effects = (values[:, b] * own[:, REGRESSOR_MEAN, b] for b in table.of("beta", i))
                shift: Value = sum(effects)
                shift, omega = shift * (1.0 if self.spec.joint else gap), values[:, c]
                if means is not None:
                    omega = np.where(np.isnan(means[:, i]), omega, means[:, i] * gap - shift)
                if mode != DIRECT:
                    omega = omega + shift - own[:, CENTRE, c] * gap
                values[:, c] = omega / (gap + (gap == 0)) if mode == MEAN else omega
        return self.inside(series, self._scaled(values[:, self.free], series))

    @contextmanager
    def holding(self, series: IntArray, values: dict[int, float]) -> Iterator[None]:
        """Narrow these series' boxes for a while, to the nearest values of some intercepts."""
        boxes = self.boxes[series]
        coef = np.zeros((len(series), len(self.table)))
        coef[:, list(values)] = list(values.values())
        places = np.searchsorted(self.free, list(values))
        z = self.locate(series, coef)[:, places]
        self.boxes[np.ix_(series, np.arange(2), places)] = z[:, None]
        try:
            yield
        finally:
            self.boxes[series] = boxes

    def inside(self, series: IntArray, z: Array) -> Array:
        """Return the nearest points in these series' boxes."""
        box = self.boxes[series]
        return np.minimum(np.maximum(z, box[:, 0]), box[:, 1])
