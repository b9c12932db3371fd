"""A model of vectors with its numbers, and its filter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.jit.step import ONES, PARAMS
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import recursion_of
from sktime_gas.engine.multivariate import vector_steps
from sktime_gas.engine.multivariate.vector_families import PlackettLuce, VectorFamily
from sktime_gas.engine.multivariate.vector_recursion import differentiate_vectors, filter_vectors

# The last rows of the extended coefficients.
LOADING_ROW, PRECISION_ROW = -2, -1
PRECISION = "omega[precision]"
_OWN = ("omega", "level0", "slope0", "season0", "start")


class VectorDesign(NamedTuple):
    """The parts, and where they find their regressors."""

    parts: tuple[str, ...]
    columns: tuple[tuple[int, ...], ...]  # of X, by regressor and part; -1 stands for zeros
    total: int | None = None  # the column of X that holds each row's total

    def by_part(self, X: Array) -> Array:
        """Return the regressors as (rows, regressors, parts)."""
        columns = np.array(self.columns, dtype=np.int64).reshape(-1, len(self.parts))
        return np.column_stack([X, np.zeros(len(X))])[:, columns]

    def is_common(self, regressor: int) -> bool:
        """Tell whether all parts have the same values, and so each its own effect."""
        return len(set(self.columns[regressor])) == 1


class VectorRun(NamedTuple):
    """What a filter leaves. The tape is (pad + rows, width, parts)."""

    tape: Array
    strengths: Array
    memos: Array
    log_densities: Array


class VectorStructure:
    """The coefficients and the recursion of all the parts.

    `spec` is one part's model, as a Bernoulli's log odds. Its coefficients and the log precision
    are the rows of a *matrix* with a column for each part, in which a shared one is repeated.
    `slots` has each cell's position among the labelled coefficients.
    """

    def __init__(self, spec: Spec, family: VectorFamily, design: VectorDesign) -> None:
        self.spec, self.family, self.design = spec, family, design
        self.recursion = recursion = recursion_of(spec)
        self.table = table = recursion.coefficients
        own = [
            c.kind in _OWN or (c.kind == "beta" and design.is_common(c.detail)) for c in table.all
        ]
        self.is_own: Mask = np.array([*own, False])
        rows = [
            [c.label.replace("[p", f"[{part}", 1) for part in design.parts]
            if is_own
            else [c.label.replace("[p,", "[", 1).removesuffix("[p]" * (c.kind != "beta"))]
            for c, is_own in zip(table.all, own, strict=True)
        ]
        shown = [label for row in rows[: len(table.shown)] for label in row]
        self.shown = shown + [PRECISION] * (not isinstance(family, PlackettLuce))
        starts = [label for row in rows[len(table.shown) :] for label in row]
        self.labels = [*self.shown, *starts, *[PRECISION] * isinstance(family, PlackettLuce)]
        position = {label: slot for slot, label in enumerate(self.labels)}
        if len(position) < len(self.labels):
            raise ValueError(
                "Two columns of y have one name, or one is named 'precision'. Rename it."
            )
        slots = ([position[label] for label in row] for row in [*rows, [PRECISION]])
        self.slots: IntArray = np.array([np.broadcast_to(row, len(design.parts)) for row in slots])
        plan = recursion.plan
        ends = np.flatnonzero(plan.terms["target"] >= 0)
        self.targets = plan.terms["target"][ends[np.searchsorted(ends, np.arange(len(plan.terms)))]]
        self._plan = (
            plan.terms,
            self.targets,
            plan.spans,
            plan.width,
            plan.pad,
            recursion.shocks.start,
        )

    def rows(self, *kinds: str) -> list[int]:
        """Return the matrix's rows of these kinds of coefficient."""
        return [row for kind in kinds for row in self.table.of(kind, 0)]

    def gap_and_shift(self, matrix: Array, means: Array) -> tuple[Any, Any]:
        """Return 1 - sum(B), and the regressors' effect at their `means`, (regressors, parts)."""
        effects = (matrix[row] * x for row, x in zip(self.rows("beta"), means, strict=True))
        return 1 - matrix[self.rows("B")].sum(axis=0), sum(effects)

    def extended(self, matrix: Array, means: Array) -> Array:
        """Return `Recursion.extend` of a matrix, which may be complex, and then the precision."""
        (gap, shift), impact = self.gap_and_shift(matrix, means), [c.impact for c in self.table.all]
        drift = matrix[self.rows("omega")].sum(axis=0) + shift * self.spec.joint
        at_once, later = (matrix[:-1][np.equal(impact, when)] for when in (1, 2))
        loading = np.sqrt(at_once.sum(axis=0) ** 2 + (later**2).sum(axis=0))
        mean = drift / (gap + (gap.real == 0)) * bool(self.rows("omega"))
        return np.concatenate([matrix[:-1], [np.ones_like(gap), mean, loading], matrix[-1:]])

    def weights(self, extended: Array) -> tuple[Array, Array]:
        """Return the step's settings, and the terms' weights as (terms, parts)."""
        terms = self.recursion.plan.terms
        settings = np.array(
            [extended[PRECISION_ROW, 0], extended[LOADING_ROW, 0], self.spec.scaling]
        )
        return settings, terms["factor"][:, None] * extended[terms["coef"]]

    def run(
        self, extended: Array, y: Array, X: Array, initial: Array | None, kind: int | None = None
    ) -> VectorRun:
        """Filter prepared rows, given X by part and the strengths of any opening rows."""
        plan, parts = self.recursion.plan, y.shape[1]
        size = (plan.pad + len(y)) * (plan.width + vector_steps.MEMO_ROWS) * parts
        check_limit(
            "Rows times states", size, MAX_STORED_VALUES, "Use fewer rows, parts or harmonics."
        )
        tape = np.zeros((plan.pad + len(y), plan.width, parts))
        rows, cells, seeds = tape[plan.pad :], tape.reshape(-1, parts), plan.seeds
        rows[:, ONES], rows[:, self.recursion.regressors] = 1.0, X
        if initial is not None:
            rows[: len(initial), PARAMS] = initial[: len(y)]
        seeded = seeds["factor"][:, None] * extended[seeds["coef"]]
        np.add.at(cells, plan.pad * plan.width + seeds["offset"], seeded)
        memos, log_densities = np.zeros((len(y), vector_steps.MEMO_ROWS, parts)), np.zeros(len(y))
        kind = self.family.kind if kind is None else kind
        filter_vectors(self._plan, kind, y, *self.weights(extended), cells, memos, log_densities)
        log_densities[[row for row in self.spec.restarts if row < len(y)]] = 0.0
        return VectorRun(tape, rows[:, PARAMS], memos, log_densities)

    def gradient(self, extended: Array, y: Array, run: VectorRun) -> Array:
        """Return the log-likelihood's derivatives by the extended coefficients of a run."""
        plan, cells = self.recursion.plan, run.tape.reshape(-1, y.shape[1])
        (settings, weights), counted = self.weights(extended), np.ones(len(y))
        counted[list(self.spec.restarts)] = 0.0
        adjoints = np.zeros_like(cells), np.zeros_like(weights), np.zeros_like(settings)
        by_cell, by_weight, by_settings = adjoints
        inputs = self._plan, self.family.kind, y, settings, weights, cells, run.memos
        differentiate_vectors(*inputs, counted, adjoints)
        gradient = np.zeros(extended.shape)
        by_seed = by_cell[plan.pad * plan.width + plan.seeds["offset"]]
        for terms, slopes in ((plan.terms, by_weight), (plan.seeds, by_seed)):
            np.add.at(gradient, terms["coef"], terms["factor"][:, None] * slopes)
        gradient[LOADING_ROW, 0] = by_settings[vector_steps.LOADING]
        gradient[PRECISION_ROW, 0] = by_settings[vector_steps.LOG_PRECISION]
        return gradient


@dataclass(frozen=True, eq=False)
class VectorModel:
    """A structure, its labelled coefficients, and what else its filter starts from."""

    spec: Spec
    family: VectorFamily
    design: VectorDesign
    coef: Array
    means: Array  # of the regressors in the estimation, as (regressors, parts)
    initial: Array | None = None  # the opening rows' strengths

    @cached_property
    def structure(self) -> VectorStructure:
        return VectorStructure(self.spec, self.family, self.design)

    @cached_property
    def extended(self) -> Array:
        return self.structure.extended(self.coef[self.structure.slots], self.means)

    @property
    def precision(self) -> float:
        return float(np.exp(self.extended[PRECISION_ROW, 0]))

    @property
    def description(self) -> str:
        """The model as a call, with the arguments that a search may vary."""
        own = f"MultivariateGASForecaster({self.family.name!r}"
        call = self.spec.description.replace("GASForecaster('bernoulli'", own)
        return call.replace(", time_varying_params=['p']", "")

    def filter(self, y: Array, X: Array) -> VectorRun:
        """Run over rows of the data from the first, with whole log-densities."""
        y = self.family.prepared(y)
        run = self.structure.run(self.extended, y, self.design.by_part(X), self.initial)
        constants = self.family.constants(y)
        constants[[row for row in self.spec.restarts if row < len(y)]] = 0.0
        return run._replace(log_densities=run.log_densities + constants)
