"""The linear algebra of one quasi-Newton iteration."""

import math

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.compiler.cache import kernel


@kernel
def bounded_step(
    curvature: Array,
    gradient: Array,
    z: Array,
    lower: Array,
    upper: Array,
    step: Array,
    scratch: Array,
) -> tuple[float, float]:
    """Descend the quadratic model inside the box; return the step's slope and largest entry.

    The step heads for the model's minimum, pins each coordinate that meets a bound and goes on.
    """
    d = len(z)
    free, heading = d, d + 1  # rows of `scratch`, after the Cholesky factor
    for a in range(d):
        step[a] = 0.0
        pinned = z[a] <= lower[a] if gradient[a] > 0.0 else z[a] >= upper[a]
        scratch[free, a] = 0.0 if pinned else 1.0
    for _ in range(d):
        for a in range(d):
            pull = -gradient[a]
            for b in range(d):
                pull -= curvature[a, b] * step[b]
            pull *= scratch[free, a]
            for b in range(a + 1):
                total = curvature[a, b] * scratch[free, a] * scratch[free, b]
                for c in range(b):
                    total -= scratch[a, c] * scratch[b, c]
                if b < a:
                    scratch[a, b] = total / scratch[b, b]
                    pull -= scratch[a, b] * scratch[heading, b]
                else:
                    floor = 1e-13 * curvature[a, a]
                    scratch[a, a] = math.sqrt(total if total > floor else floor)
            scratch[heading, a] = pull / scratch[a, a]
        reach, blocker = 1.0, -1
        for a in range(d - 1, -1, -1):
            pull = scratch[heading, a]
            for b in range(a + 1, d):
                pull -= scratch[b, a] * scratch[heading, b]
            pull /= scratch[a, a]
            scratch[heading, a] = pull
            allowed = ((upper[a] if pull > 0.0 else lower[a]) - z[a] - step[a]) / pull
            if pull != 0.0 and allowed < reach:
                reach, blocker = allowed, a
        for a in range(d):
            step[a] += reach * scratch[heading, a]
        if blocker < 0:
            break
        scratch[free, blocker] = 0.0
    slope, largest = 0.0, 0.0
    for a in range(d):
        slope += gradient[a] * step[a]
        if abs(step[a]) > largest:
            largest = abs(step[a])
    return slope, largest


@kernel
def move(z: Array, step: Array, length: float, lower: Array, upper: Array, out: Array) -> None:
    """Take a step, landing exactly on any bound that it reaches."""
    for a in range(len(z)):
        value = z[a] + length * step[a]
        out[a] = lower[a] if value < lower[a] + 1e-13 else value
        if value > upper[a] - 1e-13:
            out[a] = upper[a]


@kernel
def learn_curvature(
    curvature: Array, z: Array, new_z: Array, gradient: Array, new_gradient: Array, scratch: Array
) -> None:
    """Apply the BFGS update, with Powell's damping to keep the matrix positive definite."""
    d = len(z)
    expected, seen = 0.0, 0.0
    for a in range(d):
        total = 0.0
        for b in range(d):
            total += curvature[a, b] * (new_z[b] - z[b])
        scratch[0, a], scratch[1, a] = total, new_gradient[a] - gradient[a]
        expected += total * (new_z[a] - z[a])
        seen += scratch[1, a] * (new_z[a] - z[a])
    if not expected > 0.0:
        return
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        for a in range(d):
            scratch[1, a] = share * scratch[1, a] + (1.0 - share) * scratch[0, a]
        seen = 0.2 * expected
    for a in range(d):
        gain, loss = scratch[1, a] / seen, scratch[0, a] / expected
        for b in range(d):
            curvature[a, b] += gain * scratch[1, b] - loss * scratch[0, b]
