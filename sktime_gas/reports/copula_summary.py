"""The summary of a copula, and the figure of its correlation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.messages import listing
from sktime_gas.panel.layout import Layout
from sktime_gas.portfolio.panel_copula import PanelCopula
from sktime_gas.reports import plots
from sktime_gas.reports.page import Block, Page

_MEANINGS = {
    "nu": "degrees of freedom",
    "a": "reaction of each pair",
    "b": "persistence of each pair",
    "kappa": "reaction of the common factor",
    "d": "persistence of the common factor",
}
_MOST_LINES, _MOST_LABELS = 6, 40


@dataclass(repr=False, eq=False)
class CopulaSummary(Page):
    """A copula's statistics, as text in a terminal and as HTML in a notebook.

    Attributes
    ----------
    facts : dict of str
        The copula and its fit.
    coefficients : DataFrame
        Each coefficient's estimate, standard error and meaning.
    notes : list of str
        What to know when reading them.
    """

    facts: dict[str, str]
    coefficients: pd.DataFrame
    notes: list[str]

    def _blocks(self) -> list[Block]:
        table = self.coefficients.set_axis(["Estimate", "Std. error", ""], axis=1)
        return [self.facts, table, [f"Note: {note}" for note in self.notes]]


def summarise_copula(dependence: PanelCopula, layout: Layout, margins: str) -> CopulaSummary:
    """Return the summary. `margins` names the forecaster of each series."""
    copula, rows, notes = dependence.copula, {}, []
    facts = {"Copula": dependence.kind, "Each series": margins, "Series": f"{len(dependence.keys)}"}
    if isinstance(copula, EllipticalCopula):
        fit, n = copula.estimate, len(copula.estimate.target)
        facts["Rows"] = str(dependence.n_estimated)
        facts["Correlation"] = "score-driven" if dependence.dynamic else "constant"
        if n > 1:
            facts["Mean in the long run"] = f"{(fit.target.sum() - n) / (n * (n - 1)):.3f}"
            next_step = _upper_triangle(copula.forecast(np.array([1])))
            facts["Mean at the next step"] = f"{next_step.mean():.3f}"
            facts["Shrinkage to the mean"] = f"{fit.shrinkage:g}"
        facts["Log-likelihood gain"] = f"{fit.loglik:.4f} over independent series"
        facts["Converged"] = "yes" if fit.converged else "no"
        rows = {k: (getattr(fit.coef, k), error, _MEANINGS[k]) for k, error in fit.errors.items()}
        if rows:
            notes.append("Standard errors take each series' model and the long-run mean as known.")
        if blank := [name for name, error in fit.errors.items() if np.isnan(error)]:
            notes.append(f"At a bound or without effect, so without an error: {listing(blank)}.")
    else:
        facts["Rows"] = str(len(copula.scores))
        notes.append("Scenarios draw whole past rows of ranks, so there are no coefficients.")
    if repeats := dependence.repeats():
        names = (" repeats ".join(map(layout.describe, pair)) for pair in repeats.items())
        notes.append(f"These move as one: {listing(names)}.")
    table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "std_error", "meaning"])
    return CopulaSummary(facts, table, notes)


def _upper_triangle(matrices: Array) -> Array:
    """Return the entries above each matrix's diagonal."""
    return matrices[:, *np.triu_indices(matrices.shape[1], 1)]


def correlation_chart(
    time: pd.Index, blocks: list[Array], next_step: pd.DataFrame
) -> "plots.Figure":
    """Draw the `correlation_lines` over time, and the matrix of the next step."""
    figure, (path, matrix) = plots.mosaic_figure(4.2, [["path", "matrix"]], width_ratios=[3, 2])
    x, values = plots.time_axis(path, time), np.vstack(blocks)
    # A dollar sign would start a formula.
    names = [_name(label).replace("$", r"\$") for label in next_step.columns]
    pairs = list(zip(*np.triu_indices(len(names), 1), strict=True))
    if len(pairs) <= _MOST_LINES:
        lines = path.plot(x, values, linewidth=0.9)
        labels = [f" {names[i]} and {names[j]}" for i, j in pairs]
    else:
        band = path.fill_between(x, *values[:, 1:].T, color=plots.tint(0.3), linewidth=0)
        lines = [*path.plot(x, values[:, 0], color=plots.NAVY, linewidth=0.9), band]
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


def correlation_lines(matrices: Array) -> Array:
    """Return what the chart draws of each matrix: a few pairs, or their mean and range."""
    values = _upper_triangle(matrices)
    if values.shape[1] <= _MOST_LINES:
        return values
    return np.column_stack([values.mean(axis=1), *np.quantile(values, [0.1, 0.9], axis=1)])


def _name(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
