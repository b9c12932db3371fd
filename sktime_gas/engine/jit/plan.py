"""A model's recursion as a table of terms, and the arrays on which kernels run it.

The *tape* has one row for each time step. Apart from the family's step, the model is linear: each
column is a sum of terms ``factor * coefficient * source[t - lag]``. Lags, regressors, trend and
seasonality are all such terms, so they share one loop and one gradient.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.references import by_reference

# The fields of a term. OFFSET leads from the row's first cell to the source. TARGET is -1 on all
# but the last term of a sum. FEEDBACK is 0 if the source is an input, which no coefficient moves.
OFFSET, TARGET, COEF, FEEDBACK, FIELDS = range(5)
# The fields of a span: the rows from FROM to UNTIL use the terms from FIRST to LAST.
FROM, UNTIL, FIRST, LAST = range(4)


@by_reference
class Plan(NamedTuple):
    """The terms of a model and the shape of its tape."""

    terms: IntArray  # those from `n_terms` on seed the states, and are offsets from row 0
    factors: Array
    spans: IntArray  # the opening rows, then the rest, cut wherever a season skips places
    n_terms: int
    width: int
    pad: int  # rows before the first, as many as the longest lag
    k: int  # the cells that the step reads: the parameters, and the inputs of its limiter
    channels: int  # shocks: one for each time-varying parameter, any leverage and any corrections
    ring: int  # a power of two that holds pad + 1 rows


@by_reference
class Workspace(NamedTuple):
    """The arrays of several filters that run side by side. The last axis is the lane."""

    step: int  # the address of the compiled step
    tape: Array
    slopes: Array  # one row for each of the tape's after the padding, or none
    coef: Array
    weights: Array  # each term's factor times its coefficient
    work: Array
    loglik: Array


def aligned(*shapes: tuple[int, ...]) -> list[Array]:
    """Return arrays of zeros that start on cache lines, so that no cell straddles two."""
    sizes = [-(-math.prod(shape) // 8) * 64 for shape in shapes]
    memory = np.zeros(sum(sizes) // 8 + 8)
    starts = itertools.accumulate(sizes, initial=-memory.__array_interface__["data"][0] % 64)
    return [np.ndarray(s, float, memory, at) for s, at in zip(shapes, starts, strict=False)]
