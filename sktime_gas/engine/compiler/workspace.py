"""The array through which a compiled step learns its links and scaling at run time.

In order: the settings, one record for each parameter, room for the matrix scalings (score,
Hessian, information, its derivatives, scratch), and the step's remembered terms.
"""

import math
from typing import Any

from sktime_gas.engine.compiler.cache import helper
from sktime_gas.engine.compiler.pointers import call_link, pointer

POWER, MATRIX, LEVERAGE_CHANNEL, SETTINGS = range(4)
# A record. VALUE is followed by its first and second derivative.
IN_BLOCK, CHANNEL, KIND, LOWER, UPPER, LAST_F, VALUE = range(7)
LOG_VALUE, RECORD = 9, 10
LARGEST = 1e308  # a comparison with infinity itself compiles to slower code
IDENTITY, LOG, LOGIT, CUSTOM = 0.0, 1.0, 2.0, 3.0  # for CUSTOM, LOWER is the link's address


def matrix_slots(k: int) -> tuple[int, int, int, int, int, int]:
    """Where the score, Hessian, information, its derivatives, scratch and the rest begin."""
    score = SETTINGS + RECORD * k
    hessian = score + k
    information = hessian + k * k
    slopes = information + k * k
    scratch = slopes + k * k * k
    return score, hessian, information, slopes, scratch, scratch + 3 * k * k + 3 * k


@helper
def unlink(f: float, record: Any, needs_log: bool) -> float:
    """Fill in a parameter's record from its value on the link scale, and return the parameter."""
    kind, lower = record[KIND], record[LOWER]
    if kind == LOG and lower == 0.0:  # apart, or the compiler takes the logarithm regardless
        value = math.exp(f)
        record[VALUE], record[VALUE + 1], record[VALUE + 2] = value, value, value
        record[LOG_VALUE] = f
        return value
    if kind == IDENTITY:
        value, slope, curve = f, 1.0, 0.0
    elif kind == LOG:
        slope = math.exp(f)
        value, curve = lower + slope, slope
    elif kind == LOGIT:
        odds = math.exp(-f)
        share = 1.0 / (1.0 + odds)
        width = (record[UPPER] - lower) * share
        value, slope = lower + width, width * odds * share
        curve = slope * (1.0 - 2.0 * share)
    else:
        value = call_link(int(lower), f, pointer(record, VALUE))
        slope, curve = record[VALUE + 1], record[VALUE + 2]
    record[VALUE], record[VALUE + 1], record[VALUE + 2] = value, slope, curve
    if needs_log:
        record[LOG_VALUE] = math.log(value)
    return value
