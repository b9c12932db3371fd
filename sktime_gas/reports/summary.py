"""The printed summary of a fitted model."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.student_t import degrees_of_freedom
from sktime_gas.engine.estimation.checks import ON_THE_EDGE
from sktime_gas.engine.estimation.criteria import fitted_starting_values, information_criteria
from sktime_gas.engine.estimation.inference import Covariance
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.messages import listing
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.panel.series import Estimated
from sktime_gas.reports.diagnostics import report_tests
from sktime_gas.reports.page import Block, Page

_REMEDIES = {
    "uniformity": "Try another family.",
    "normality": "Try a family with heavier tails or with skew.",
    "autocorrelation": "Try more lags, a trend, a season or a regressor.",
    "autocorrelation of squares": "Let the spread vary over time, or give it more lags.",
    "constant": "Add it to time_varying_params.",
}
_CLEAR_LOADING = 0.05  # the p-value below which a loading counts as other than 0
_Dynamics = tuple[list[str], list[str]]


@dataclass(repr=False, eq=False)
class Summary(Page):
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
        Warnings about the fit.
    constants : DataFrame
        Each parameter that never moves, on its own scale, with a 95% confidence interval.
    """

    facts: dict[str, str]
    coefficients: pd.DataFrame
    diagnostics: pd.DataFrame
    notes: list[str]
    constants: pd.DataFrame = field(default_factory=pd.DataFrame)
    _folded: list[str] = field(default_factory=list)

    def _blocks(self) -> list[Block]:
        names = ["Estimate", "Std. error", "z", "p-value", ""]
        folded = f"The {len(self._folded)} starting values of the seasons are in .coefficients."
        return [
            self.facts,
            self.coefficients.drop(self._folded).set_axis(names, axis=1),
            [folded] if self._folded else [],
            {f"Constant {name}": _in_words(*row) for name, row in self.constants.iterrows()},
            *report_tests(self.diagnostics, _REMEDIES),
            [f"Note: {note}" for note in self.notes],
        ]


def _in_words(estimate: float, lower: float, upper: float, meaning: str) -> str:
    # Enough digits to tell the ends of the interval from the estimate.
    width = upper - lower
    apart = np.log10(abs(estimate) / width) if estimate and 0 < width < 1e300 else 0
    digits = int(np.clip(apart + 3, 3, 10))
    value, low, high = (f"{float(f'{x:.{digits}g}'):.10g}" for x in (estimate, lower, upper))
    interval = "" if np.isnan(lower) else f" (95% interval {low} to {high})"
    return f"{value} {meaning}".strip() + interval


def _constants(spec: Spec, table: pd.DataFrame) -> pd.DataFrame:
    """Map the intercepts of the constant parameters, and their intervals, by the inverse link."""
    rows = {}
    for i, name in enumerate(spec.names):
        if i in spec.unknown and i not in spec.moving:
            estimate, error = table.loc[f"omega[{name}]", ["estimate", "std_error"]]
            margin = special.ndtri(0.975) * error
            with np.errstate(over="ignore"):
                values = spec.links[i].inverse(estimate + np.array([0, -margin, margin]))
            freedom = i in degrees_of_freedom(spec.family)
            rows[name] = (*values, "degrees of freedom" if freedom else "")
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper", "meaning"])


def estimates_table(
    labels: list[str], coef: Array, covariance: Covariance, dynamics: Iterable[_Dynamics]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of estimates, and notes on the errors and p-values that it lacks.

    `dynamics` has the labels of each parameter's loadings and of its B. Where no loading is clearly
    other than 0, the B have no effect on the likelihood (Davies 1977), and get no p-value. Several
    loadings share the level of that test, by Bonferroni's rule.
    """
    errors, unidentified = np.sqrt(np.diag(covariance.matrix)), []
    table = pd.DataFrame({"estimate": coef[: len(labels)], "std_error": errors}, labels)
    table["z"] = table["estimate"] / table["std_error"]
    table = table.assign(p_value=2 * special.ndtr(-table["z"].abs()), note=covariance.flags)
    for loadings, persistences in dynamics:
        own = table.loc[loadings]
        held = (own["note"] == "fixed") & (own["estimate"] != 0)
        if not (held | (own["p_value"] * len(own) < _CLEAR_LOADING)).any():
            unidentified += list(table.loc[persistences].dropna(subset="p_value").index)
    table.loc[unidentified, ["z", "p_value", "note"]] = np.nan, np.nan, "no clear loading"
    reason = (
        f"There is no p-value for {listing(unidentified)}. A persistence is not identified when "
        "its loadings are 0, and these data do not rule that out, so the usual test would mislead. "
        "Try that parameter as a constant."
    )
    return table, covariance.warnings(labels) + [reason] * bool(unidentified)


def fit_facts(fitted: Estimated, kind: str) -> dict[str, str]:
    """Return the likelihood, the criteria and how the search ended."""
    fit = fitted.fit
    criteria = information_criteria(fitted.loglik, fit.n_free, fitted.n_obs)
    facts = {"Log-likelihood": f"{fitted.loglik:.4f}"}
    facts |= {name.upper(): f"{criteria[name]:.4f}" for name in ("aic", "bic")}
    edge = ", on the edge of stability" * (ON_THE_EDGE in fit.warnings)
    return facts | {"Converged": ("yes" if fit.converged else "no") + edge, "Standard errors": kind}


def _describe(spec: Spec) -> dict[str, str]:
    def listed(texts: dict[int, str], usual: tuple[int, ...]) -> str:
        """Name each text's parameter, unless just the `usual` ones have it."""
        if tuple(texts) == usual and len({*texts.values()}) < 2:
            return next(iter(texts.values()), "none")
        return "; ".join(f"{spec.names[i]}: {text}" for i, text in texts.items())

    lags = {i: spec.equations[i].describe_lags() for i in spec.varying}
    components = {i: text for i in spec.varying if (text := spec.describe_components(i))}
    facts = {
        "Distribution": spec.family.name,
        "Time-varying": ", ".join(spec.names[i] for i in spec.varying) or "none",
        "Score lags, AR lags": listed(lags, spec.varying),
        "Scaling": f"{spec.scaling:g}",
        "Initialization": spec.initialization,
    }
    if components:
        facts["Components"] = listed(components, spec.varying[:1])
    for i, column in spec.known_to_family.items():
        facts[f"Known {spec.names[i]}"] = spec.regressors[column]
    return facts


def _interventions(fitted: FittedFilter) -> dict[str, str]:
    """Count the rows in which the filter left the textbook recursion."""
    model, facts = fitted.fit.model, {}
    if model.spec.limited:
        count = model.limited_rows(fitted.tape()).sum()
        facts["Step limit"] = f"acted in {count} of {fitted.end} rows"
    if count := len(model.spec.restarts):
        facts["Long gaps"] = f"{count}; the row after each is left out of the likelihood"
    return facts


def summarise(fitted: FittedFilter, name: Any, kind: str, tests: pd.DataFrame) -> Summary:
    """Return the summary of a filter's model, with standard errors of this kind."""
    fit, spec, coefficients = fitted.fit, fitted.model.spec, coefficients_of(fitted.model.spec)

    def labels(i: int, *kinds: str) -> list[str]:
        return [coefficients.labels[c] for kind in kinds for c in coefficients.of(kind, i)]

    loadings = ["A", "leverage"] + ["beta"] * spec.joint
    dynamics = [(labels(i, *loadings), labels(i, "B")) for i in spec.varying]
    table, notes = estimates_table(
        coefficients.shown, fit.model.coef, fitted.covariance(kind), dynamics
    )
    starts = fit.model.coef[len(table) :]
    facts = {} if name == 0 else {"Series": str(name)}
    facts |= _describe(fit.model.spec)
    facts["Observations"] = str(fitted.n_obs)
    facts |= _interventions(fitted)
    facts["Estimated coefficients"] = str(fit.n_free - len(starts))
    if len(starts):
        names = (fit.model.spec.names[i] for i in fit.model.spec.fitted_starts)
        values = ", ".join(f"{n} = {value:.6g}" for n, value in zip(names, starts, strict=True))
        facts["Starting values"] = f"{values} on the link scale, fitted and counted in AIC and BIC"
    if count := len(fitted_starting_values(fit.model)):
        facts["Starting values"] = (
            f"{count} fitted to the data, which AIC and BIC leave out, so they flatter this model"
        )
    facts |= fit_facts(fitted, kind)
    states = [c.label for c in coefficients.all if c.kind == "season0"]
    return Summary(facts, table, tests, [*fit.warnings, *notes], _constants(spec, table), states)
