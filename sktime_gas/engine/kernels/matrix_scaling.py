"""Scales the score by an information matrix that is not diagonal."""

import math
from typing import Any

from sktime_gas.engine.compiler.cache import helper
from sktime_gas.engine.compiler.pointers import pointer
from sktime_gas.engine.compiler.workspace import CHANNEL, IN_BLOCK, POWER, RECORD, SETTINGS


@helper
def scale_by_matrix(w: Any, k: int, shocks: Any, slopes: Any, n_slopes: int) -> None:
    """Overwrite the shocks, and their slopes by the first `n_slopes` parameters.

    Write I = U U' with U upper triangular and M its inverse. Then M' is the lower Cholesky factor
    of the inverse of I, so scaling 0.5 is M g and scaling 1 is M' M g.
    """
    score = pointer(w, SETTINGS + RECORD * k)
    hessian = pointer(score, k)
    info = pointer(hessian, k * k)
    info_slopes = pointer(info, k * k)
    upper = pointer(info_slopes, k * k * k)
    inverse = pointer(upper, k * k)
    product = pointer(inverse, k * k)
    member = pointer(product, k * k)
    s, vector = pointer(member, k), pointer(member, 2 * k)
    m = k - k
    for i in range(k):
        if w[SETTINGS + RECORD * i + IN_BLOCK] != 0.0:
            member[m] = i
            m += 1
    for b in range(m - 1, -1, -1):
        for a in range(b, -1, -1):
            total = info[int(member[b] * k + member[a])]
            for c in range(b + 1, m):
                total -= upper[a * k + c] * upper[b * k + c]
            if a == b:
                inverse[b * k + b] = 1.0 / math.sqrt(total)
            upper[a * k + b] = total * inverse[b * k + b]
    for a in range(m - 1, -1, -1):
        for b in range(a + 1, m):
            total = 0.0
            for c in range(a + 1, b + 1):
                total -= upper[a * k + c] * inverse[c * k + b]
            inverse[a * k + b] = total * inverse[a * k + a]

    root = w[POWER] != 1.0
    for j in range(-1, n_slopes):  # -1 is the shock itself
        for a in range(m):
            i = int(member[a])
            vector[a] = score[i] if j < 0 else hessian[i * k + j]
        if j >= 0:
            for a in range(m):
                for b in range(m):
                    cell = member[a] * k + member[b] if a > b else member[b] * k + member[a]
                    upper[a * k + b] = info_slopes[int(cell) * k + j]
                    if not root:
                        vector[a] -= upper[a * k + b] * s[b]
        for a in range(m):
            total = 0.0
            for b in range(a, m):
                total += inverse[a * k + b] * vector[b]
            vector[a] = total
        if not root:
            for a in range(m - 1, -1, -1):
                total = 0.0
                for b in range(a + 1):
                    total += inverse[b * k + a] * vector[b]
                vector[a] = total
        elif j >= 0:
            # M dU is the upper triangle of M dI M', with its diagonal halved.
            for a in range(m):
                for c in range(m):
                    total = 0.0
                    for b in range(a, m):
                        total += inverse[a * k + b] * upper[b * k + c]
                    product[c] = total
                for b in range(a, m):
                    total = 0.0
                    for c in range(b, m):
                        total += product[c] * inverse[b * k + c]
                    vector[a] -= (0.5 if a == b else 1.0) * total * s[b]
        for a in range(m):
            channel = int(w[SETTINGS + RECORD * int(member[a]) + CHANNEL])
            if j < 0:
                s[a] = vector[a]
            if channel >= 0 and j < 0:
                shocks[channel] = vector[a]
            elif channel >= 0:
                slopes[(channel + 1) * k + j] = vector[a]
