"""Hands points of a batch's objective to compiled code, to evaluate or to search from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.estimation.coordinates import Coordinates
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import ParameterScales, Sample
from sktime_gas.engine.jit.bfgs import (
    CONVERGED,
    FEASIBLE,
    JOB,
    PRODUCTS,
    SEARCH,
    VALUE,
    BFGSState,
    Jobs,
    run_optimizer,
)
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.likelihood import POINT, SeriesBatch
from sktime_gas.engine.jit.plan import Buffers, Workspace, aligned
from sktime_gas.engine.jit.quadratic import NORMALS
from sktime_gas.engine.jit.reparametrization import Reparametrization
from sktime_gas.engine.jit.sensitivity import SIGNS
from sktime_gas.engine.limits import MAX_STORED_VALUES
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import Recursion, recursion_of
from sktime_gas.engine.model.workspace import MOST_WIDE_CELLS, new_workspace

ACTIVE = 1e-2  # a constraint below this holds its point back
_WORTH_LANES = 3  # jobs; fewer are quicker one at a time
_CACHED_CELLS = 8000  # beyond this, a wide tape leaves the cache and takes one more to pay
_STABILITY: dict[str, dict[str, Any]] = {
    "required": {},
    "ignored": {"max_sensitivity": math.inf, "allowance": math.inf},
    "measured": {"allowance": math.inf},
    "checked": {"always_measured": False},
    "constrained": {"allowance": 1.0},
}


class Solutions(NamedTuple):
    """Where some jobs ended. The records have the fields of `JOB`."""

    records: Any
    z: Array
    coef: Array

    @classmethod
    def joined(cls, parts: Sequence["Solutions"]) -> "Solutions":
        """Return all these, in order of their series."""
        if len(parts) == 1:
            return parts[0]
        joined = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return joined.take(np.argsort(joined.records["series"], kind="stable"))

    def take(self, rows: Any) -> "Solutions":
        return Solutions(self.records[rows], self.z[rows], self.coef[rows])

    def put(self, rows: Any, others: "Solutions") -> None:
        self.records[rows], self.z[rows], self.coef[rows] = others

    @property
    def value(self) -> Array:
        return self.records["value"]

    @property
    def converged(self) -> Mask:
        return self.records["status"] == CONVERGED

    @property
    def interior(self) -> Mask:
        """Whether each is an optimum clear of the edge of stability."""
        return self.converged & ~is_on_edge(self.records)


def is_on_edge(records: Any) -> Mask:
    """Tell where a constraint of stability is active."""
    return np.minimum(records["stationarity"], records["invertibility"]) < ACTIVE


class Optimizer:
    """The compiled search, on a batch of series with their coordinates and boxes."""

    def __init__(
        self, recursion: Recursion, mapping: Reparametrization, boxes: Array, batch: SeriesBatch
    ) -> None:
        self._recursion, self._mapping, self._boxes, self._batch = recursion, mapping, boxes, batch
        self._rows, self.evaluations = int(np.diff(batch.edges).max()) + 1, 0
        self._cells = (self._rows + recursion.plan.pad) * recursion.plan.width
        self._worth_lanes = _WORTH_LANES + (self._cells > _CACHED_CELLS)
        if recursion.step(1).has_series:
            self._worth_lanes = 2 * WIDTH  # so that few lanes idle
        self._arrays: dict[tuple[int, bool], tuple[Workspace, Buffers, BFGSState]] = {}

    def _arrays_for(self, lanes: int, constrained: bool) -> tuple[Workspace, Buffers, BFGSState]:
        if (lanes, constrained) not in self._arrays:
            plan, d = self._recursion.plan, self._boxes.shape[2]
            workspace = new_workspace(self._recursion, self._rows, lanes, slopes=True)
            n_coef, blocks = len(workspace.coef), max(math.ceil(d / WIDTH), 1)
            stride, sweep = blocks * WIDTH, plan.ring + len(plan.terms)
            ring, tangents, effects, adjoints = aligned(
                (sweep, lanes),
                (blocks + 1, max(plan.ring, blocks), WIDTH),
                (1 << self._cells.bit_length() if constrained else plan.ring, WIDTH),
                (sweep * constrained, WIDTH),
            )
            buffers = Buffers(
                points=np.zeros(lanes, POINT),
                loaded=np.full(lanes, -1),
                z=np.zeros((lanes, stride)),
                coef=np.zeros((lanes, n_coef)),
                jacobian=np.zeros((lanes, n_coef, stride)),
                ring=ring,
                by_coef=np.zeros((n_coef, lanes)),
                tangents=tangents,
                effects=effects,
                adjoints=adjoints,
                spare=np.zeros((plan.k + 3) ** 2 + plan.width),
            )
            state = BFGSState(
                job=np.full(lanes, -1),
                gradient=np.zeros((lanes, stride)),
                step=np.zeros((lanes, stride)),
                curvature=np.zeros((lanes, stride, stride)),
                normals=np.zeros((2, stride)),
                correction=np.zeros((1, stride)),
                spare=np.zeros((1, (d + 4) * d + 3)),
            )
            self._arrays[lanes, constrained] = workspace, buffers, state
        return self._arrays[lanes, constrained]

    def run(
        self,
        series: IntArray,
        z: Array,
        goal: int = VALUE,
        *,
        stability: str = "required",
        tol: float = 0.0,
        max_iter: int = 0,
        history: bool = False,
    ) -> Jobs:
        """Take each series from its row of `z` as far as `goal` says.

        Points beyond the edge have no value where `stability` is "required". It may instead be
        "ignored", only "measured", or "checked" now and then in a search. A "constrained" search
        follows the edge.
        """
        count, constrained = len(series), stability == "constrained"
        # Searches differ in length, so most lanes would idle for the last of a few.
        enough = 2 * self._worth_lanes if goal == SEARCH else self._worth_lanes
        wide = count >= enough and self._cells <= MOST_WIDE_CELLS and not constrained
        workspace, buffers, state = self._arrays_for(WIDTH if wide else 1, constrained)
        _, n_coef, stride = buffers.jacobian.shape
        records, full = np.zeros(count, JOB), count * (goal == PRODUCTS)
        records["series"] = series
        z = np.array(z, dtype=float, order="C").reshape(count, self._boxes.shape[2])
        jobs = Jobs(
            records=records,
            z=z,
            stable_z=z.copy(),
            coef=np.zeros((count, n_coef)),
            gradient=np.zeros(z.shape),
            edges=np.zeros((count, NORMALS + 2 * stride)),
            products=np.zeros((full, stride, stride)),
            jacobian=np.zeros((full, n_coef, stride)),
            history=np.zeros((count, min(max_iter, 10_000) * history)),
            boxes=self._boxes,
            goal=goal,
            constrained=constrained,
            tol=float(tol),
            max_iter=max_iter,
        )
        batch = self._batch._replace(**_STABILITY[stability])
        run_optimizer(self._recursion.plan, workspace, batch, self._mapping, buffers, jobs, state)
        self.evaluations += int(records["evaluations"].sum())
        return jobs


class Objective(Optimizer):
    """Minus the log-likelihood of each series, with its constraints.

    The `sensitivity` may reach log(largest lag), since a disturbance can swell for a while under
    long lags. It may be 3 higher with components or a fixed B, under which a disturbance can
    persist.
    """

    def __init__(
        self, spec: Spec, options: Options, scales: ParameterScales, samples: Sequence[Sample]
    ) -> None:
        recursion = recursion_of(spec)
        self.coordinates = Coordinates(spec, options, scales, samples)
        self.lengths = np.array([len(sample.y) for sample in samples], dtype=np.int64)
        edges = np.concatenate([[0], np.cumsum(self.lengths)])
        inputs = np.empty((edges[-1], 1 + len(spec.regressors)))
        inputs[:, 0] = np.concatenate([sample.y for sample in samples])
        if spec.regressors:
            inputs[:, 1:] = np.concatenate([sample.X for sample in samples])
        initial = np.zeros((len(samples), 0, len(spec.links)))
        if samples[0].initial is not None:
            initial = np.array([sample.initial for sample in samples], order="C")
        sizes = np.zeros((len(samples), recursion.plan.width))
        for column, (owner, size) in recursion.states.items():
            sizes[:, column] = size * scales.move[:, owner]
        for own in recursion.components:
            for column in own.get("slope", []):
                sizes[:, column] /= self.lengths
        table = recursion.coefficients
        fixed_ar = any(c.kind == "B" and c.label in options.fixed for c in table.all)
        limit = 3.0 * bool(spec.with_components or fixed_ar) + math.log(max(spec.largest_lag, 1))
        has_edge = options.enforce_stability and bool(spec.largest_lag or spec.with_components)
        limit = limit if has_edge else math.inf
        batch = SeriesBatch(inputs, edges, initial, sizes, SIGNS, limit, True, FEASIBLE)
        super().__init__(recursion, self.coordinates.mapping, self.coordinates.boxes, batch)
        self.can_follow_edge = has_edge and self._cells * WIDTH <= MAX_STORED_VALUES // 2

    def solutions(self, jobs: Jobs) -> Solutions:
        """Return the part of finished jobs that a search keeps."""
        return Solutions(jobs.records, jobs.z, jobs.coef[:, : len(self.coordinates.table)])

    def at(self, series: IntArray, z: Array) -> Solutions:
        """Evaluate these points. The value is infinite where a model is invalid or unstable."""
        return self.solutions(self.run(series, z))
