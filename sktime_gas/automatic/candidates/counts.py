"""A quick way to the quantiles of the search's count models."""

import math

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import bare_kernel


@bare_kernel
def sum_count_masses(mean: Array, size: Array, levels: Array, most: int, out: Array) -> None:
    """Put the quantiles of negative binomials in `out`, of shape (levels, cells), if below `most`.

    With ``q = mean / (mean + size)``, the mass at 0 is ``(1 - q)**size``, and the mass at k + 1 is
    that at k times ``q * (k + size) / (k + 1)``. The levels must rise.
    """
    for cell in range(len(mean)):
        odds = mean[cell] / (mean[cell] + size[cell])
        mass = total = math.exp(size[cell] * math.log1p(-odds))
        level = count = 0
        while level < len(levels) and count < most and mean[cell] < most:
            if total >= levels[level]:
                out[level, cell] = count
                level += 1
            else:
                mass *= odds * (count + size[cell]) / (count + 1)
                total += mass
                count += 1
