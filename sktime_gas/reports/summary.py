"""The printed summary of a fitted model."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Spec


@dataclass(repr=False, eq=False)
class Summary:
    """A fitted model's statistics, as text in a terminal and as HTML in a notebook.

    Attributes
    ----------
    facts : dict of str
        The model and its fit.
    coefficients : DataFrame
        Each coefficient's estimate, standard error, z statistic, normal p-value and note.
    diagnostics : DataFrame
        The residual tests.
    notes : list of str
        Reasons to doubt the fit.
    """

    facts: dict[str, str]
    coefficients: pd.DataFrame
    diagnostics: pd.DataFrame
    notes: list[str]

    def _tables(self) -> list[pd.DataFrame]:
        """Return the two tables with every cell as text."""
        estimates = self.coefficients.set_axis(
            ["Estimate", "Std. error", "z", "p-value", ""], axis=1
        )
        tests = self.diagnostics.set_axis(["Test", "Statistic", "p-value"], axis=1)
        tables = []
        for table in (estimates if estimates[""].any() else estimates.iloc[:, :-1], tests):
            text = table.map(_cell)
            text["p-value"] = table["p-value"].map(lambda p: "" if np.isnan(p) else f"{p:.4f}")
            tables.append(text)
        return tables

    def __repr__(self) -> str:
        facts = "\n".join(f"{name + ':':<26}{value}" for name, value in self.facts.items())
        blocks = [facts, *(table.to_string(col_space=11) for table in self._tables())]
        width = max(len(line) for block in blocks for line in block.splitlines())
        if self.notes:
            blocks.append("\n".join(textwrap.fill(f"Note: {note}", width) for note in self.notes))
        rule = "-" * width
        return "\n".join([rule, *(f"{block}\n{rule}" for block in blocks)])

    def _repr_html_(self) -> str:
        facts = pd.Series(self.facts).to_frame().to_html(header=False, border=0)
        tables = (table.to_html(border=0) for table in self._tables())
        notes = (f"<p><em>Note:</em> {html.escape(note)}</p>" for note in self.notes)
        # The classes keep MathJax from reading dollar signs in users' names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join([facts, *tables, *notes])}</div>'
        )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3e}"


def _describe(spec: Spec) -> dict[str, str]:
    facts = {
        "Distribution": spec.family.name,
        "Time-varying": ", ".join(spec.family.names[i] for i in spec.varying) or "none",
        "Score lags, AR lags": f"{list(spec.score_lags)}, {list(spec.ar_lags)}",
        "Scaling": f"{spec.scaling:g}",
        "Initialization": spec.initialization,
    }
    if spec.has_components:
        parts = [f"{spec.trend} trend"] * bool(spec.trend) + [s.name for s in spec.seasons]
        facts["Components"] = ", ".join(parts)
    return facts


def summarise(
    track: Track, name: Any, criteria: dict[str, float], kind: str, tests: pd.DataFrame
) -> Summary:
    """Return the summary of a track's model, with standard errors of this kind."""
    fit, covariance = track.fit, track.covariance(kind)
    labels, coef = coefficients_of(fit.model.spec).labels, fit.model.coef
    errors = np.sqrt(np.diag(covariance.matrix))
    table = pd.DataFrame({"estimate": coef, "std_error": errors}, labels)
    table["z"] = table["estimate"] / table["std_error"]
    table = table.assign(p_value=2 * special.ndtr(-table["z"].abs()), note=covariance.flags)
    facts = {} if name == 0 else {"Series": str(name)}
    facts |= _describe(fit.model.spec)
    facts |= {"Observations": str(track.n_obs), "Estimated coefficients": str(fit.n_free)}
    facts |= {label: f"{value:.4f}" for label, value in criteria.items()}
    facts |= {"Converged": "yes" if fit.converged else "no", "Standard errors": kind}
    return Summary(facts, table, tests, [*fit.doubts, *covariance.doubts(labels)])
