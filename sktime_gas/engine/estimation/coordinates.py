"""The optimizer's coordinates: the free coefficients, centred, scaled and boxed."""

import numpy as np

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.scales import Scales, coefficient_units
from sktime_gas.engine.kernels.coordinates import DRIFT, MEAN, PLAIN, Chart, expand
from sktime_gas.engine.model.coefficients import Coefficient, coefficients_of
from sktime_gas.engine.model.structure import Spec

_LARGEST_PERSISTENCE = 0.9999
_SQUASHED_UNIT = 0.5
_DAMPING = (0.8, 0.98)


class Coordinates:
    """Maps a point `z` to coefficients. `coef` and `jacobian` hold the latest result.

    An intercept is searched through the long-run mean or the drift that it implies, because
    omega itself is almost collinear with B whenever the data are far from zero.
    """

    def __init__(
        self,
        spec: Spec,
        options: Options,
        scales: Scales,
        X: Array,
        limits: dict[str, tuple[float, float]],
    ) -> None:
        self.spec, self.options, self.table = spec, options, coefficients_of(spec)
        table, k = self.table, len(spec.links)
        self.free = np.array(
            [c for c, label in enumerate(table.labels) if label not in options.fixed],
            dtype=np.int64,
        )
        coordinate = np.full(len(table), -1, dtype=np.int64)
        coordinate[self.free] = range(len(self.free))
        means = X.mean(axis=0) if X.size else np.zeros(X.shape[1])
        free_ar = [any(coordinate[c] >= 0 for c in table.of("B", i)) for i in range(k)]
        squashed = np.array([self._squashes(c) for c in table.all], dtype=np.int64)
        self.chart = Chart(
            origin=np.array([options.fixed.get(label, 0.0) for label in table.labels]),
            owner=np.array([c.owner for c in table.all], dtype=np.int64),
            ar_lag=np.array([c.detail * (c.kind == "B") for c in table.all], dtype=np.int64),
            regressor_mean=np.array(
                [means[c.detail] if c.kind == "beta" else 0.0 for c in table.all]
            ),
            coordinate=coordinate,
            unit=np.where(squashed, _SQUASHED_UNIT, coefficient_units(spec, scales, X)),
            squashed=squashed,
            omega=np.array([(table.of("omega", i) or [-1])[0] for i in range(k)], dtype=np.int64),
            mode=np.array([self._mode(i) for i in range(k)], dtype=np.int64),
            centre=scales.centre,
            guarded=np.array(free_ar, dtype=np.int64) * options.enforce_stability,
            joint=spec.joint,
        )
        for c in self.free:
            if table.all[c].kind == "level0":
                self.chart.origin[c] = scales.centre[spec.lead]
        box = np.array([self._bounds(table.all[c], limits) for c in self.free]).reshape(-1, 2)
        self.lower, self.upper = (self._scaled(side) for side in box.T)
        self.coef = np.zeros(len(table) + 1 + k)
        self.jacobian = np.zeros((len(self.coef), len(self.free)))
        self._scratch = np.zeros(max(spec.ar_lags, default=0) + 1)

    def _scaled(self, values: Array) -> Array:
        bent = self.chart.squashed[self.free] > 0
        if bent.any():
            values = values.copy()
            values[bent] = np.arctanh(values[bent].clip(-1 + 1e-12, 1 - 1e-12))
        return (values - self.chart.origin[self.free]) / self.chart.unit[self.free]

    def _squashes(self, c: Coefficient) -> bool:
        """Search a lone B through its tanh, in which the likelihood is far closer to quadratic."""
        return c.kind == "B" and len(self.spec.ar_lags) == 1 and self.options.enforce_stability

    def _mode(self, i: int) -> int:
        spec, options = self.spec, self.options
        label = f"omega[{spec.family.names[i]}]"
        if label in options.fixed or label in options.bounds:
            return PLAIN
        anchored = spec.initialization == "unconditional" or not self.table.of("B", i)
        return MEAN if anchored else DRIFT

    def _bounds(
        self, c: Coefficient, limits: dict[str, tuple[float, float]]
    ) -> tuple[float, float]:
        spec, options, parameter = self.spec, self.options, self.spec.family.parameters[c.owner]
        if c.label in options.bounds:
            return options.bounds[c.label]
        low, high = -np.inf, np.inf
        if c.kind == "omega" and self.chart.mode[c.owner] == MEAN and parameter.name in limits:
            with np.errstate(all="ignore"):
                ends = spec.links[c.owner].forward(np.array(limits[parameter.name]))
            low, high = np.where(np.isfinite(ends), ends - self.chart.centre[c.owner], [low, high])
        elif c.kind.startswith("kappa"):
            low = 0.0
        elif c.kind == "damping":
            low, high = _DAMPING
        elif options.enforce_stability and c.kind == "B" and len(spec.ar_lags) == 1:
            low, high = -_LARGEST_PERSISTENCE, _LARGEST_PERSISTENCE
        elif options.enforce_stability and c.kind == "A" and len(spec.score_lags) == 1:
            # A spread that shrinks after a large shock meets a larger one next, and collapses.
            low = low if parameter.role == "level" else 0.0
        return low, high

    def move_to(self, z: Array) -> float:
        """Set `coef` and `jacobian`; return the room for stationarity, positive if there is any."""
        return expand(self.chart, z, self.coef, self.jacobian, self._scratch)

    def coefficients(self, z: Array) -> Array:
        """Return the model's coefficients at `z`."""
        self.move_to(z)
        return self.coef[: len(self.table)].copy()

    def locate(self, coef: Array, means: Array | None = None) -> Array:
        """Return the point in the box nearest to `coef`.

        Where `means` is not NaN, omega is chosen to give its parameter that long-run mean.
        """
        chart = self.chart
        values = np.where(chart.coordinate >= 0, coef, chart.origin)
        k = len(chart.omega)
        gaps = 1.0 - np.bincount(chart.owner, values * (chart.ar_lag > 0), k)
        shifts = np.bincount(chart.owner, values * chart.regressor_mean, k)
        for i, (c, gap) in enumerate(zip(chart.omega, gaps, strict=True)):
            if c < 0:
                continue
            shift = shifts[i] * (1.0 if chart.joint else gap)
            if means is not None and means[i] == means[i]:
                values[c] = means[i] * gap - shift
            if chart.mode[i] != PLAIN:
                values[c] += shift - chart.centre[i] * gap
            if chart.mode[i] == MEAN and gap != 0:
                values[c] /= gap
        return np.minimum(np.maximum(self._scaled(values[self.free]), self.lower), self.upper)

    def on_bound(self, z: Array) -> Mask:
        """Tell for each coordinate whether it sits on a side of the box."""
        return np.minimum(z - self.lower, self.upper - z) < 1e-6
