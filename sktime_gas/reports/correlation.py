"""The figure of a copula's correlation."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array
from sktime_gas.reports.canvas import NAVY, mosaic_figure, time_axis, tint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES, _MOST_LABELS = 6, 40


def pairs(matrices: Array) -> Array:
    """Return the entries above each matrix's diagonal."""
    return matrices[:, *np.triu_indices(matrices.shape[1], 1)]


def correlation_chart(time: pd.Index, blocks: list[Array], next_step: pd.DataFrame) -> "Figure":
    """Draw the correlations over time, from `condense`, and the matrix of the next step."""
    figure, (path, matrix) = mosaic_figure(4.2, [["path", "matrix"]], width_ratios=[3, 2])
    x, values = time_axis(path, time), np.vstack(blocks)
    # A dollar sign would start a formula.
    names = [_name(label).replace("$", r"\$") for label in next_step.columns]
    ends = list(zip(*np.triu_indices(len(names), 1), strict=True))
    if len(ends) <= _MOST_LINES:
        lines = path.plot(x, values, linewidth=0.9)
        labels = [f" {names[i]} and {names[j]}" for i, j in ends]
    else:
        band = path.fill_between(x, *values[:, 1:].T, color=tint(0.3), linewidth=0)
        lines = [*path.plot(x, values[:, 0], color=NAVY, linewidth=0.9), band]
        labels = ["Mean of all pairs", "Middle 80% of pairs"]
    figure.legend(lines, labels, loc="outside lower left", ncols=3, frameon=False)
    path.set(title="Correlation, given the rows before")
    image = matrix.imshow(next_step.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1)
    ticks = range(len(names) * (len(names) <= _MOST_LABELS))
    size = min(9, 170 / len(names))
    matrix.set_xticks(ticks, names[: len(ticks)], rotation=90, fontsize=size)
    matrix.set_yticks(ticks, names[: len(ticks)], fontsize=size)
    matrix.set(title="At the next step")
    figure.colorbar(image, shrink=0.7)
    return figure


def condense(matrices: Array) -> Array:
    """Return what the chart draws of each matrix: a few pairs, or their mean and range."""
    values = pairs(matrices)
    if values.shape[1] <= _MOST_LINES:
        return values
    return np.column_stack([values.mean(axis=1), *np.quantile(values, [0.1, 0.9], axis=1)])


def _name(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
