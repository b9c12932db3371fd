"""The summary of a copula."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktime_gas.engine.dependence.elliptical import Elliptical
from sktime_gas.engine.messages import listing
from sktime_gas.reports.correlation import pairs
from sktime_gas.reports.page import Block, Page
from sktime_gas.tables.dependence import Dependence
from sktime_gas.tables.panel import Layout

_MEANINGS = {
    "nu": "degrees of freedom",
    "a": "reaction of each pair",
    "b": "persistence of each pair",
    "kappa": "reaction of the common factor",
    "d": "persistence of the common factor",
}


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


def summarise_copula(dependence: Dependence, layout: Layout, margins: str) -> CopulaSummary:
    """Return the summary. `margins` names the forecaster of each series."""
    copula, rows, notes = dependence.copula, {}, []
    facts = {"Copula": dependence.kind, "Each series": margins, "Series": f"{len(dependence.keys)}"}
    if isinstance(copula, Elliptical):
        fit, n = copula.estimate, len(copula.estimate.target)
        facts["Rows"] = str(dependence.n_estimated)
        facts["Correlation"] = "score-driven" if dependence.dynamic else "constant"
        if n > 1:
            facts["Mean in the long run"] = f"{(fit.target.sum() - n) / (n * (n - 1)):.3f}"
            facts["Mean at the next step"] = f"{pairs(copula.forecast(np.array([1]))).mean():.3f}"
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
