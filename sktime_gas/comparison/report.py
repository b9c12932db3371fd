"""Sums up the tables of rolling forecasts: how well each model did, and whether that is chance."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.comparison.losses import P_VALUE, against_the_best, holds, overlap
from sktime_gas.engine.messages import check_name, warn
from sktime_gas.reports import plots

_NEEDED = ["step", "cutoff", "outcome", "mean", "crps"]


def score_forecasts(
    forecasts: pd.DataFrame | Mapping[Hashable, pd.DataFrame],
    by: Hashable | Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Report how rolling forecasts did, and compare models.

    Rows without an outcome are left out. Several models are scored on the rows that all have.

    Parameters
    ----------
    forecasts : DataFrame, or dict of DataFrame
        A table of ``rolling_forecast``, or one for each model under its name.
    by : str or list of str, optional
        The columns to report by, such as ``"step"`` or the name of a key. ``"keys"`` stands for
        all the keys. By default, there is one row for each model.

    Returns
    -------
    DataFrame
        It is indexed by the model if there is a dict, then by `by`, and has these columns:

        - ``n``: the forecasts that were scored.
        - ``crps``: the loss, which is their mean CRPS in y's units.
        - ``relative_to_naive``: that over the seasonal naive forecast's; below 1 is better.
        - ``bias``: the mean of the forecast's mean less the outcome.
        - ``coverage_90`` and so on: how often the interval between two opposite quantiles held.
        - ``diebold_mariano_p_value``: with several models, of a loss equal to the best one's.

    References
    ----------
    Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business & Economic
    Statistics 13(3), 253-263.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_gas import AutoGASForecaster
    >>> y = load_airline()
    >>> table = AutoGASForecaster(random_state=0).fit(y[:120]).rolling_forecast(y, fh=2, every=3)
    >>> score_forecasts(table, by="step")["n"].to_dict()
    {1: 8, 2: 8}
    """
    tables = _matched(dict(forecasts) if isinstance(forecasts, Mapping) else {0: forecasts})
    first = next(iter(tables.values()))
    names = _grouping_columns(by, first)
    groups = [first[name] for name in names] or [np.zeros(len(first), dtype=int)]
    naive = first["naive_crps"] if "naive_crps" in first else np.nan * first["crps"]
    reports = {model: _report(table, naive, groups) for model, table in tables.items()}
    if len(tables) > 1:
        losses = pd.DataFrame(dict(enumerate(table["crps"] for table in tables.values())))
        by_group = losses.groupby(groups, observed=True)
        p_values = np.array([_p_values(own, first.loc[own.index]) for _, own in by_group])
        for report, own in zip(reports.values(), p_values.T, strict=True):
            report[P_VALUE] = own
    if not isinstance(forecasts, Mapping):
        return reports[0] if names else reports[0].set_axis(["all"])
    models = pd.Index(list(reports), name="model", tupleize_cols=False)
    result = pd.concat(reports.values())
    if not names:
        return result.set_axis(models)
    levels = map(result.index.get_level_values, range(len(names)))
    return result.set_axis(
        pd.MultiIndex.from_arrays([models.repeat(len(result) // len(models)), *levels])
    )


def plot_scores(forecasts: pd.DataFrame | Mapping[Hashable, pd.DataFrame]) -> "plots.Figure":
    """Draw each model's loss and the coverage of its intervals, by step.

    Parameters
    ----------
    forecasts : DataFrame, or dict of DataFrame
        As in `score_forecasts`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    tables = forecasts if isinstance(forecasts, Mapping) else {"The model": forecasts}
    scores = score_forecasts(tables, "step")
    size = len(scores) // len(tables)
    each = (scores[at : at + size].droplevel(0) for at in range(0, len(scores), size))
    return plots.scores_by_step(dict(zip(map(str, tables), each, strict=True)))


def _labels(table: pd.DataFrame) -> list[Any]:
    """Return the columns that tell the rows apart: the keys, the time and the step."""
    return list(table.columns[: table.columns.get_loc("step") + 1])


def _matched(tables: dict[Hashable, Any]) -> dict[Hashable, pd.DataFrame]:
    """Return the rows with an outcome that all the tables have, in one order."""
    if not tables:
        raise ValueError("forecasts is empty. Give a table of rolling_forecast for each model.")
    indexed = {}
    for name, table in tables.items():
        what = f"forecasts[{name!r}]" if len(tables) > 1 else "forecasts"
        if not isinstance(table, pd.DataFrame):
            raise TypeError(
                f"{what} must be a table of rolling_forecast, not {type(table).__name__}."
            )
        table = table.reset_index() if any(table.index.names) else table
        if absent := [column for column in _NEEDED if column not in table]:
            raise ValueError(
                f"{what} lacks the columns {absent}. Give a table of rolling_forecast."
            )
        indexed[name] = table[table["outcome"].notna()].set_index(_labels(table))
        if len(tables) > 1 and not indexed[name].index.is_unique:
            raise ValueError(
                f"{what} repeats a forecast, or lacks its keys before the column 'step'."
            )
    if len(tables) > 1:
        indexed = _common_rows(indexed)
    if not len(next(iter(indexed.values()))):
        raise ValueError("forecasts has no row with an outcome, or none that all the models share.")
    return {name: table.reset_index() for name, table in indexed.items()}


def _common_rows(tables: dict[Hashable, pd.DataFrame]) -> dict[Hashable, pd.DataFrame]:
    first, *others = tables.values()
    rows = first.index[np.all([first.index.isin(table.index) for table in others], axis=0)]
    if 0 < len(rows) < max(map(len, tables.values())):
        warn(f"The models' tables have different rows, so the {len(rows):,} in all are scored.")
    common = {name: table.reindex(rows) for name, table in tables.items()}
    outcomes = np.array([table["outcome"] for table in common.values()], dtype=float)
    if not np.allclose(outcomes, outcomes[0], rtol=1e-6, atol=0):
        raise ValueError(
            "The models' tables have different outcomes, so their losses cannot be compared. Roll "
            "each on the same y, and with the same value of cumulative."
        )
    return common


def _grouping_columns(by: Any, table: pd.DataFrame) -> list[Any]:
    names = []
    for name in [] if by is None else by if isinstance(by, list | tuple) else [by]:
        if name == "keys" and name not in table:
            names += _labels(table)[:-2]
        else:
            check_name("column", name, table.columns)
            names.append(name)
    return list(dict.fromkeys(names))


def _report(table: pd.DataFrame, naive: pd.Series, groups: list[Any]) -> pd.DataFrame:
    """Return one model's scores in each group."""
    outcome, has_naive = table["outcome"], naive.notna()
    rows = {"crps": table["crps"], "own": table["crps"] * has_naive, "naive": naive.fillna(0.0)}
    rows["bias"] = table["mean"] - outcome
    quantiles = [name for name in table if re.fullmatch(r"q[\d.]+(e-\d+)?", str(name))]
    by_level = {round(float(name[1:]), 9): table[name] for name in quantiles}
    for level in sorted(by_level, reverse=True):
        if level < 0.5 and (upper := by_level.get(round(1 - level, 9))) is not None:
            rows[f"coverage_{100 * (1 - 2 * level):.6g}"] = holds(by_level[level], outcome, upper)
    grouped = pd.DataFrame(rows).groupby(groups, observed=True)
    report = grouped.mean()
    report.insert(0, "n", grouped.size())
    own, naive = report.pop("own"), report.pop("naive")
    report.insert(2, "relative_to_naive", own / naive.where(naive > 0))
    return report


def _p_values(losses: pd.DataFrame, rows: pd.DataFrame) -> list[float]:
    """Test the sums at each cutoff, since forecasts that are made together err together."""
    sums, times = losses.groupby(rows["cutoff"]).sum(), rows[_labels(rows)[-2]]
    ends = times.groupby(rows["cutoff"]).max()
    return against_the_best(list(sums.to_numpy().T), overlap(sums.index, pd.Index(ends)))
