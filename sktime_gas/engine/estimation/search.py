"""Runs an optimizer from several starts, keeps each series' best solution and reports progress."""

import time

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.distributions.base import is_kinked
from sktime_gas.engine.estimation.objective import Solutions
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.scipy_search import polish, scipy_search
from sktime_gas.engine.estimation.starts import Starts
from sktime_gas.engine.jit.bfgs import (
    AT_THE_EDGE,
    CONVERGED,
    INVALID,
    JOB,
    SEARCH,
    STALLED,
    STATUSES,
)

_TOL = 1e-7
_LONG = 300  # rows a coefficient
_MOST_TO_POLISH = 12  # coefficients; among more, a short simplex search gets nowhere
_MAX_EDGE_ITERATIONS = 12  # iterations that a start may spend at the edge of stability


class Search:
    """The search for each series' optimum. Its best value is infinite until a start is valid."""

    def __init__(self, problem: Problem, verbose: int) -> None:
        self._problem, self._options, self._verbose = problem, problem.options, verbose
        self._objective, self.starts = problem.objective, Starts(problem)
        box, count = problem.objective.coordinates, len(problem.samples)
        records, self._began = np.zeros(count, JOB), time.perf_counter()
        records["value"], records["status"] = np.inf, INVALID
        self.best = Solutions(
            records, np.zeros((count, len(box.free))), np.zeros((count, len(box.table)))
        )

    def run(self, series: IntArray, previous: Array | None = None) -> None:
        """Search from `previous` coefficients where that is enough, and else from fresh starts."""
        objective, best, constant_value = self._objective, self.best, np.zeros(len(self.best.z))
        constant_value[series] = self.starts.constant(series).value
        if previous is not None:
            earlier = objective.at(series, objective.coordinates.locate(series, previous[series]))
            self._from_starts(earlier.take(earlier.value < constant_value[series]))
            if not len(series := series[~best.interior[series]]):
                return
        self._from_starts(self.starts.best(series, self._options.n_starts))
        # Make sure that the fit is no worse than the constant model that it nests.
        sure = (
            best.value[series] != np.inf
            if self._options.priors
            else self._beats_constant(series, constant_value)
        )
        if len(series := series[~sure]):
            constant = self.starts.constant(series, exact=True)
            self._from_starts(constant.take(constant.value < best.value[series]))

    def finish(self, series: IntArray) -> None:
        """Carry these series' best solutions as far as they will go."""
        best, status = self.best, self.best.records["status"]
        if len(edge := series[status[series] == AT_THE_EDGE]):
            best.put(edge, self._minimize(best.take(edge), "auto", 2**62))
        few = best.z.shape[1] <= _MOST_TO_POLISH or is_kinked(self._problem.spec.family)
        for s in series[(status[series] == STALLED) & few & (self._options.optimizer == "auto")]:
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

    def _beats_constant(self, series: IntArray, constant_value: Array) -> Mask:
        """Tell where the fit clearly beats two rough constant models, and so the exact one.

        Outliers can leave the first, whose value is `constant_value`, far off. The second is close
        whenever the fit has found no dynamics.
        """
        best = self.best
        to_beat = best.value[series] + 30 + 0.05 * self._objective.lengths[series]
        beats = (to_beat < constant_value[series]) & best.interior[series]
        if len(left := series[beats]):
            still = self.starts.without_loadings(left, best.coef[left]).value
            beats[np.flatnonzero(beats)] = to_beat[beats] < still
        return beats

    def _from_starts(self, points: Solutions) -> None:
        """Search from these points, which are in order of their series."""
        if not len(series := points.records["series"].copy()):
            return
        first = np.searchsorted(series, series)
        number = np.arange(len(series)) - first
        later = np.flatnonzero((number > 0) & self._smooth(series))
        now = np.delete(np.arange(len(series)), later)
        points.put(now, self._minimize(points.take(now), self._options.optimizer))
        if len(later):
            # With no ridge between a start and the first optimum, it would only end there too.
            start, optimum = points.take(later), points.take(first[later])
            between = self._objective.at(series[later], (start.z + optimum.z) / 2).value
            convex = (optimum.value < between) & (between < (start.value + optimum.value) / 2)
            convex &= optimum.records["status"] == CONVERGED
            points.put(later[convex], optimum.take(convex))
            if not convex.all():
                points.put(later[~convex], self._minimize(start.take(~convex), "auto"))
        for turn in range(number.max() + 1):
            own = np.flatnonzero(number == turn)
            own = own[_merit(points)[own] > _merit(self.best)[series[own]] + 1e-5]
            self.best.put(series[own], points.take(own))
        for j, loglik in enumerate(points.records["loglik"] if self._verbose else ()):
            count = np.sum(series == series[j])
            print(f"Round {number[j] + 1} of {count} - Log-likelihood: {loglik:.6f}", flush=True)

    def _smooth(self, series: IntArray) -> Array:
        """Tell where one first-order parameter and a long sample make the likelihood smooth."""
        spec = self._problem.spec
        simple = len(spec.varying) == spec.largest_lag == 1 and not spec.has_components
        long = self._objective.lengths[series] >= _LONG * self.best.z.shape[1]
        return long & simple & (self._options.optimizer == "auto")

    def _minimize(
        self, points: Solutions, optimizer: str, max_edge_iterations: int = _MAX_EDGE_ITERATIONS
    ) -> Solutions:
        options, tol, objective = self._options, self._options.tol or _TOL, self._objective
        report = _print_iteration if self._verbose >= 3 else None
        if optimizer != "auto":
            for j in range(len(points.z)):
                start = points.take([j])
                points.put(
                    [j], scipy_search(objective, start, optimizer, tol, options.max_iter, report)
                )
            return points
        jobs = objective.run(
            points.records["series"],
            points.z,
            SEARCH,
            tol=tol,
            max_iter=options.max_iter or 300 + 20 * points.z.shape[1],
            max_edge_iterations=max_edge_iterations,
            history=bool(report),
        )
        for record, values in zip(jobs.records, jobs.history if report else (), strict=False):
            for iteration, value in enumerate(values[: record["iterations"]], 1):
                _print_iteration(iteration, value)
        return objective.solutions(jobs)


def _merit(solutions: Solutions) -> Array:
    """Rank solutions by their objective; between near equals, the one that converged wins."""
    return 1e-3 * (solutions.records["status"] == CONVERGED) - solutions.value


def _print_iteration(iteration: int, value: float) -> None:
    print(f"  Iteration {iteration} - Objective: {value:.8f}", flush=True)
