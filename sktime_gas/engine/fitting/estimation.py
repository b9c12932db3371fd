"""Maximum likelihood from several starts."""

import itertools
import math
import time
from dataclasses import dataclass

import numpy as np

from sktime_gas.engine.common import Array
from sktime_gas.engine.fitting.checks import check_sample, doubts_about
from sktime_gas.engine.fitting.initialization import initial_from_data
from sktime_gas.engine.fitting.objective import Objective
from sktime_gas.engine.fitting.options import Options
from sktime_gas.engine.fitting.problem import pose
from sktime_gas.engine.fitting.quasi_newton import Outcome, quasi_newton
from sktime_gas.engine.fitting.scipy_search import scipy_search
from sktime_gas.engine.fitting.starts import Starts
from sktime_gas.engine.model import Model
from sktime_gas.engine.spec import Spec, coefficients_of

_TOL = 1e-7


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimated model, how it was estimated, and any reasons to doubt it."""

    model: Model
    options: Options
    converged: bool = True
    doubts: tuple[str, ...] = ()

    @property
    def n_free(self) -> int:
        return len(self.model.coef) - len(self.options.fixed)


def estimate(
    spec: Spec,
    options: Options,
    y: Array,
    X: Array,
    given: Array | None = None,
    previous: Array | None = None,
) -> Fit:
    """Estimate the free coefficients, from `previous` ones if they are a usable start."""
    labels = coefficients_of(spec).labels
    check_sample(spec, options, y, X)
    initial = initial_from_data(spec, y) if given is None else given
    if len(options.fixed) == len(labels):
        return Fit(Model(spec, np.array([options.fixed[c] for c in labels]), initial), options)
    problem = pose(spec, options, y, X, initial)
    objective, starts = problem.objective, Starts(problem)
    box, constant = objective.coordinates, starts.constant()
    floor = objective.value(constant)
    if np.nanmin(y) == np.nanmax(y) and floor < math.inf:
        doubt = "y is constant, so neither its dynamics nor its spread can be estimated."
        return Fit(Model(spec, box.coefficients(constant), initial), options, False, (doubt,))

    best = None
    if previous is not None and objective.value(z := box.locate(previous)) < floor:
        best = _Search(objective, options, 1).run([z])
    if best is None or best.status != "converged":
        search = _Search(objective, options, options.n_starts, best)
        best = search.run(list(itertools.islice(starts, options.n_starts)))
        if floor < (math.inf if best is None else best.value):
            best = search.run([constant])
    if best is None:
        Model(spec, box.coefficients(constant), initial).filter(y, X)  # may name a row at fault
        raise ValueError(
            "No stable model fits within the given fixed values and bounds. "
            "Loosen them, give start, or set enforce_stability=False."
        )
    model = Model(spec, box.coefficients(best.z), initial)
    converged, doubts = doubts_about(objective, best, model, y)
    return Fit(model, options, converged, doubts)


class _Search:
    """Runs the optimizer from each start, keeps the best outcome and reports progress."""

    def __init__(
        self, objective: Objective, options: Options, rounds: int, best: Outcome | None = None
    ) -> None:
        self._objective, self._options, self._rounds, self._best = objective, options, rounds, best
        self._optima: list[Outcome] = []
        self._round, self._began = 0, time.perf_counter()

    def run(self, points: list[Array]) -> Outcome | None:
        for z in points:
            outcome = self._descend(z, self._options.optimizer)
            if outcome.status == "converged":
                self._optima.append(outcome)
            if self._best is None or _merit(outcome) > _merit(self._best) + 1e-5:
                self._best = outcome
            self._round += 1
            self._say(1, f"Round {self._round} of {max(self._round, self._rounds)}", outcome.z)
        if self._best is not None:
            self._best = self._finish(self._best)
        return self._best

    def _descend(self, z: Array, optimizer: str) -> Outcome:
        options, tol = self._options, self._options.tol or _TOL
        report = _print_iteration if options.verbose >= 3 else None
        if optimizer != "auto":
            return scipy_search(self._objective, z, optimizer, tol, options.max_iter, report)
        max_iter = options.max_iter or 300 + 20 * len(z)
        return quasi_newton(self._objective, z, tol, max_iter, self._optima, report)

    def _finish(self, best: Outcome) -> Outcome:
        if best.status == "stalled" and self._options.optimizer == "auto":
            # Gradients stall at a kink, such as the Laplace density's. The simplex does not.
            best = self._descend(best.z, "nelder-mead")
        if self._options.verbose >= 2:
            self._say(2, "\nBest result", best.z)
            print(
                f" * Status: {best.status}\n * Optimizer: {self._options.optimizer}\n"
                f" * Coefficients: {self._objective.coordinates.coefficients(best.z)}\n"
                f" * Iterations: {best.iterations}\n"
                f" * Likelihood evaluations: {self._objective.evaluations}\n"
                f" * Seconds: {time.perf_counter() - self._began:.3f}"
            )
        return best

    def _say(self, level: int, heading: str, z: Array) -> None:
        if self._options.verbose >= level:
            self._objective.value(z)
            print(f"{heading} - Log-likelihood: {self._objective.loglik:.6f}", flush=True)


def _merit(outcome: Outcome) -> float:
    """Rank outcomes by their objective; between near equals, the one that converged wins."""
    return 1e-3 * (outcome.status == "converged") - outcome.value


def _print_iteration(iteration: int, value: float) -> None:
    print(f"  Iteration {iteration} - Objective: {value:.8f}", flush=True)
