"""Fits the one model of vectors that a user has described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.estimation.checks import (
    ON_THE_EDGE,
    at_its_bound,
    check_sample,
    idle_coefficients,
)
from sktime_gas.engine.estimation.coordinates import LARGEST_PERSISTENCE
from sktime_gas.engine.estimation.initialization import (
    INITIALIZATIONS,
    long_gap_of,
    seasonal_groups,
)
from sktime_gas.engine.estimation.options import Options, checked_values
from sktime_gas.engine.estimation.pilot import residuals_wander, seasonal_basis
from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.estimation.single_model import nested_specs
from sktime_gas.engine.messages import Attempt, attempt, check_name, naming_model, warn
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.multivariate.vector_families import (
    VECTOR_FAMILIES,
    Multinomial,
    PlackettLuce,
    refuse_rows,
)
from sktime_gas.engine.multivariate.vector_model import (
    PRECISION,
    VectorDesign,
    VectorModel,
    VectorStructure,
)
from sktime_gas.engine.multivariate.vector_objective import VectorObjective
from sktime_gas.engine.multivariate.vector_search import screened_start, searched


@dataclass(frozen=True, eq=False)
class VectorFit:
    """An estimated model. `n_free` allows for the sums that are zero."""

    model: VectorModel
    free: Mask
    n_free: int
    converged: bool = True
    warnings: tuple[str, ...] = ()


def check_vectors(model: VectorModel, y: Array, X: Array, first_row: int = 0) -> None:
    """Refuse a row that the family cannot take, or whose known total is not its own."""
    model.family.check(y, first_row)
    if model.design.total is not None:
        totals = X[:, model.design.total]
        problem = "X has the total {value} at row {row}, which is not the sum of the counts there."
        refuse_rows(np.abs(y.sum(axis=1) - totals) > 0, totals, problem, first_row)


class VectorFitter:
    """Checks the arguments once, for any number of series of vectors."""

    def __init__(
        self,
        distribution: Any,
        structure: dict[str, Any],
        initialization: Any,
        fixed: Any,
        design: VectorDesign,
        regressors: tuple[str, ...],
    ) -> None:
        check_name("distribution", distribution, VECTOR_FAMILIES)
        self.family, self.design = VECTOR_FAMILIES[distribution](), design
        if dicts := [name for name, value in structure.items() if isinstance(value, Mapping)]:
            raise TypeError(f"All parts share their {dicts[0]}, so it cannot be a dict.")
        if design.total is not None and not isinstance(self.family, Multinomial):
            raise ValueError(f"Only 'multinomial' has a known total, and not {distribution!r}.")
        scaling = self.family.scaling if structure["scaling"] is None else structure["scaling"]
        self.spec = specify("bernoulli", **structure | {"scaling": scaling}, regressors=regressors)
        labels = VectorStructure(self.spec, self.family, design).shown
        self.fixed = checked_values("fixed", fixed, labels)
        self.initialization = initialization
        if isinstance(initialization, str):
            check_name("initialization", initialization, INITIALIZATIONS)
            return
        self.initialization = np.atleast_2d(np.array(initialization, dtype=float))
        shape = self.spec.largest_lag, len(design.parts)
        if self.initialization.shape != shape or not np.all(self.initialization > 0):
            raise ValueError(
                f"initialization needs positive shares or strengths of shape {shape}: one row for "
                "each lag up to the largest, and one column for each part."
            )

    def fit(self, batch: Sequence[TrainingData]) -> list[Attempt]:
        """Fit each series, whose y is (rows, parts)."""
        return [attempt(self._fit_one, data) for data in batch]

    def _fit_one(self, data: TrainingData) -> VectorFit:
        y, X, by_part = data.y, data.X, self.design.by_part(data.X)
        spec, family = self.spec.on_timeline(data.timeline), self.family.for_data(y)
        model = VectorModel(spec, family, self.design, np.empty(0), by_part.mean(axis=0))
        check_vectors(model, y, X)
        rows = np.where(np.isfinite(family.prepared(y)).any(axis=1), 0.0, np.nan)
        if np.isnan(rows).all():
            raise ValueError("y has no row that tells two of its parts apart.")
        check_sample(spec, Options(), rows)
        held = self._idle(model, by_part[rows == 0]) | self.fixed
        is_one_hot = isinstance(family, Multinomial) and np.nansum(y, axis=1).max() == 1
        if is_one_hot or isinstance(family, PlackettLuce):
            held = {PRECISION: 0.0} | held  # one draw a row cannot show overdispersion
        fit = self._upwards(self._started(model, rows, data), held, data, {})
        warnings = self._warnings(fit, int((rows == 0).sum()))
        for warning in warnings:
            warn(naming_model(warning, fit.model.description))
        return replace(fit, warnings=warnings)

    def _idle(self, model: VectorModel, X: Array) -> dict[str, float]:
        """Hold at 0 the effects that the intercepts or other regressors explain, with a warning.

        A regressor that differs by part counts by what the rows and the parts leave of it.
        """
        structure, common = model.structure, [*map(self.design.is_common, range(X.shape[1]))]
        interactions = (X - X[:1]) - (X[..., :1] - X[:1, :, :1])
        values = np.where(np.array(common, dtype=bool)[:, None], X, interactions)
        idle = idle_coefficients(model.spec, Options(), np.concatenate(values.swapaxes(1, 2)))
        slots = structure.slots[[structure.table.position[c.label] for c in idle]]
        return {structure.labels[slot]: 0.0 for slot in slots.ravel()}

    def _started(self, model: VectorModel, rows: Array, data: TrainingData) -> VectorModel:
        """Return the model with its start and restarts, which never depend on the lags."""
        spec, choice, observed = model.spec, self.initialization, rows == 0
        wanders = bool(spec.equations[0].trend)
        if not (wanders or isinstance(model.family, PlackettLuce)) and observed.sum() > 3:
            y = np.nan_to_num(data.y[observed])
            design = np.hstack([data.X, seasonal_basis(spec, len(rows))])[observed]
            wanders = residuals_wander(np.sqrt(y / y.sum(axis=1, keepdims=True)), design)
        if wanders:
            given = np.where(np.nansum(data.y, axis=1) > 0, 0.0, np.nan)
            spec = replace(spec, long_gap=long_gap_of(given)).with_restarts(given)
        if not isinstance(choice, str):
            spec = replace(spec, initialization="given")
            return replace(model, spec=spec, initial=np.log(choice))
        if choice in ("static", "seasonal") and spec.largest_lag:
            groups = [observed] if choice == "static" else seasonal_groups(rows, spec.largest_lag)
            strengths = [self._constant_strengths(model, data.y[group]) for group in groups]
            initial = np.tile(strengths, (spec.largest_lag // len(groups), 1))
            return replace(model, spec=replace(spec, initialization=choice), initial=initial)
        persistence = sum(self.fixed.get(f"B{lag}", np.nan) for lag in spec.equations[0].ar_lags)
        has_mean = not abs(persistence - 1) < 1e-12
        if not has_mean and choice == "unconditional":
            raise ValueError("The fixed B sum to 1, so there is no mean to start from. Use 'auto'.")
        fitted = choice == "auto" and (wanders or not has_mean) and not spec.equations[0].trend
        starts = (0,) * bool(fitted and spec.equations[0].ar_lags)
        first = int(observed.argmax()) if starts else 0
        spec = replace(spec, initialization="before", fitted_starts=starts, first_observed=first)
        return replace(model, spec=spec)

    def _constant_strengths(self, model: VectorModel, y: Array) -> Array:
        spec = replace(specify("bernoulli", 0, 0), initialization="before")
        design, X = VectorDesign(self.design.parts, ()), np.empty((len(y), 0))
        constant = VectorModel(spec, model.family, design, np.empty(0), design.by_part(X)[0])
        return self._upwards(constant, {}, TrainingData(y, X), {}).model.coef[: y.shape[1]]

    def _upwards(
        self, model: VectorModel, held: dict[str, float], data: TrainingData, known: dict[Spec, Any]
    ) -> VectorFit:
        """Search from the data's own start, and from the best estimates with fewer lags."""
        if model.spec in known:
            return known[model.spec][1]
        labels = model.structure.labels
        free = np.array([label not in held for label in labels])
        model = replace(model, coef=np.array([held.get(label, 0.0) for label in labels]))
        objective = VectorObjective(model, free, data.y, data.X)
        starts = [screened_start(objective)]
        nested = nested_specs(model.spec, False) if free.any() else []
        for spec in nested:
            initial = None if model.initial is None else model.initial[: spec.largest_lag]
            self._upwards(replace(model, spec=spec, initial=initial), held, data, known)
        if nested:
            smaller = min((known[spec] for spec in nested), key=lambda found: found[0])[1].model
            values = dict(zip(smaller.structure.labels, smaller.coef, strict=True))
            starts.append(objective.locate(np.array([values.get(label, 0.0) for label in labels])))
        if not objective.is_stable(starts[-1], objective.largest_root):
            objective.largest_root = 1.0  # which admits the smaller model
        ends = [searched(objective, start) for start in starts]
        if nested:  # under the penalties, a search could end below the smaller model
            ends.append((-objective.run(starts[-1]).log_densities.sum(), starts[-1], ends[-1][2]))
        value, point, converged = min(ends, key=lambda end: end[0])
        if value == np.inf:
            raise ValueError("No stable model has the values in fixed. Give others, or none.")
        estimated = replace(model, coef=objective.coefficients(point))
        on_edge = not objective.is_stable(point, objective.largest_root**1.01 - 1e-4)
        warnings = (ON_THE_EDGE,) * on_edge
        known[model.spec] = value, VectorFit(estimated, free, objective.n_free, converged, warnings)
        return known[model.spec][1]

    def _warnings(self, fit: VectorFit, n_rows: int) -> tuple[str, ...]:
        structure, warnings = fit.model.structure, [*fit.warnings]
        if not fit.converged:
            warnings.append(
                "The optimizer did not converge, so the estimates may not be the best. Try fewer "
                "lags or components, or merge the rarest parts."
            )
        slots = structure.slots[structure.rows("B"), 0]
        is_on_bound = fit.model.coef[slots].sum() > LARGEST_PERSISTENCE - 1e-7
        if is_on_bound and fit.free[slots].all() and not structure.rows("kappa_level"):
            warnings.append(at_its_bound([structure.labels[slot] for slot in slots]))
        if (size := n_rows * (len(self.design.parts) - 1)) <= fit.n_free:
            warnings.append(
                f"There are {fit.n_free} coefficients to estimate from only {size} free values. "
                "Give more rows, or use a simpler model."
            )
        return tuple(warnings)
