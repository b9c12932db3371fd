"""The function that estimation minimises, with its exact gradient."""

import math

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.coordinates import Coordinates
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.scales import Scales
from sktime_gas.engine.kernels.plan import LOG_DENSITY
from sktime_gas.engine.kernels.sweeps import backward, forward
from sktime_gas.engine.kernels.tangents import log_growth, score_products
from sktime_gas.engine.model.structure import Spec
from sktime_gas.engine.model.terms import recursion_of

# A barrier keeps the search off the edge of stability. It is exactly zero unless a partial
# autocorrelation is within _STATIONARITY_ZONE of 1, or the whole sample shrinks a nudge to the
# starting state by less than a factor e.
_STATIONARITY_ZONE = 5e-5
_BARRIER_WEIGHT = 0.2
_CURVATURE_ROWS = 2500
_FORGOTTEN = -30.0


def _barrier(room: float) -> float:
    if room >= 1:
        return 0.0
    return room - 1 - (room - 1) ** 2 / 2 - math.log(room) if room > 0 else math.inf


class Objective:
    """Minus the log-likelihood, plus any priors and the stability barrier.

    `value` runs the filter; the other methods describe the point that it was last given.
    """

    def __init__(
        self,
        spec: Spec,
        options: Options,
        scales: Scales,
        y: Array,
        X: Array,
        initial: Array | None,
        limits: dict[str, tuple[float, float]],
    ) -> None:
        recursion = recursion_of(spec)
        self.coordinates = Coordinates(spec, options, scales, X, limits)
        self.guarded = options.enforce_stability and bool(spec.largest_lag or spec.has_components)
        self.loglik, self.barrier, self.evaluations = -math.inf, 0.0, 0
        self.n_rows = len(y)
        self._plan = plan = recursion.plan
        # One more row, without y, rules out models whose first forecast is invalid.
        self._y = y = np.append(y, np.nan)
        self._tape = recursion.new_tape(np.concatenate([X, X[-1:]]), initial)
        self._step, self._work = recursion.new_step()
        self._weights = np.empty(len(plan.factors))
        self._slopes = np.empty((len(y), plan.k * (1 + plan.channels)))
        self._ring = np.zeros(plan.ring + len(plan.factors))
        self._z, self._value = np.empty(0), math.nan
        self._key: tuple[bytes, bool] | None = None

        table = self.coordinates.table
        self._prior_at = np.array([table.position[label] for label in options.priors], dtype=int)
        self._prior_mean, sd = np.array(list(options.priors.values())).reshape(-1, 2).T
        self._prior_precision = sd**-2.0

        self._nudge = np.zeros(plan.width)
        for column, (owner, size) in recursion.states.items():
            self._nudge[column] = size * scales.move[owner]
        self._nudge[recursion.components.get("slope", [])] /= len(y)
        # A nudge may persist under a unit root, and may swell for a while under long lags.
        fixed_ar = any(c.kind == "B" and c.label in options.fixed for c in table.all)
        self._slack = 3.0 * (spec.has_components or fixed_ar) + math.log(max(spec.largest_lag, 1))

    def value(self, z: Array) -> float:
        """Return the objective at `z`, or infinity where the model is invalid or unstable."""
        room = self.coordinates.move_to(z)
        if (key := (z.tobytes(), self.guarded)) != self._key:
            self._z, self._key, self._value = z, key, self._evaluate(room)
        return self._value

    def _evaluate(self, room: float) -> float:
        self.barrier, self.loglik = 0.0, -math.inf
        self.evaluations += 1
        if self.guarded and not room > 0:
            return math.inf
        coef = self.coordinates.coef
        loglik, failed = forward(
            self._plan,
            self._step,
            self._work,
            coef,
            self._weights,
            self._y,
            0,
            self._tape,
            self._slopes,
        )
        if failed >= 0:
            return math.inf
        self.loglik = loglik
        if self.guarded:
            barriers = _barrier(room / _STATIONARITY_ZONE) + _barrier(self.forgetting(_FORGOTTEN))
            self.barrier = _BARRIER_WEIGHT * barriers
        penalty = 0.0
        if len(self._prior_at):
            distance = coef[self._prior_at] - self._prior_mean
            penalty = 0.5 * float(self._prior_precision @ distance**2)
        return penalty + self.barrier - loglik

    @property
    def at_edge(self) -> bool:
        """Whether the stability barrier is holding this point back."""
        return self.barrier > 1e-5

    def forgetting(self, enough: float = -math.inf) -> float:
        """Return how thoroughly the filter forgets its start: positive if it is invertible."""
        growth = log_growth(
            self._plan, self._weights, self._slopes, self._nudge, self._ring, enough
        )
        return self._slack - growth

    def log_densities(self) -> Array:
        """Return each row's log-density, which is 0 where y is missing."""
        return self._tape[self._plan.pad : -1, LOG_DENSITY]

    def gradient(self) -> Array:
        """Return the gradient, at a point where the value was finite."""
        coef = self.coordinates.coef
        by_coef = np.zeros(len(coef))
        self._ring.fill(0.0)
        backward(self._plan, self._weights, self._tape, self._slopes, self._ring, by_coef)
        if len(self._prior_at):
            distance = coef[self._prior_at] - self._prior_mean
            by_coef[self._prior_at] -= self._prior_precision * distance
        gradient = -by_coef.dot(self.coordinates.jacobian)
        return gradient + self._barrier_gradient() if self.barrier else gradient

    def _barrier_gradient(self) -> Array:
        """Difference the barrier, whose exact gradient would need a third derivative."""
        z, here, slope = self._z, self.barrier, np.zeros(len(self._z))
        for a in range(len(z)):
            for nudge in (1e-8, -1e-8):
                moved = z.copy()
                moved[a] += nudge
                if self.value(moved) < math.inf:
                    slope[a] = (self.barrier - here) / nudge
                    break
        self.value(z)
        return slope

    def score_products(self, rows: int | None = None) -> Array:
        """Return the sum of the scores' outer products, extrapolated from the first `rows`."""
        jacobian = self.coordinates.jacobian
        moving = np.flatnonzero(jacobian.any(axis=1))
        lanes = np.full(len(jacobian), -1, dtype=np.int64)
        lanes[moving] = range(len(moving))
        products, slopes = np.zeros((len(moving), len(moving))), self._slopes[:rows]
        ring = np.zeros((self._plan.ring + 2, len(moving)))
        score_products(self._plan, self._weights, self._tape, slopes, lanes, ring, products)
        return jacobian[moving].T @ products @ jacobian[moving] * (len(self._y) / len(slopes))

    def curvature(self) -> Array:
        """Return a cheap positive definite stand-in for the Hessian."""
        d = len(self._z)
        with np.errstate(all="ignore"):
            matrix = self.score_products(max(_CURVATURE_ROWS, 40 * d, 10 * self._plan.pad))
        if not (np.isfinite(matrix).all() and matrix.diagonal().min(initial=0) >= 0):
            matrix = np.eye(d) * len(self._y)
        if len(self._prior_at):
            slopes = self.coordinates.jacobian[self._prior_at]
            matrix += slopes.T @ (self._prior_precision[:, None] * slopes)
        matrix.flat[:: d + 1] += 1.0
        return matrix
