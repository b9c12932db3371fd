"""The summary of an automatic forecaster: the data type, the models kept, and their accuracy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.calendars.labels import format_label
from sktime_gas.calendars.seasons import cycle_name
from sktime_gas.engine.messages import listing
from sktime_gas.reports.diagnostics import report_tests
from sktime_gas.reports.page import Block, Page

_MOST_MODELS = 6
_REMEDIES = {"autocorrelation": "A season or a regressor may be missing."}


@dataclass(repr=False, eq=False)
class AutoSummary(Page):
    """An automatic forecaster's choices, as text in a terminal and as HTML in a notebook.

    Attributes
    ----------
    facts : dict of str
        The kind of data, the seasons and regressors, and the cross-validation result.
    models : DataFrame
        The rows of ``candidates_`` that have a weight, largest first.
    diagnostics : DataFrame
        The residual tests.
    """

    facts: dict[str, str]
    models: pd.DataFrame
    diagnostics: pd.DataFrame

    def _blocks(self) -> list[Block]:
        shown, rest = self.models[:_MOST_MODELS], self.models["weight"][_MOST_MODELS:]
        table = shown[["distribution", "dynamics"]].assign(
            seasons=[", ".join(f"{period:g}" for period in periods) for periods in shown["sp"]],
            weight=shown["weight"].map("{:.0%}".format),
        )
        table = table.rename(columns=str.capitalize).set_axis(range(1, len(table) + 1))
        others = f"{len(rest)} more share {rest.sum():.0%} of the weight; see candidates_."
        tests = report_tests(self.diagnostics, _REMEDIES)
        return [self.facts, table, [others] if len(rest) else [], *tests]


def summarise_choices(
    y: pd.Series,
    regressors: Mapping[str, str],
    fitted: Any,
    point: str,
    candidates: pd.DataFrame,
    tests: pd.DataFrame,
) -> AutoSummary:
    """Put the search into words. `regressors` maps the models' columns to those of X."""
    ensemble = fitted.ensemble
    search, models = ensemble.search_summary, candidates[candidates["weight"] > 0]
    models = models.sort_values("weight", ascending=False, kind="stable")
    facts = {} if y.name == 0 else {"Series": str(y.name)}
    gaps = f", and {y.isna().sum():,} missing" if y.hasnans else ""
    facts["Observations"] = f"{y.count():,}{gaps}"
    if search:
        zeros = "; the chance of a zero has a model of its own" if search["zeros"] else ""
        facts["Read as"] = search["support"] + zeros
    if rules := [rule for rule in _limit_rules(ensemble) if rule]:
        facts["Limits"] = f"{'; '.join(rules)}. Give support to overrule this."
    facts |= _interventions(y, fitted)

    season = partial(season_name, y.index)
    # A file whose models were chosen by AIC has no search summary.
    seasons = sorted(search.get("seasons", {p for periods in models["sp"] for p in periods}))
    tried = sorted(search.get("seasons_tried", ()))
    facts |= _kept("Seasons", map(season, seasons), map(season, tried))
    if regressors:
        kept = [regressors[name] for name in search.get("regressors", regressors)]
        facts |= _kept("Regressors", kept, regressors.values())
    if search.get("holidays") is not None:
        facts["Holidays"] = "kept" if search["holidays"] else "left out, since they show no effect"
    if borrowed := search.get("borrowed"):
        columns = list(regressors.values())
        facts["Borrowed"] = _borrowed(borrowed, y.index, columns)
    facts["Trial forecasts"] = _cross_validation(search)
    facts["Point forecast"] = f"the {point}"
    return AutoSummary(facts, models, tests)


def season_name(index: pd.Index, period: float) -> str:
    """Return words such as "weekly (7 steps)"."""
    name = cycle_name(index, period)
    return f"{name} ({period:g} steps)" if name else f"every {period:g} steps"


def _borrowed(borrowed: Mapping[str, Any], index: pd.Index, columns: list[str]) -> str:
    parts = {}
    for effect, loading in borrowed["loadings"].items():
        kind, _, number = effect.partition(" ")
        if kind == "season":
            effect = f"a season, {season_name(index, float(number))}"
        parts[columns[int(number)] if kind == "column" else effect] = loading
    words = [f"{name}, at {loading:.1f} times the usual effect" for name, loading in parts.items()]
    if borrowed.get("empty"):
        words.insert(0, "the whole distribution, since it has no value yet")
    elif borrowed.get("young"):
        words.append("priors for its gain, drift and spread, since it has few rows")
    return f"from {borrowed['series']:,} series: {'; '.join(words)}" if words else "nothing"


def _interventions(y: pd.Series, fitted: FittedEnsemble) -> dict[str, str]:
    """Name the latest rows that the monitor drew in, and say what its shifts amount to."""
    (cleaned, shifts, *_), facts = fitted.monitored, {}
    if launch := fitted.ensemble.launch:
        facts["Launch"] = (
            f"{format_label(y.index[min(launch, len(y) - 1)])}; earlier zeros are left out"
        )
    if len(outliers := y.index[np.abs(cleaned[:-1] - y.to_numpy()) > 0]):
        facts["Outliers"] = listing(map(format_label, outliers[::-1]))
    if (monitor := fitted.ensemble.monitor) and shifts.any():
        total, scale = shifts[-1] - shifts[0], monitor.transform
        in_units = scale.scale == "identity"
        size = f"{total * scale.unit:+.3g}" if in_units else f"{np.expm1(total):+.0%}"
        when = format_label(y.index[np.abs(np.diff(shifts)).argmax()])
        facts["Shifts in level"] = f"{size} in all; the largest was seen at {when}"
    return facts


def _limit_rules(ensemble: Ensemble) -> list[str]:
    """Name the limits that were read from the data, unless an update has lifted them."""
    upper = ensemble.limits[1]
    has_ceiling = bool(ensemble.search_summary.get("ceiling") and np.isfinite(upper))
    return [
        f"a ceiling of {upper:g}, which is often reached" * has_ceiling,
        "a running total, which does not fall" * bool(ensemble.never_falls),
    ]


def _kept(what: str, kept: Iterable[str], tried: Iterable[str]) -> dict[str, str]:
    kept = list(dict.fromkeys(kept))
    others = [name for name in dict.fromkeys(tried) if name not in kept]
    left_out = {f"{what} left out": ", ".join(others)} if others else {}
    return {f"{what} kept": ", ".join(kept) or "none", **left_out}


def _cross_validation(search: Mapping[str, Any]) -> str:
    if not search:
        return "none, since an earlier version chose these models by AIC. Fit again to run them."
    origins, loss, naive = search["origins"], search["loss"], search["naive_loss"]
    if not origins or not np.isfinite([loss, naive]).all():
        return "none, since the series is too short. The weights are defaults."
    horizon, period = search["horizon"], search["naive_period"]
    steps = "1 step" if horizon == 1 else f"up to {horizon} steps"
    rule = f"the value {period:g} steps before" if period > 1 else "the last value"
    benchmark = f"{'seasonal naive' if period > 1 else 'naive'} forecasts, which repeat {rule}"
    if naive == 0:
        comparison = f"{benchmark.capitalize()}, were exact."
    elif round(100 * loss / naive) == 100:
        comparison = f"They did as well as {benchmark}."
    else:
        change, better = abs(loss / naive - 1), loss < naive
        verb, side = ("better", "lower") if better else ("worse", "higher")
        comparison = (
            f"They did {verb} than {benchmark}: their pinball loss was {change:.0%} {side}."
        )
    cutoffs = "cutoff" if origins == 1 else "cutoffs"
    return (
        f"{steps} ahead, from {origins} past {cutoffs}. {comparison} "
        "These trials also chose the models, so expect a little less on new rows."
    )
