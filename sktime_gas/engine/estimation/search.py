"""Runs an optimizer from several starts, keeps each series' best solution and reports progress."""

import time
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.distributions.base import is_kinked
from sktime_gas.engine.distributions.student_t import degrees_of_freedom
from sktime_gas.engine.estimation.objective import Solutions, is_on_edge
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.scipy_search import polish, scipy_search
from sktime_gas.engine.estimation.starts import Starts
from sktime_gas.engine.jit.bfgs import (
    AT_THE_EDGE,
    CONVERGED,
    FEASIBLE,
    INVALID,
    JOB,
    OUT_OF_ITERATIONS,
    SEARCH,
    STALLED,
    STATUSES,
    Jobs,
)

_TOL = 1e-7
_HEAVY_TAILS, _LIGHT_TAILS = 4.0, 30.0  # degrees of freedom
_LONG = 300  # rows a coefficient
_MOST_TO_POLISH = 12  # coefficients; among more, a short simplex search gets nowhere
_SCREENING_ITERATIONS = 10  # along the edge of stability, for each start; only the best goes on


class Search:
    """The search for each series' optimum. Its best value is infinite until a start is valid."""

    def __init__(self, problem: Problem, verbose: int) -> None:
        self._problem, self._options, self._verbose = problem, problem.options, verbose
        self._objective, self.starts = problem.objective, Starts(problem)
        box, count = problem.objective.coordinates, len(problem.samples)
        records, self._began = np.zeros(count, JOB), time.perf_counter()
        records["value"], records["status"] = np.inf, INVALID
        self._tol = self._options.tol or _TOL
        self._max_iter = self._options.max_iter or 300 + 20 * len(box.free)
        self.nested_value = np.full(count, np.inf)
        z, coef = np.zeros((count, len(box.free))), np.zeros((count, len(box.table)))
        self.best = Solutions(records, z, coef)

    def run(
        self, series: IntArray, previous: Array | None = None, nested: Array | None = None
    ) -> None:
        """Search from `previous` coefficients where that is enough, and else from fresh starts.

        `previous` is (all series, coefficients). The estimates of `nested` models are starts too,
        and are (models, all series, coefficients).
        """
        objective, best = self._objective, self.best
        if previous is not None:
            earlier = objective.at(series, objective.coordinates.locate(series, previous[series]))
            self._from_starts(earlier.take(earlier.value < self.starts.constant(series).value))
            if not len(series := series[~best.interior[series]]):
                return
        fresh = max(self._options.n_starts - (nested is not None), 1)
        starts = [self.starts.best(series, fresh)]
        for coef in () if nested is None else nested:
            known = series[np.isfinite(coef[series, 0])]
            z = objective.coordinates.locate(known, coef[known])
            value = objective.run(known, z, stability="ignored").records["value"]
            self.nested_value[known] = np.fmin(self.nested_value[known], value)
            points = objective.solutions(objective.run(known, z, stability="constrained"))
            starts.append(points.take(points.value < np.inf))
        self._from_starts(Solutions.joined(starts))
        self._from_light_tails(series[best.value[series] < np.inf])
        # Make sure that the fit is no worse than the constant model that it nests.
        if len(series := series[~self._beats_constant(series)]):
            constant = self.starts.constant(series, exact=True)
            self._from_starts(constant.take(constant.value < best.value[series]))

    def finish(self, series: IntArray) -> None:
        """Go on without gradients where a corner of the likelihood may have stalled the search."""
        best, status = self.best, self.best.records["status"]
        stalled = (status == STALLED) & (self._options.optimizer == "auto")
        if not is_kinked(self._problem.spec.family):
            stalled &= ~is_on_edge(best.records) & (best.z.shape[1] <= _MOST_TO_POLISH)
        for s in series[stalled[series]]:
            best.put([s], polish(self._objective, best.take([s]), self._options.max_iter))
        for s in series if self._verbose >= 2 else ():
            record = best.records[s]
            print(
                f"\nBest result - Log-likelihood: {record['loglik']:.6f}\n"
                f" * Status: {STATUSES[record['status']]}\n"
                f" * Optimizer: {self._options.optimizer}\n"
                f" * Coefficients: {best.coef[s]}\n * Iterations: {record['iterations']}\n"
                f" * Likelihood evaluations: {self._objective.evaluations}\n"
                f" * Seconds: {time.perf_counter() - self._began:.3f}"
            )

    def _from_light_tails(self, series: IntArray) -> None:
        """Search again from a nearly normal fit, where a persistent level has very heavy tails.

        After a shift, a t can do well by taking all later rows for outliers. Its level then never
        moves, and no nearby model follows the shift. A normal's level has to.
        """
        spec, pilots, box = self._problem.spec, self._problem.pilots, self._objective.coordinates
        tails = [i for i in degrees_of_freedom(spec.family) if i not in spec.varying]
        if not tails or spec.primary not in spec.varying or not any(pilots):
            return
        links = {c: spec.links[i] for i in tails for c in box.table.of("omega", i) if c in box.free}
        heavy = np.zeros(len(series), dtype=bool)
        for c, link in links.items():
            heavy |= link.inverse(self.best.coef[series, c]) < _HEAVY_TAILS
        series = series[heavy]
        series = series[[bool(pilots[s] and pilots[s].explained > 0.5) for s in series]]
        if not len(series):
            return
        starts = self.starts.best(series, self._options.n_starts)
        series = starts.records["series"]
        with np.errstate(all="ignore"):  # a bounded link may not reach that far
            nu = np.float64(_LIGHT_TAILS)
            light = {c: np.fmin(link.forward(nu), 50) for c, link in links.items()}
        with box.holding(series, light):
            ends = self._minimize(starts._replace(z=box.inside(series, starts.z)), "auto")
        ends = self._objective.at(series, ends.z)
        self._from_starts(ends.take(ends.value < np.inf))

    def _beats_constant(self, series: IntArray) -> Mask:
        """Tell where the fit clearly beats two rough constant models, and so the exact one.

        That takes a lead in log-likelihood of 30 + 0.05 * rows.
        """
        best, beats = self.best, self.best.converged[series]
        if len(left := series[beats]):
            to_beat = best.value[left] + 30 + 0.05 * self._objective.lengths[left]
            constant = self.starts.rough_constant_value(left, best.coef[left])
            beats[np.flatnonzero(beats)] = to_beat < constant
        return beats

    def _from_starts(self, points: Solutions) -> None:
        """Search from these points, which are in order of their series, and keep each series' best.

        Where the likelihood is `_smooth`, the first start is searched alone. A later start is then
        skipped if the objective is convex between it and that optimum, since it would only end
        there too. The test is that, halfway between them, value(optimum) < value < the mean of both
        values.
        """
        if not len(series := points.records["series"].copy()):
            return
        first = np.searchsorted(series, series)
        number = np.arange(len(series)) - first
        deferred = (number > 0) & self._smooth(series)
        later = np.flatnonzero(deferred)
        now = np.flatnonzero(~deferred)
        points.put(now, self._minimize(points.take(now), self._options.optimizer))
        if len(later):
            start, optimum = points.take(later), points.take(first[later])
            between = self._objective.at(series[later], (start.z + optimum.z) / 2).value
            convex = (optimum.value < between) & (between < (start.value + optimum.value) / 2)
            convex &= optimum.records["status"] == CONVERGED
            points.put(later[convex], optimum.take(convex))
            if not convex.all():
                points.put(later[~convex], self._minimize(start.take(~convex), "auto"))
        order = np.lexsort((-_merit(points), series))
        leading = order[np.flatnonzero(number == 0)]
        unfinished = points.records["status"][leading] == AT_THE_EDGE
        if len(leading := leading[unfinished]):
            points.put(leading, self._along_edge(points.take(leading), self._max_iter * 3))
        merit = np.where(points.records["status"] == AT_THE_EDGE, -np.inf, _merit(points))
        for turn in range(number.max() + 1):
            own = np.flatnonzero((number == turn) & (merit > _merit(self.best)[series] + 1e-5))
            if len(own):
                self.best.put(series[own], points.take(own))
        for j, loglik in enumerate(points.records["loglik"] if self._verbose else ()):
            count = np.sum(series == series[j])
            print(f"Round {number[j] + 1} of {count} - Log-likelihood: {loglik:.6f}", flush=True)

    def _smooth(self, series: IntArray) -> Array:
        """Tell where one first-order parameter and a long sample make the likelihood smooth."""
        spec = self._problem.spec
        simple = len(spec.varying) == spec.largest_lag == 1 and not spec.with_components
        long = self._objective.lengths[series] >= _LONG * self.best.z.shape[1]
        return long & simple & (self._options.optimizer == "auto")

    def _minimize(self, starts: Solutions, optimizer: str) -> Solutions:
        """Return local optima, or the first stretch of the way to those that lie on the edge."""
        objective, options, series = self._objective, self._options, starts.records["series"]
        if optimizer != "auto":
            report = _print_iteration if self._verbose >= 3 else None
            settings = optimizer, self._tol, options.max_iter, report
            each = (starts.take([j]) for j in range(len(series)))
            ends = Solutions.joined([scipy_search(objective, start, *settings) for start in each])
            # These cannot follow the edge, and stop wherever they meet it.
            unfinished = np.minimum(ends.records["stationarity"], ends.records["invertibility"]) < 1
            unfinished &= objective.can_follow_edge and not options.max_iter
        elif not objective.can_follow_edge:
            return objective.solutions(self._bfgs(starts, "required", self._max_iter))
        else:
            # Most searches end inside, and following the constraints would triple their cost.
            jobs = self._bfgs(starts, "checked", self._max_iter)
            ends, invertibility = objective.solutions(jobs), jobs.records["invertibility"]
            if len(unknown := np.flatnonzero(invertibility == np.inf)):
                checked = objective.at(series[unknown], ends.z[unknown])
                found = checked.records["invertibility"]
                invertibility[unknown] = np.where(checked.value < np.inf, found, -np.inf)
            unstable, status = ~(invertibility > -FEASIBLE), ends.records["status"]
            ends.z[unstable] = jobs.stable_z[unstable]
            # A start that this search refuses may still be within a constrained one's allowance.
            unfinished = unstable | (status == AT_THE_EDGE) | (status == INVALID)
        if unfinished.any():
            ends.put(unfinished, self._along_edge(ends.take(unfinished), _SCREENING_ITERATIONS))
        return ends

    def _along_edge(self, points: Solutions, iterations: int) -> Solutions:
        """Take up to this many more iterations under the constraints."""
        done, limit = points.records["iterations"].copy(), self._options.max_iter or 2**62
        allowed = np.minimum(limit - done, iterations).tolist()
        jobs = [self._bfgs(points.take([j]), "constrained", left) for j, left in enumerate(allowed)]
        ends = Solutions.joined([self._objective.solutions(one) for one in jobs])
        status = ends.records["status"]
        ends.records["iterations"] += done
        paused = (ends.records["iterations"] < limit) & (iterations == _SCREENING_ITERATIONS)
        status[paused & (status == OUT_OF_ITERATIONS)] = AT_THE_EDGE
        return ends

    def _bfgs(self, points: Solutions, stability: str, max_iter: int) -> Jobs:
        series, printing = points.records["series"], self._verbose >= 3
        settings: dict[str, Any] = {"tol": self._tol, "max_iter": max_iter, "history": printing}
        jobs = self._objective.run(series, points.z, SEARCH, stability=stability, **settings)
        for j, count in enumerate(jobs.records["iterations"] if printing else ()):
            for iteration, value in enumerate(jobs.history[j, :count], 1):
                _print_iteration(iteration, value)
        return jobs


def _merit(solutions: Solutions) -> Array:
    """Rank solutions by their objective; between near equals, the one that converged wins."""
    return 1e-3 * (solutions.records["status"] == CONVERGED) - solutions.value


def _print_iteration(iteration: int, value: float) -> None:
    print(f"  Iteration {iteration} - Objective: {value:.8f}", flush=True)
