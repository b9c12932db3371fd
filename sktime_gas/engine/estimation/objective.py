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
    EDGE,
    JOB,
    PRODUCTS,
    VALUE,
    BFGSState,
    Jobs,
    run_optimizer,
)
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.likelihood import POINT, Buffers, SeriesBatch
from sktime_gas.engine.jit.plan import Workspace, aligned
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import recursion_of
from sktime_gas.engine.model.workspace import MOST_WIDE_CELLS, new_workspace

_WORTH_LANES = 3  # jobs; fewer are quicker one at a time
_CACHED_CELLS = 8000  # beyond this, a wide tape leaves the cache and takes one more to pay


class Solutions(NamedTuple):
    """Where some jobs ended. The records have the fields of `JOB`."""

    records: Any
    z: Array
    coef: Array

    def take(self, rows: Any) -> "Solutions":
        return Solutions(self.records[rows], self.z[rows], self.coef[rows])

    def put(self, rows: Any, others: "Solutions") -> None:
        self.records[rows], self.z[rows], self.coef[rows] = others

    @property
    def value(self) -> Array:
        return self.records["value"]

    @property
    def interior(self) -> Mask:
        """Whether each is an optimum clear of the edge of stability."""
        return (self.records["status"] == CONVERGED) & (self.records["barrier"] <= EDGE)


class Objective:
    """Minus the log-likelihood, plus any priors and the stability barrier, for each series."""

    def __init__(
        self, spec: Spec, options: Options, scales: ParameterScales, samples: Sequence[Sample]
    ) -> None:
        self._recursion = recursion = recursion_of(spec)
        self.coordinates = Coordinates(spec, options, scales, samples)
        self.lengths = np.array([len(sample.y) for sample in samples], dtype=np.int64)
        self.evaluations = 0
        edges = np.concatenate([[0], np.cumsum(self.lengths)])
        inputs = np.empty((edges[-1], 1 + len(spec.regressors)))
        inputs[:, 0] = np.concatenate([sample.y for sample in samples])
        if spec.regressors:
            inputs[:, 1:] = np.concatenate([sample.X for sample in samples])
        initial = np.zeros((len(samples), 0, len(spec.links)))
        if samples[0].initial is not None:
            initial = np.array([sample.initial for sample in samples], order="C")
        perturbations = np.zeros((len(samples), recursion.plan.width))
        for column, (owner, size) in recursion.states.items():
            perturbations[:, column] = size * scales.move[:, owner]
        for column in recursion.components.get("slope", []):
            perturbations[:, column] /= self.lengths
        # A perturbation may persist under a unit root, and may swell for a while under long lags.
        fixed_ar = any(
            c.kind == "B" and c.label in options.fixed for c in recursion.coefficients.all
        )
        slack = 3.0 * (spec.has_components or fixed_ar) + math.log(max(spec.largest_lag, 1))
        stable_only = options.enforce_stability and bool(spec.largest_lag or spec.has_components)
        self._batch = SeriesBatch(
            inputs, edges, initial, perturbations, slack if stable_only else math.nan
        )
        self._arrays: dict[int, tuple[Workspace, Buffers, BFGSState]] = {}

    def _arrays_for(self, lanes: int) -> tuple[Workspace, Buffers, BFGSState]:
        if lanes not in self._arrays:
            plan, d = self._recursion.plan, len(self.coordinates.free)
            workspace = new_workspace(
                self._recursion, int(self.lengths.max()) + 1, lanes, slopes=True
            )
            n_coef, blocks = len(workspace.coef), max(-(-d // WIDTH), 1)
            ring, tangents = aligned(
                (plan.ring + plan.n_terms, lanes), (blocks + 1, max(plan.ring, blocks), WIDTH)
            )
            buffers = Buffers(
                loaded=np.full(lanes, -1),
                coef=np.zeros((lanes, n_coef)),
                jacobian=np.zeros((lanes, n_coef, blocks * WIDTH)),
                ring=ring,
                by_coef=np.zeros((n_coef, lanes)),
                tangents=tangents,
            )
            trial, gradient, step, neighbour_z = np.zeros((4, lanes, blocks * WIDTH))
            points, neighbours = np.zeros((2, lanes), POINT)
            curvature = np.zeros((lanes, blocks * WIDTH, blocks * WIDTH))
            job, algebra = np.full(lanes, -1), np.zeros((d + 2) * d + 2)
            state = BFGSState(
                job, points, trial, gradient, step, curvature, neighbours, neighbour_z, algebra
            )
            self._arrays[lanes] = workspace, buffers, state
        return self._arrays[lanes]

    def run(
        self,
        series: IntArray,
        z: Array,
        goal: int = VALUE,
        *,
        stable_only: bool = True,
        tol: float = 0.0,
        max_iter: int = 0,
        max_edge_iterations: int = 2**62,
        history: bool = False,
    ) -> Jobs:
        """Take each series from its row of `z` as far as `goal` says."""
        count, cells = len(series), self.lengths.max() * self._recursion.plan.width
        wide = count >= _WORTH_LANES + (cells > _CACHED_CELLS) and cells <= MOST_WIDE_CELLS
        workspace, buffers, state = self._arrays_for(WIDTH if wide else 1)
        _, n_coef, stride = buffers.jacobian.shape
        records, full = np.zeros(count, JOB), count * (goal == PRODUCTS)
        records["series"] = series
        jobs = Jobs(
            records=records,
            z=np.array(z, dtype=float, order="C").reshape(count, len(self.coordinates.free)),
            coef=np.zeros((count, n_coef)),
            gradient=np.zeros(z.shape),
            products=np.zeros((full, stride, stride)),
            jacobian=np.zeros((full, n_coef, stride)),
            history=np.zeros((count, min(max_iter, 10_000) * history)),
            boxes=self.coordinates.boxes,
            goal=goal,
            tol=float(tol),
            max_iter=max_iter,
            max_edge_iterations=max_edge_iterations,
        )
        batch = self._batch if stable_only else self._batch._replace(slack=math.nan)
        run_optimizer(
            self._recursion.plan,
            workspace,
            batch,
            self.coordinates.mapping,
            buffers,
            jobs,
            state,
        )
        self.evaluations += int(records["evaluations"].sum())
        return jobs

    def solutions(self, jobs: Jobs) -> Solutions:
        """Return the part of finished jobs that a search keeps."""
        return Solutions(jobs.records, jobs.z, jobs.coef[:, : len(self.coordinates.table)])

    def at(self, series: IntArray, z: Array) -> Solutions:
        """Evaluate these points. The value is infinite where a model is invalid or unstable."""
        return self.solutions(self.run(series, z))
