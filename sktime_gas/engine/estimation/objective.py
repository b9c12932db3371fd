"""Hands points of a batch's objective to compiled code, to evaluate or to search from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.estimation.coordinates import Coordinates
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import Sample
from sktime_gas.engine.estimation.scales import Scales
from sktime_gas.engine.kernels.lanes import WIDTH
from sktime_gas.engine.kernels.objective import POINT, Batch, Scratch
from sktime_gas.engine.kernels.plan import Sheet, aligned
from sktime_gas.engine.kernels.search import (
    CONVERGED,
    EDGE,
    JOB,
    PRODUCTS,
    VALUE,
    Jobs,
    Racers,
    run_jobs,
)
from sktime_gas.engine.model.sheets import MOST_WIDE_CELLS, new_sheet
from sktime_gas.engine.model.structure import Spec
from sktime_gas.engine.model.terms import recursion_of

_WORTH_LANES = 3  # jobs; fewer are quicker one at a time
_CACHED_CELLS = 8000  # beyond this, a wide tape leaves the cache and takes one more to pay


class Outcomes(NamedTuple):
    """Where some jobs ended. The records have the fields of `JOB`."""

    records: Any
    z: Array
    coef: Array

    def take(self, rows: Any) -> "Outcomes":
        return Outcomes(self.records[rows], self.z[rows], self.coef[rows])

    def put(self, rows: Any, others: "Outcomes") -> None:
        self.records[rows], self.z[rows], self.coef[rows] = others

    @property
    def value(self) -> Array:
        return self.records["value"]

    @property
    def settled(self) -> Mask:
        """Whether each is an optimum clear of the edge of stability."""
        return (self.records["status"] == CONVERGED) & (self.records["barrier"] <= EDGE)


class Objective:
    """Minus the log-likelihood, plus any priors and the stability barrier, for each series."""

    def __init__(
        self, spec: Spec, options: Options, scales: Scales, samples: Sequence[Sample]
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
        nudges = np.zeros((len(samples), recursion.plan.width))
        for column, (owner, size) in recursion.states.items():
            nudges[:, column] = size * scales.move[:, owner]
        for column in recursion.components.get("slope", []):
            nudges[:, column] /= self.lengths
        # A nudge may persist under a unit root, and may swell for a while under long lags.
        fixed_ar = any(
            c.kind == "B" and c.label in options.fixed for c in recursion.coefficients.all
        )
        slack = 3.0 * (spec.has_components or fixed_ar) + math.log(max(spec.largest_lag, 1))
        guarded = options.enforce_stability and bool(spec.largest_lag or spec.has_components)
        self._batch = Batch(inputs, edges, initial, nudges, slack if guarded else math.nan)
        self._rooms: dict[int, tuple[Sheet, Scratch, Racers]] = {}

    def _room(self, lanes: int) -> tuple[Sheet, Scratch, Racers]:
        if lanes not in self._rooms:
            plan, d = self._recursion.plan, len(self.coordinates.free)
            sheet = new_sheet(self._recursion, int(self.lengths.max()) + 1, lanes, slopes=True)
            n_coef, blocks = len(sheet.coef), max(-(-d // WIDTH), 1)
            ring, tangents = aligned(
                (plan.ring + plan.n_terms, lanes), (blocks + 1, max(plan.ring, blocks), WIDTH)
            )
            scratch = Scratch(
                loaded=np.full(lanes, -1),
                coef=np.zeros((lanes, n_coef)),
                jacobian=np.zeros((lanes, n_coef, blocks * WIDTH)),
                ring=ring,
                by_coef=np.zeros((n_coef, lanes)),
                tangents=tangents,
            )
            trial, gradient, step, probed = np.zeros((4, lanes, blocks * WIDTH))
            points, probes = np.zeros((2, lanes), POINT)
            curvature = np.zeros((lanes, blocks * WIDTH, blocks * WIDTH))
            job, algebra = np.full(lanes, -1), np.zeros((d + 2) * d + 2)
            racers = Racers(job, points, trial, gradient, step, curvature, probes, probed, algebra)
            self._rooms[lanes] = sheet, scratch, racers
        return self._rooms[lanes]

    def run(
        self,
        series: IntArray,
        z: Array,
        effort: int = VALUE,
        *,
        guarded: bool = True,
        tol: float = 0.0,
        max_iter: int = 0,
        patience: int = 2**62,
        history: bool = False,
    ) -> Jobs:
        """Take each series from its row of `z` as far as `effort` says."""
        count, cells = len(series), self.lengths.max() * self._recursion.plan.width
        wide = count >= _WORTH_LANES + (cells > _CACHED_CELLS) and cells <= MOST_WIDE_CELLS
        sheet, scratch, racers = self._room(WIDTH if wide else 1)
        _, n_coef, stride = scratch.jacobian.shape
        records, full = np.zeros(count, JOB), count * (effort == PRODUCTS)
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
            effort=effort,
            tol=float(tol),
            max_iter=max_iter,
            patience=patience,
        )
        batch = self._batch if guarded else self._batch._replace(slack=math.nan)
        run_jobs(self._recursion.plan, sheet, batch, self.coordinates.chart, scratch, jobs, racers)
        self.evaluations += int(records["evaluations"].sum())
        return jobs

    def outcomes(self, jobs: Jobs) -> Outcomes:
        """Return the part of finished jobs that a search keeps."""
        return Outcomes(jobs.records, jobs.z, jobs.coef[:, : len(self.coordinates.table)])

    def at(self, series: IntArray, z: Array) -> Outcomes:
        """Evaluate these points. The value is infinite where a model is invalid or unstable."""
        return self.outcomes(self.run(series, z))
