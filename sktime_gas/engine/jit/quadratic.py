"""The quadratic model of one iteration. Matrices have rows of `stride` entries."""

import math
from typing import Any

from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import pointer

# The fields of the two constraints, each a pair. Their gradients follow, `stride` entries each.
LEVELS, MULTIPLIERS, PENALTIES, NORMALS = 0, 2, 4, 6


@helper
def _multipliers(gram: Any, first: float, second: float, out: Any) -> None:
    """Find the multipliers m >= 0 for which G m >= (first, second), with equality where m > 0.

    G is the symmetric 2 by 2 matrix with the entries `gram`. Each active set is tried in turn.
    """
    out[0] = first / gram[0] if first > 0.0 and gram[0] > 0.0 else 0.0
    out[1] = 0.0
    if second > gram[1] * out[0] and gram[2] > 0.0:
        out[0], out[1] = 0.0, second / gram[2] if second > 0.0 else 0.0
        determinant = gram[0] * gram[2] - gram[1] * gram[1]
        if first > gram[1] * out[1] and determinant > 1e-14 * gram[0] * gram[2]:
            out[0] = (first * gram[2] - second * gram[1]) / determinant
            out[1] = (second * gram[0] - first * gram[1]) / determinant


@helper
def constrained_step(
    d: int,
    stride: int,
    curvature: Any,
    gradient: Any,
    z: Any,
    box: Any,
    edge: Any,
    step: Any,
    factor: Any,
) -> float:
    """Write to `step` the p that descends the quadratic model, and return the slope g'p.

    With the gradient g, the curvature H, and the constraints' levels c and gradients N, it is::

        minimise g'p + p'Hp / 2   subject to   lower <= z + p <= upper   and   c + N p >= 0

    This is an active-set method. On the free coordinates, the minimum lies in the direction
    inv(H) (N'm - g - Hp), where the multipliers m come from `_multipliers` with G = N inv(H) N'.
    The step heads there, pins the first coordinate that meets a bound, and goes on. The multipliers
    in `edge` decide which bounds hold at the start, and give way to the new ones.

    H is (d, stride), `box` is (2, d), and `factor` is room for (d + 4) * d + 3 numbers.
    """
    lower, upper, multiplier = box, pointer(box, d), pointer(edge, MULTIPLIERS)
    normals, free = pointer(edge, NORMALS), pointer(factor, d * d)
    direction, first, second = pointer(free, d), pointer(free, 2 * d), pointer(free, 3 * d)
    gram = pointer(free, 4 * d)
    for a in range(d):
        step[a] = 0.0
        slope = gradient[a] - multiplier[0] * normals[a] - multiplier[1] * normals[stride + a]
        pinned = z[a] <= lower[a] if slope > 0.0 else z[a] >= upper[a]
        free[a] = 0.0 if pinned else 1.0
    for _ in range(d):
        gram[0] = gram[1] = gram[2] = 0.0
        short_first, short_second = -edge[LEVELS], -edge[LEVELS + 1]
        for a in range(d):  # Cholesky's factor, and the forward substitutions
            residual, row = -gradient[a], pointer(factor, a * d)
            for b in range(d):
                residual -= curvature[a * stride + b] * step[b]
            residual *= free[a]
            u, v = normals[a] * free[a], normals[stride + a] * free[a]
            for b in range(a + 1):
                total = curvature[a * stride + b] * free[a] * free[b]
                for c in range(b):
                    total -= row[c] * factor[b * d + c]
                if b < a:
                    row[b] = total / factor[b * d + b]
                    residual -= row[b] * direction[b]
                    u, v = u - row[b] * first[b], v - row[b] * second[b]
                else:
                    floor = 1e-13 * curvature[a * stride + a]
                    row[a] = math.sqrt(total if total > floor else floor)
            direction[a], first[a], second[a] = residual / row[a], u / row[a], v / row[a]
            gram[0] += first[a] * first[a]
            gram[1] += first[a] * second[a]
            gram[2] += second[a] * second[a]
            short_first -= normals[a] * step[a] + first[a] * direction[a]
            short_second -= normals[stride + a] * step[a] + second[a] * direction[a]
        _multipliers(gram, short_first, short_second, multiplier)
        fraction, first_bound = 1.0, -1
        for a in range(d - 1, -1, -1):
            residual = direction[a] + multiplier[0] * first[a] + multiplier[1] * second[a]
            for b in range(a + 1, d):
                residual -= factor[b * d + a] * direction[b]
            direction[a] = residual = residual / factor[a * d + a]
            allowed = ((upper[a] if residual > 0.0 else lower[a]) - z[a] - step[a]) / residual
            if residual != 0.0 and allowed < fraction:
                fraction, first_bound = allowed, a
        for a in range(d):
            step[a] += fraction * direction[a]
        if first_bound < 0:
            break
        free[first_bound] = 0.0
    slope = 0.0
    for a in range(d):
        slope += gradient[a] * step[a]
    return slope


@helper
def bfgs_update(
    d: int, stride: int, curvature: Any, z: Any, new_z: Any, old: Any, new: Any, predicted: Any
) -> None:
    """Update the curvature H for the step s = new_z - z and the gradient's change y = new - old.

    The BFGS formula is H + y y' / (y's) - Hs s'H / (s'Hs). Where y's < 0.2 s'Hs, Powell's (1978)
    damping first moves y towards Hs until the two are equal, so that H stays positive definite.
    `predicted` is room for 2d numbers.
    """
    expected, seen, change = 0.0, 0.0, pointer(predicted, d)
    for a in range(d):
        total = 0.0
        for b in range(d):
            total += curvature[a * stride + b] * (new_z[b] - z[b])
        predicted[a], change[a] = total, new[a] - old[a]
        expected += total * (new_z[a] - z[a])
        seen += change[a] * (new_z[a] - z[a])
    if not expected > 0.0:
        return
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        for a in range(d):
            change[a] = share * change[a] + (1.0 - share) * predicted[a]
        seen = 0.2 * expected
    for a in range(d):
        gain, loss = change[a] / seen, predicted[a] / expected
        for b in range(d):
            curvature[a * stride + b] += gain * change[b] - loss * predicted[b]
