"""A model's recursion as a table of terms, which every kernel reads.

The kernels work on a *tape* with one row for each time step. Apart from the family's step, the
model is linear: each column is a sum of terms ``factor * coefficient * source[t - lag]``. Lags,
regressors, trend and seasonality are all such terms, so they share one loop and one gradient.
"""

from typing import NamedTuple

from sktime_gas.engine.arrays import Array, IntArray

# The tape's first columns. After the k parameters come the shocks, regressors and other states.
ONES, LOG_DENSITY, PARAMS = range(3)
# The fields of a term. TARGET is -1 on all but the last term of a sum. FEEDBACK is 0 if the
# source is an input, which no coefficient moves.
OFFSET, TARGET, COEF, SOURCE, LAG, FEEDBACK, FIELDS = range(7)


class Plan(NamedTuple):
    """The terms of a model and the shape of its tape."""

    terms: IntArray  # first those of the opening rows, then those of all later rows
    factors: Array
    seeds: IntArray  # (cell, coefficient) of each state that is set before the first row
    seed_factors: Array
    opening_rows: int
    opening_terms: int
    width: int
    pad: int  # rows before the first, as many as the longest lag
    k: int
    channels: int  # shocks: one for each time-varying parameter, and one for leverage
    ring: int  # a power of two that holds pad + 1 rows
