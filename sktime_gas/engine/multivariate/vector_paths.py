"""Joint draws of a model of vectors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.step import ONES, PARAMS
from sktime_gas.engine.multivariate import vector_steps
from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.vector_families import Dirichlet, Multinomial
from sktime_gas.engine.multivariate.vector_model import VectorModel
from sktime_gas.engine.multivariate.vector_recursion import shocks_of_paths


def draw_row(
    model: VectorModel, rng: np.random.Generator, f: Array, x: Array, examples: Array
) -> tuple[Array, Array]:
    """Draw one row for each of the `examples`; return them as forecast, and as the filter sees."""
    family, total = model.family, model.design.total
    sizes = np.nansum(examples, axis=1) if total is None else np.full(len(examples), x[total])
    drawn = family.draw(rng, np.broadcast_to(f, examples.shape), model.precision, sizes)
    as_shares = isinstance(family, Multinomial) and total is None
    return drawn / sizes[:, None] if as_shares else drawn, family.as_recorded(drawn, examples)


def expected_row(model: VectorModel, f: Array, x: Array, drawn: Array | None) -> Array:
    """Return the mean of a row, over the strengths f of shape (paths or 1, parts).

    An expected rank is 1 plus each rival's chance of being ahead, or for paths the `drawn` mean.
    """
    family, total = model.family, model.design.total
    if isinstance(family, Dirichlet | Multinomial):
        size = family.total if isinstance(family, Dirichlet) else 1.0 if total is None else x[total]
        return np.asarray(size * special.softmax(f, axis=1).mean(axis=0))
    if len(f) > 1 and drawn is not None:
        return drawn.mean(axis=0)
    return np.asarray(0.5 + special.expit(f - f.T).sum(axis=1))


def simulate_rows(
    fitted: FittedVectors, X: Array, n_paths: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield the strengths and the draws at each future row of X, as (paths or 1, parts)."""
    model, recent = fitted.fit.model, fitted.recent_rows
    structure, recursion = model.structure, model.structure.recursion
    plan, (settings, weights) = recursion.plan, structure.weights(model.extended)
    padding = fitted.run().tape[-plan.pad :].reshape(-1, 1, recent.shape[1])
    cells, row = {int(cell): padding[cell] for cell in recursion.carried}, plan.pad * plan.width
    memo = np.empty((vector_steps.MEMO_ROWS, recent.shape[1]))
    for t, (x, by_part) in enumerate(zip(X, model.design.by_part(X), strict=True), fitted.end):
        cells[row + ONES] = np.ones((1, 1))
        cells |= dict(enumerate(by_part[:, None], row + recursion.regressors.start))
        span = plan.spans[np.searchsorted(plan.spans["stop"], t, "right")]
        for q in range(span["first"], span["last"]):
            target, source = row + structure.targets[q], row + plan.terms["offset"][q]
            cells[target] = cells.get(target, 0.0) + weights[q] * cells[source]
        given = model.initial is not None and t < len(model.initial)
        f = np.asarray(model.initial)[t : t + 1] if given else cells[row + PARAMS]
        examples = recent[rng.integers(len(recent), size=n_paths)]
        present = f + fitted.dropouts
        drawn, seen = draw_row(model, rng, present, x, examples)
        yield present, drawn
        shocks, each = np.zeros(drawn.shape), f + np.zeros(drawn.shape)
        shocks_of_paths(
            model.family.kind, each, model.family.prepared(seen), settings, memo, shocks
        )
        cells[row + recursion.shocks.start], cells[row + PARAMS] = shocks, f
        cells = {cell: cells[cell + plan.width] for cell in recursion.carried.tolist()}
