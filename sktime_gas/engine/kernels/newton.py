"""The linear algebra of one quasi-Newton iteration. Matrices have rows of `stride` entries."""

import math
from typing import Any

from sktime_gas.engine.compiler.cache import helper
from sktime_gas.engine.kernels.lanes import pointer


@helper
def bounded_step(
    d: int, stride: int, curvature: Any, gradient: Any, z: Any, box: Any, step: Any, factor: Any
) -> float:
    """Descend the quadratic model inside the box, and return the slope along the step.

    The step heads for the model's minimum, pins each coordinate that meets a bound and goes on.
    """
    lower, upper = box, pointer(box, d)
    free, heading = pointer(factor, d * d), pointer(factor, d * d + d)
    for a in range(d):
        step[a] = 0.0
        pinned = z[a] <= lower[a] if gradient[a] > 0.0 else z[a] >= upper[a]
        free[a] = 0.0 if pinned else 1.0
    for _ in range(d):
        for a in range(d):  # Cholesky's factor, and the forward substitution
            pull, row = -gradient[a], pointer(factor, a * d)
            for b in range(d):
                pull -= curvature[a * stride + b] * step[b]
            pull *= free[a]
            for b in range(a + 1):
                total = curvature[a * stride + b] * free[a] * free[b]
                for c in range(b):
                    total -= row[c] * factor[b * d + c]
                if b < a:
                    row[b] = total / factor[b * d + b]
                    pull -= row[b] * heading[b]
                else:
                    floor = 1e-13 * curvature[a * stride + a]
                    row[a] = math.sqrt(total if total > floor else floor)
            heading[a] = pull / row[a]
        reach, blocker = 1.0, -1
        for a in range(d - 1, -1, -1):
            pull = heading[a]
            for b in range(a + 1, d):
                pull -= factor[b * d + a] * heading[b]
            heading[a] = pull = pull / factor[a * d + a]
            allowed = ((upper[a] if pull > 0.0 else lower[a]) - z[a] - step[a]) / pull
            if pull != 0.0 and allowed < reach:
                reach, blocker = allowed, a
        for a in range(d):
            step[a] += reach * heading[a]
        if blocker < 0:
            break
        free[blocker] = 0.0
    slope = 0.0
    for a in range(d):
        slope += gradient[a] * step[a]
    return slope


@helper
def learn_curvature(
    d: int, stride: int, curvature: Any, z: Any, new_z: Any, old: Any, new: Any, predicted: Any
) -> None:
    """Apply the BFGS update for these gradients, damped as Powell's to stay positive definite."""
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
