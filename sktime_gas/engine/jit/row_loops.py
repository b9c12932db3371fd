"""Two loops of the automatic search that NumPy cannot run as array operations."""

import math

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import bare_kernel


@bare_kernel
def whiten(table: Array, weights: Array, gains: Array, level: Array) -> None:
    """Replace each column by the errors of its exponential smoothing, times the weights' roots.

    `table` is by series, row and column, and `level` has room for one row. A row with no weight
    becomes 0. The first rows are averaged, as by a Kalman filter with a diffuse start.
    """
    n_series, n_rows, _ = table.shape
    for s in range(n_series):
        count = 0
        for j in range(len(level)):
            level[j] = 0.0
        for t in range(n_rows):
            if weights[s, t] > 0.0:
                root = math.sqrt(weights[s, t] * count / (count + 1))
                count += 1
                gain = gains[s] if gains[s] * count > 1.0 else 1.0 / count
                for j in range(len(level)):
                    error = table[s, t, j] - level[j]
                    level[j] += gain * error
                    table[s, t, j] = root * error
            else:
                for j in range(len(level)):
                    table[s, t, j] = 0.0


@bare_kernel
def sum_count_masses(mean: Array, size: Array, levels: Array, most: int, out: Array) -> None:
    """Put negative binomials' quantiles in `out`, by level and cell, if below `most`."""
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
