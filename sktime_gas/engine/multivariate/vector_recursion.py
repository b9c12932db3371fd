"""A plan's terms for all the parts at once, forwards and in reverse.

This is `jit/recursion.py` with the parts as lanes. The tape is (cells, parts), with one row of
cells after another, and `targets` has the cell that each term adds to.
"""

from typing import Any

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel
from sktime_gas.engine.jit.step import PARAMS
from sktime_gas.engine.multivariate.vector_steps import vector_step, vector_step_reversed


@bare_kernel
def filter_vectors(
    plan: tuple[Any, IntArray, Any, int, int, int],
    kind: int,
    y: Array,
    settings: Array,
    weights: Array,
    tape: Array,
    memos: Array,
    log_densities: Array,
) -> None:
    """Fill the tape, each row's memo and its log-density. `weights` is (terms, parts)."""
    terms, targets, spans, width, pad, shock = plan
    for number in range(len(spans)):
        span = spans[number]
        for t in range(span.start, span.stop if span.stop < len(y) else len(y)):
            row = (pad + t) * width
            for q in range(span.first, span.last):
                target, source = row + targets[q], row + terms[q].offset
                for k in range(y.shape[1]):
                    tape[target, k] += weights[q, k] * tape[source, k]
            f, shocks = tape[row + PARAMS], tape[row + shock]
            log_densities[t] = vector_step(kind, f, y[t], settings, memos[t], shocks)


@bare_kernel
def differentiate_vectors(
    plan: tuple[Any, IntArray, Any, int, int, int],
    kind: int,
    y: Array,
    settings: Array,
    weights: Array,
    tape: Array,
    memos: Array,
    counted: Array,
    adjoints: tuple[Array, Array, Array],
) -> None:
    """Fill the adjoints of the tape, the weights and the settings, for the `counted` rows' sum."""
    terms, targets, spans, width, pad, shock = plan
    by_cell, by_weight, by_settings = adjoints
    for number in range(len(spans) - 1, -1, -1):
        span = spans[number]
        for t in range((span.stop if span.stop < len(y) else len(y)) - 1, span.start - 1, -1):
            row = (pad + t) * width
            own = by_cell[row + shock], by_cell[row + PARAMS], by_settings
            vector_step_reversed(kind, y[t], settings, memos[t], counted[t], own)
            for q in range(span.last - 1, span.first - 1, -1):
                target, source = row + targets[q], row + terms[q].offset
                for k in range(y.shape[1]):
                    by_weight[q, k] += by_cell[target, k] * tape[source, k]
                    by_cell[source, k] += by_cell[target, k] * weights[q, k]


@bare_kernel
def shocks_of_paths(
    kind: int, f: Array, y: Array, settings: Array, memo: Array, out: Array
) -> None:
    """Write the shocks of one row of each path. f, y and `out` are (paths, parts)."""
    for path in range(len(f)):
        for row in range(len(memo)):
            for k in range(memo.shape[1]):
                memo[row, k] = 0.0
        vector_step(kind, f[path], y[path], settings, memo, out[path])
