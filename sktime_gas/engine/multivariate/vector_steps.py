"""One row of a vector family: its log-density and shocks, and their derivatives in reverse.

A row of y is NaN for each part that takes no part in it. Otherwise it holds a share's logarithm, a
count, or a place from 0, where the last place is that of all the unranked. A share of 0 is given as
minus the logarithm of the share that it lies below.
"""

import math
from typing import Any

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.limiter import LARGEST_STEP

# LINEAR stands for any family near its path: the shock is -y times the strength.
DIRICHLET, MULTINOMIAL, PLACKETT_LUCE, LINEAR = range(4)
# The cells of `settings`, and of their gradient.
LOG_PRECISION, LOADING, SCALING = range(3)
# A step's memo has these rows, with a cell for each part. ROW has what holds for all the parts.
PROBABILITY, SCORE, INFORMATION, SCALE, SLOPE, CURVATURE, ELASTICITY, ROW, MEMO_ROWS = range(9)
_WEAKEST = -150.0  # log strength, below the strongest, at which all terms can still be computed
# Added to a count's, so that zeros stop lowering a strength once they are all that it expects.
LEAST_INFORMATION = 0.1
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


@helper
def _gamma_functions(x: float) -> tuple[float, float, float, float]:
    """Return log Gamma(x) and three derivatives, by Stirling's series from 8 on (DLMF 5.11)."""
    z, product, first, second, third = x, 1.0, 0.0, 0.0, 0.0
    while z < 8.0:
        r = 1.0 / z
        product, first, second, third = product * z, first + r, second + r * r, third + r * r * r
        z += 1.0
    r, log = 1.0 / z, math.log(z)
    q = r * r
    value = (z - 0.5) * log - z + _HALF_LOG_TWO_PI - (math.log(product) if x < 8.0 else 0.0)
    value += r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q / 1188))))
    first = (
        log - r / 2 - q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q / 132)))) - first
    )
    second += r + q / 2 + r * q * (1 / 6 - q * (1 / 30 - q * (1 / 42 - q * (1 / 30 - q * 5 / 66))))
    third = -2 * third - q * (1 + r + q * (1 / 2 - q * (1 / 6 - q * (1 / 6 - q * 3 / 10))))
    return value, first, second, third


@helper
def _rising(a: float, y: float) -> tuple[float, float, float]:
    """Return log Gamma(a + y) - log Gamma(a) and two derivatives by a, even where a is huge."""
    if y == 0.0:
        return 0.0, 0.0, 0.0
    b = a + y
    if a < 1e3:
        high, low = _gamma_functions(b), _gamma_functions(a)
        return high[0] - low[0], high[1] - low[1], high[2] - low[2]
    log, gap, both = math.log1p(y / a), y / (a * b), 1 / a + 1 / b
    value = y * math.log(b) + (a - 0.5) * log - y - gap / 12
    return value, log + gap * (1 / 2 + both / 12), -gap * (1 + both / 2)


@helper
def _probabilities(f: Array, y: Array, memo: Array) -> int:
    """Write the probabilities among those that take part, and return how many do."""
    top, total, count = -math.inf, 0.0, 0
    for k in range(len(f)):
        if y[k] == y[k]:
            top, count = f[k] if f[k] > top else top, count + 1
    for k in range(len(f)):
        relative = _WEAKEST if f[k] - top < _WEAKEST else f[k] - top
        memo[PROBABILITY, k] = math.exp(relative) if y[k] == y[k] else 0.0
        total += memo[PROBABILITY, k]
    for k in range(len(f) if count else 0):
        memo[PROBABILITY, k] /= total
    return count


@helper
def _composition(kind: int, y: Array, precision: float, memo: Array) -> float:
    """Return the log-density sum(h(a)) + c(precision), for a = precision * probability.

    With the slopes u = a h'(a), the scores are u - probability * sum(u). The information is
    a^2 trigamma(a) for shares, and for counts their mean over their overdispersion.
    """
    size, total, log_density = 0.0, 0.0, 0.0
    for k in range(len(y)):
        size += y[k] if y[k] == y[k] else 0.0
    for k in range(len(y)):
        if y[k] == y[k]:
            a = precision * memo[PROBABILITY, k]
            if kind == DIRICHLET:
                gamma = _gamma_functions(a)
                h = (a - 1) * y[k] - gamma[0], y[k] - gamma[1], -gamma[2]
                if y[k] > 0.0:  # censored, so y^(a - 1) is integrated from 0
                    above = _gamma_functions(a + 1)
                    h = -a * y[k] - above[0], -y[k] - above[1], -above[2]
                information, elasticity = a * a * gamma[2], 2 + a * gamma[3] / gamma[2]
            else:
                h = _rising(a, y[k])
                own = a * size * (precision + 1) / (precision * (precision + size))
                information, elasticity = own + LEAST_INFORMATION, own / (own + LEAST_INFORMATION)
            log_density, total = log_density + h[0], total + a * h[1]
            memo[SLOPE, k], memo[CURVATURE, k] = a * h[1], a * (h[1] + a * h[2])
            memo[INFORMATION, k], memo[ELASTICITY, k] = information, elasticity
    for k in range(len(y)):
        memo[SCORE, k] = memo[SLOPE, k] - memo[PROBABILITY, k] * total
    # What is left of the slopes by the log precision: of the log-density, and of log information.
    if kind == DIRICHLET:
        gamma = _gamma_functions(precision)
        memo[ROW, 0], memo[ROW, 1] = precision * gamma[1], 0.0
        return log_density + gamma[0]
    h = _rising(precision, size)
    memo[ROW, 0] = -precision * h[1]
    memo[ROW, 1] = -1 / (precision + 1) - precision / (precision + size)
    return log_density - h[0]


@helper
def _ranking(y: Array, count: int, memo: Array) -> float:
    """Return the log-probability that each place's holder beats all those who are still left.

    SLOPE gets the total probability S of those left at each place, and CURVATURE the running sum
    of 1 / S. A score is 1 if the part is ranked, less its probability times that sum. The
    information is that of equal strengths.
    """
    last, log_density, running, information = 0, 0.0, 0.0, 0.0
    for k in range(len(y)):
        if y[k] == y[k]:
            memo[SLOPE, int(y[k])] += memo[PROBABILITY, k]
            last = int(y[k]) if y[k] > last else last
    for place in range(last - 1, -1, -1):
        memo[SLOPE, place] += memo[SLOPE, place + 1]
    for place in range(last):
        running += 1 / memo[SLOPE, place]
        information += (1 - 1 / (count - place)) / count
        memo[CURVATURE, place] = running
    memo[CURVATURE, last], memo[ROW, 0] = running, last
    for k in range(len(y)):
        if y[k] == y[k]:
            place, p = int(y[k]), memo[PROBABILITY, k]
            log_density += math.log(p / memo[SLOPE, place]) if place < last else 0.0
            memo[SCORE, k] = (1.0 if place < last else 0.0) - p * memo[CURVATURE, place]
            memo[INFORMATION, k] = information
    return log_density


@helper
def _damping(kind: int, size: float) -> tuple[float, float]:
    """Return the share of a step that `limiter.damped` leaves, and that function's derivative.

    A rank's score is bounded, so only the overshoot counts: the step's size less 1.
    """
    exempt = 1.0 if kind == PLACKETT_LUCE else 0.0
    x = size - exempt - LARGEST_STEP
    if not x > 0.0:
        return 1.0, 1.0
    q = 1 - 2 / 3 * x + 4 * x * x
    level = 4 + x + 3 * x / q
    return (exempt + math.log(level)) / size, (1 + 3 * (1 - 4 * x * x) / (q * q)) / level


@helper
def vector_step(kind: int, f: Array, y: Array, settings: Array, memo: Array, shock: Array) -> float:
    """Write a row's shocks and its memo, which must both be zero, and return its log-density."""
    if kind == LINEAR:
        for k in range(len(f)):
            shock[k] = -y[k] * f[k]
        return 0.0
    count = _probabilities(f, y, memo)
    if count == 0:
        return 0.0
    if kind == PLACKETT_LUCE:
        log_density = _ranking(y, count, memo)
    else:
        log_density = _composition(kind, y, math.exp(settings[LOG_PRECISION]), memo)
    for k in range(len(f)):
        if memo[INFORMATION, k] > 0.0:
            scale = 1 / memo[INFORMATION, k] if settings[SCALING] else 1.0
            memo[SCALE, k] = math.sqrt(scale) if settings[SCALING] == 0.5 else scale
            shock[k] = memo[SCORE, k] * memo[SCALE, k]
            shock[k] *= _damping(kind, settings[LOADING] * abs(shock[k]))[0]
    return log_density


@helper
def vector_step_reversed(
    kind: int, y: Array, settings: Array, memo: Array, weight: float, adjoints: Any
) -> None:
    """Add to the adjoints of the strengths and the settings, given those of the shocks.

    `weight` is the adjoint of the log-density. The shocks' adjoints become the scores'.
    """
    by_shock, by_f, by_settings = adjoints
    for k in range(len(y)):
        raw = memo[SCORE, k] * memo[SCALE, k]
        share, slope = _damping(kind, settings[LOADING] * abs(raw))
        if share < 1.0:
            by_settings[LOADING] += by_shock[k] * raw * (slope - share) / settings[LOADING]
        by_shock[k] *= slope * memo[SCALE, k]
    if kind == PLACKETT_LUCE:
        _ranking_reversed(y, memo, weight, by_shock, by_f)
        return
    total, mean, summed = 0.0, 0.0, 0.0
    for k in range(len(y)):
        total, mean = total + memo[SLOPE, k], mean + by_shock[k] * memo[PROBABILITY, k]
    by_settings[LOG_PRECISION] += mean * total + weight * memo[ROW, 0]
    for k in range(len(y)):
        by_information = -settings[SCALING] * by_shock[k] * memo[SCORE, k] * memo[ELASTICITY, k]
        by_log_a = weight * memo[SLOPE, k] + (by_shock[k] - mean) * memo[CURVATURE, k]
        by_log_a += by_information - by_shock[k] * memo[PROBABILITY, k] * total
        by_settings[LOG_PRECISION] += by_log_a + by_information * memo[ROW, 1]
        by_f[k], summed = by_f[k] + by_log_a, summed + by_log_a
    for k in range(len(y)):
        by_f[k] -= memo[PROBABILITY, k] * summed


@helper
def _ranking_reversed(y: Array, memo: Array, weight: float, by_score: Array, by_f: Array) -> None:
    """Add the score, and the Hessian times `by_score`. ELASTICITY is room for a sum by place."""
    last, running = int(memo[ROW, 0]), 0.0
    for k in range(len(y)):
        if y[k] == y[k]:
            memo[ELASTICITY, int(y[k])] += memo[PROBABILITY, k] * by_score[k]
    for place in range(last - 1, -1, -1):
        memo[ELASTICITY, place] += memo[ELASTICITY, place + 1]
    for place in range(last):
        running += memo[ELASTICITY, place] / (memo[SLOPE, place] * memo[SLOPE, place])
        memo[ELASTICITY, place] = running
    memo[ELASTICITY, last] = running
    for k in range(len(y)):
        if y[k] == y[k]:
            through_scores = memo[ELASTICITY, int(y[k])] - by_score[k] * memo[CURVATURE, int(y[k])]
            by_f[k] += weight * memo[SCORE, k] + memo[PROBABILITY, k] * through_scores
