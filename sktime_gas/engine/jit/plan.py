"""A model's recursion as a table of terms, and the arrays on which kernels run it.

The *tape* has one row for each time and one column for each state. Apart from the family's step,
the model is linear::

    tape[t, target] = sum of factor * coefficient * tape[t - lag, source]

Lags, regressors, trend and seasonality are all such terms, so they share one loop and one gradient.
CONTRIBUTING.md works out the plan and the tape of a small model.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.references import by_reference

TERM = np.dtype(
    [
        ("offset", "i8"),  # source - lag * width, which leads from the row's first cell
        ("target", "i8"),  # -1 on all but the last term of a sum
        ("coef", "i8"),
        ("feedback", "i8"),  # 0 if the source is an input, which no coefficient moves
        ("factor", "f8"),
    ]
)
# The rows in range(start, stop) use the terms in range(first, last).
SPAN = np.dtype([(name, "i8") for name in ("start", "stop", "first", "last")])


@by_reference
class Plan(NamedTuple):
    """The terms of a model and the shape of its tape.

    A sweep that needs only the last pad + 1 rows keeps them in a *ring* of `ring` cells. That is a
    power of two, so cell number i of the tape is at ``i & (ring - 1)``.
    """

    terms: Any
    seeds: Any  # terms that add factor * coefficient to the padding, at an offset from row 0
    spans: Any  # the opening rows, then the rest, cut wherever the equations change
    width: int
    pad: int  # rows before the first, as many as the longest lag
    k: int  # the cells that the step reads: the parameters, and the inputs of its limiter
    channels: int  # shocks: one for each time-varying parameter, any leverage and any corrections
    ring: int


@by_reference
class Workspace(NamedTuple):
    """The arrays of several filters that run side by side, one in each lane.

    ``slopes[t, c * k + j]`` is the derivative by the step's input j of the log-density (c = 0) or
    of shock c - 1. Without derivatives, `slopes` has no rows.
    """

    step: int  # the address of the compiled step
    tape: Array  # (pad + rows, width, lanes)
    slopes: Array  # (rows, (1 + channels) * k, lanes)
    coef: Array  # (extended coefficients, lanes)
    weights: Array  # (terms, lanes): each term's factor times its coefficient
    work: Array  # (WORK_CELLS, lanes), for the step's own use
    loglik: Array  # (lanes,)


@by_reference
class Buffers(NamedTuple):
    """The working arrays of the objective and its derivatives, by d coordinates.

    The `stride` is d rounded up to whole blocks of WIDTH, so that coordinates can take the lanes.
    """

    points: Any  # (lanes,) records of POINT
    loaded: IntArray  # (lanes,): the series that is on the tape
    z: Array  # (lanes, stride): the coordinates of the points
    coef: Array  # (lanes, extended coefficients)
    jacobian: Array  # (lanes, extended coefficients, stride): of `coef` by `z`
    by_coef: Array  # (extended coefficients, lanes): the gradient that `backward` writes
    ring: Array  # (ring + terms, lanes), for `backward` and the test of stationarity
    tangents: Array  # (blocks + 1, at least ring, WIDTH), for `outer_product_of_scores`
    effects: Array  # (a power of two, WIDTH), for `squared_effects`
    adjoints: Array  # (ring + terms, WIDTH), for its gradient
    spare: Array  # for any helper's intermediate results


def aligned(*shapes: tuple[int, ...]) -> list[Array]:
    """Return arrays of zeros that start on cache lines, so that no cell straddles two."""
    sizes = [math.ceil(math.prod(shape) / 8) * 64 for shape in shapes]
    memory = np.zeros(sum(sizes) // 8 + 8)
    starts = itertools.accumulate(sizes, initial=-memory.__array_interface__["data"][0] % 64)
    return [np.ndarray(s, float, memory, at) for s, at in zip(shapes, starts, strict=False)]
