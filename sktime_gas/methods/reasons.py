"""Why this forecast: its parts, and what the automatic forecaster chose."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.methods.checks import diagnostics
from sktime_gas.reports.choices import AutoSummary, summarise_choices
from sktime_gas.tables.panel import join
from sktime_gas.tables.regressors import regressor_names
from sktime_gas.tables.times import Labelled

_CANDIDATE_COLUMNS = [
    "distribution",
    "dynamics",
    "trend",
    "sp",
    "time_varying",
    "loglik",
    "n_coefficients",
    "aic",
    "weight",
    "converged",
    "note",
    "loss",
]


def predict_components(self: Adapter, fh: Any = None, X: Any = None) -> pd.DataFrame:
    """Split the forecast into its level and what each season and regressor adds, in y's units.

    The parts add up to `predict`. Effects that multiply share their joint effect in proportion to
    their logs. In a mixture, the seasons and regressors are those of the model with most weight.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.
    X : DataFrame, optional
        The regressors at every step up to the last.

    Returns
    -------
    DataFrame
        A row for each step, and the columns ``level``, ``season7`` and so on, and those of X. A
        part that a series does not use is 0.
    """
    results: Any = self._forecast_each(partial(_in_units, point=self._margins.point), fh, X)
    sources = regressor_sources(self)
    found = [name for result in results.values() for name in result.values if name not in sources]
    names = list(dict.fromkeys([*found, *sources.values()]))
    tables = {}
    for key, (time, parts) in results.items():
        table = np.zeros((len(time), len(names)))
        early = len(time) - len(parts["level"])  # steps before the series starts
        table[:early] = np.nan
        for name, part in parts.items():
            table[early:, names.index(sources.get(name, name))] += part
        tables[key] = Labelled(time, table)
    return join(self._panel.layout, tables, pd.Index(names))


def regressor_sources(self: Adapter) -> dict[str, str]:
    """Map each of the models' regressors to the column of X that it comes from."""
    layout = self._panel.layout
    sources = layout.sources if layout.regressors else ()
    return {str(name): str(source[0]) for source in sources for name in regressor_names([source])}


def _in_units(forecast: Predictive, point: str) -> dict[str, Array]:
    parts, _, multiplicative = summaries.components(forecast, point)
    if not multiplicative:
        return parts
    level, tiny = parts["level"], np.finfo(float).tiny
    logs = {name: np.log(np.maximum(f, tiny)) for name, f in parts.items() if name != "level"}
    per_log = level * special.exprel(sum(logs.values()))  # the joint effect over its log
    return {"level": level} | {name: per_log * log for name, log in logs.items()}


def candidates(self: Adapter) -> pd.DataFrame:
    """The models tried, best first, with their losses and weights, or why they failed."""
    layout, labels, rows = self._panel.layout, [], []
    for key, series in self._panel.series.items():
        ranked = sorted(series.track.ensemble.candidates, key=_rank)
        labels += [(*layout.label(key), rank) for rank in range(len(ranked))]
        rows += ranked
    index = None if layout.is_single else pd.MultiIndex.from_tuples(labels)
    return pd.DataFrame(rows, index, _CANDIDATE_COLUMNS)


def _rank(candidate: dict[str, Any]) -> list[float]:
    scores = [-candidate["weight"], candidate.get("loss", np.nan), candidate.get("aic", np.nan)]
    return [np.inf if np.isnan(score) else score for score in scores]


def summary(self: Adapter) -> AutoSummary:
    """Say what kind of data was read, what was kept, and how the trial forecasts did.

    Returns
    -------
    AutoSummary
        It prints as text, shows as HTML in a notebook, and holds ``facts`` and the DataFrames
        ``models`` and ``diagnostics``.
    """
    findings = self._only("summary").track.ensemble.findings
    y, sources = self._panel.observations().iloc[:, 0], regressor_sources(self)
    return summarise_choices(y, sources, findings, candidates(self), diagnostics(self))
