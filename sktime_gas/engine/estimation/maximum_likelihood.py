"""Maximum likelihood from several starts, among stationary and invertible filters.

Invertibility is imposed on the sample, after Blasques, Gorgi, Koopman and Wintenberger (2018),
Electronic Journal of Statistics 12(1), 1019-1052.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.checks import check_sample, fit_warnings
from sktime_gas.engine.estimation.initialization import initial_from_data
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.safeguards import prefer_moderate
from sktime_gas.engine.estimation.samples import Sample, TrainingData, is_flat, sample_of
from sktime_gas.engine.estimation.search import Search
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.messages import Attempt, attempt
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.model.terms import recursion_of

_ROWS_AT_ONCE = 200_000  # so that memory does not grow with the number of series


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimated model, how it was estimated, and any warnings about it."""

    model: Model
    options: Options
    converged: bool = True
    warnings: tuple[str, ...] = ()

    @property
    def n_free(self) -> int:
        return len(self.model.coef) - len(self.options.fixed)


def estimate(spec: Spec, options: Options, data: Sequence[TrainingData]) -> list[Attempt]:
    """Estimate the free coefficients on each series. Each attempt's result is a `Fit`."""
    results = [attempt(_prepare, spec, options, data) for data in data]
    waiting = [i for i, result in enumerate(results) if isinstance(result.result, Sample)]
    waiting.sort(key=lambda i: -len(data[i].y))  # lanes of like lengths waste the least
    # Compile all that a search may need, so that other lags compile nothing.
    many_constant_fits = len(waiting) > 1 or spec.initialization == "seasonal"
    for lanes in (1, WIDTH) if waiting else ():
        recursion_of(spec).step(lanes)
        recursion_of(spec.constant).step(lanes if many_constant_fits else 1)
    while waiting:
        size = 1 if options.verbose else max(_ROWS_AT_ONCE // len(data[waiting[0]].y), 8)
        batch, waiting = waiting[:size], waiting[size:]
        problem = Problem(spec, options, [results[i].result for i in batch])
        for i, result in zip(batch, _solve(problem, [data[i] for i in batch]), strict=True):
            results[i] = result
    return results


def _prepare(spec: Spec, options: Options, data: TrainingData) -> Fit | Sample:
    """Check a series, and return it ready for a search, or its fit if it needs none."""
    labels = coefficients_of(spec).labels
    check_sample(spec, options, data.y)
    initial = initial_from_data(spec, data.y, data.X) if data.initial is None else data.initial
    if len(options.fixed) < len(labels):
        return sample_of(spec, data.y, data.X, initial)
    model = Model(spec, np.array([options.fixed[label] for label in labels]), initial)
    model.check_likelihood(data.y, data.X)  # fixed coefficients may not suit the data
    return Fit(model, options)


def _padded(spec: Spec, models: list[Sequence[Model]]) -> Array | None:
    """Return the coefficients of each series' models, as (models, series, coefficients).

    A lag that a model lacks has 0, and a model that a series lacks has NaN.
    """
    if not (count := max(map(len, models))):
        return None
    table = coefficients_of(spec)
    coef = np.full((count, len(models), len(table)), np.nan)
    for s, own in enumerate(models):
        for row, model in zip(coef[:, s], own, strict=False):
            places = [table.position[label] for label in coefficients_of(model.spec).labels]
            row[:], row[places] = 0.0, model.coef
    return coef


def _solve(problem: Problem, data: list[TrainingData]) -> list[Attempt]:
    spec, options, samples = problem.spec, problem.options, problem.samples
    search = Search(problem, options.verbose)
    best, everyone = search.best, np.arange(len(samples))
    flat = np.array([is_flat(spec, sample) for sample in samples])
    if flat.any():
        best.put(flat, search.starts.constant(everyone[flat]))
        flat &= best.value < np.inf
    previous = _padded(spec, [[d.previous] if d.previous else [] for d in data])
    nested = _padded(spec, [d.nested for d in data])
    restricted: dict[int, Options] = {}
    if len(series := everyone[~flat]):
        search.run(series, None if previous is None else previous[0], nested)
        series = series[best.value[series] < np.inf]
        refused = set(search.starts.refused)
        restricted = prefer_moderate(problem, search, series, nested)
        search.finish(series)

    def conclude(s: int) -> Fit:
        sample, record = samples[s], best.records[s]
        model = Model(spec, best.coef[s].copy(), sample.initial)
        if flat[s]:
            warning = "y is constant, so neither its dynamics nor its spread can be estimated."
            return Fit(model, options, False, (warning,))
        if s in refused:
            raise ValueError(
                "The model is unstable or has no likelihood at the values in start. "
                "Give other values, leave start out, or set enforce_stability=False."
            )
        if record["value"] == np.inf:
            constant = search.starts.constant(everyone[[s]]).coef[0]
            Model(spec, constant, sample.initial).check_likelihood(sample.y, sample.X)
            raise ValueError(
                "No stable model fits within the given fixed values and bounds. "
                "Loosen them, give start, or set enforce_stability=False."
            )
        warnings = fit_warnings(model, options, sample, record)
        return Fit(model, restricted.get(s, options), *warnings)

    return [attempt(conclude, s) for s in range(len(samples))]
