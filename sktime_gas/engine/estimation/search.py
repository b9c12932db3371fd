"""Runs an optimizer from several starts, keeps the best outcome and reports progress."""

import itertools
import math
import time

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.quasi_newton import Outcome, quasi_newton
from sktime_gas.engine.estimation.scipy_search import polish, scipy_search
from sktime_gas.engine.estimation.starts import Starts

_TOL = 1e-7
_LONG = 300  # rows a coefficient
_PATIENCE = 12  # iterations that a start may spend at the edge of stability


class Search:
    """The search for one problem's optimum. `best` is None until a start has a likelihood."""

    def __init__(self, problem: Problem) -> None:
        self.objective, self.starts = problem.objective, Starts(problem)
        self.box, self.options = self.objective.coordinates, self.objective.coordinates.options
        self.best: Outcome | None = None
        self._optima: list[Outcome] = []
        spec, n = self.box.spec, self.objective.n_rows
        self._far = 30 + 0.05 * n  # more than a rough constant fit falls short of the exact one
        simple = len(spec.varying) == spec.largest_lag == 1 and not spec.has_components
        self._smooth = (
            simple and n >= _LONG * len(self.box.free) and self.options.optimizer == "auto"
        )
        self._began = time.perf_counter()

    @property
    def coef(self) -> Array:
        assert self.best is not None
        return self.box.coefficients(self.best.z)

    @property
    def settled(self) -> bool:
        """Whether the best outcome is an optimum clear of the edge of stability."""
        if self.best is None or self.best.status != "converged":
            return False
        self.objective.value(self.best.z)
        return not self.objective.at_edge

    def run(self, previous: Array | None) -> None:
        """Search from `previous` coefficients if that is enough, and else from fresh starts."""
        floor = self.objective.value(self.starts.constant())
        if previous is not None and self.objective.value(z := self.box.locate(previous)) < floor:
            self._rounds([z])
            if self.settled:
                return
        self._rounds(list(itertools.islice(self.starts, self.options.n_starts)))
        reached = math.inf if self.best is None else self.best.value
        clearly_better = floor - reached > self._far and self.settled
        if reached == math.inf or not (self.options.priors or clearly_better):
            # Make sure that the fit is no worse than the constant model that it nests.
            constant = self.starts.constant(exact=True)
            if self.objective.value(constant) < reached:
                self._rounds([constant])

    def finish(self) -> Outcome:
        """Carry the best outcome as far as it will go, and return it."""
        best = self.best
        assert best is not None
        if best.status == "at the edge":
            best = self._descend(best.z, "auto", math.inf)
        if best.status == "stalled" and self.options.optimizer == "auto":
            best = polish(self.objective, best.z, self.options.max_iter)
        self.best = best
        if self.options.verbose >= 2:
            self._say("\nBest result", best.z)
            print(
                f" * Status: {best.status}\n * Optimizer: {self.options.optimizer}\n"
                f" * Coefficients: {self.coef}\n * Iterations: {best.iterations}\n"
                f" * Likelihood evaluations: {self.objective.evaluations}\n"
                f" * Seconds: {time.perf_counter() - self._began:.3f}"
            )
        return best

    def _rounds(self, points: list[Array]) -> None:
        for number, z in enumerate(points, 1):
            outcome = self._above_optimum(z) or self._descend(z, self.options.optimizer)
            if outcome.status == "converged":
                self._optima.append(outcome)
            if self.best is None or _merit(outcome) > _merit(self.best) + 1e-5:
                self.best = outcome
            if self.options.verbose:
                self._say(f"Round {number} of {len(points)}", outcome.z)

    def _above_optimum(self, z: Array) -> Outcome | None:
        """Return the best optimum if no ridge lies between it and `z`, where that is proof enough.

        It is for one first-order parameter on a long sample, whose likelihood is smooth.
        """
        best = self.best
        if not self._smooth or best is None or best.status != "converged":
            return None
        between = self.objective.value((z + best.z) / 2)
        convex = best.value < between < (self.starts.value_at(z) + best.value) / 2
        return best._replace(status="merged") if convex else None

    def _descend(self, z: Array, optimizer: str, patience: float = _PATIENCE) -> Outcome:
        options, tol = self.options, self.options.tol or _TOL
        report = _print_iteration if options.verbose >= 3 else None
        if optimizer != "auto":
            return scipy_search(self.objective, z, optimizer, tol, options.max_iter, report)
        max_iter = options.max_iter or 300 + 20 * len(z)
        return quasi_newton(self.objective, z, tol, max_iter, self._optima, patience, report)

    def _say(self, heading: str, z: Array) -> None:
        self.objective.value(z)
        print(f"{heading} - Log-likelihood: {self.objective.loglik:.6f}", flush=True)


def _merit(outcome: Outcome) -> float:
    """Rank outcomes by their objective; between near equals, the one that converged wins."""
    return 1e-3 * (outcome.status == "converged") - outcome.value


def _print_iteration(iteration: int, value: float) -> None:
    print(f"  Iteration {iteration} - Objective: {value:.8f}", flush=True)
