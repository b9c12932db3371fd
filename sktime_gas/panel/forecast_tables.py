"""Forecasts as one flat table, with a row for each series and time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.panel.layout import Key, Layout


def level_names(prefix: str, levels: Sequence[float]) -> list[str]:
    """Name a column for each level, such as "q0.05"."""
    return [f"{prefix}{level:.12g}" for level in levels]


def forecast_columns(levels: Sequence[float]) -> list[str]:
    """Name the columns of `forecast_rows`."""
    return ["step", "mean", *level_names("q", levels)]


def forecast_rows(forecast: Forecast, levels: list[float], cumulative: bool) -> Array:
    """Return each step with its mean and quantiles, of y or of its sum from step 1."""
    steps = forecast.steps - forecast.skipped
    if cumulative:
        quantiles = summaries.quantiles(forecast, levels, True)
        values = np.column_stack([summaries.cumulative_means(forecast), quantiles])
    else:
        values = np.vstack([mean_and_quantiles(m, levels) for m in forecast.marginals()])
    summaries.warn_if_not_finite(values[:, 0], "mean")
    return np.column_stack([steps, values])


def mean_and_quantiles(marginal: Marginal, levels: list[float]) -> Array:
    """Return the mean of each of a distribution's rows, then its quantiles."""
    return np.column_stack([marginal.mean(), marginal.ppf(np.array([levels]))])


def flat_table(
    layout: Layout,
    results: Mapping[Key, LabelledArray],
    columns: list[str],
    cutoffs: Sequence[TimeLabels] = (),
) -> pd.DataFrame:
    """Return the keys, the time and the results' columns, of which the first must be the step."""
    layout = layout.by_part
    values = np.concatenate([result.values for result in results.values()])
    table = pd.DataFrame(values, columns=columns, copy=False)
    table["step"] = table["step"].astype("Int64" if np.isnan(values[:, 0]).any() else np.int64)
    if cutoffs:
        table.insert(1, "cutoff", TimeLabels.concatenate(cutoffs).to_index())
    labels = [TimeLabels.concatenate([result.time for result in results.values()]).to_index()]
    if not layout.is_single:
        keys = layout.series_index(results).repeat([len(r.time) for r in results.values()])
        labels[:0] = [keys.get_level_values(level) for level in range(keys.nlevels)]
    for position, (name, label) in enumerate(zip(_label_names(layout), labels, strict=True)):
        while name in table:
            name = f"{name}_"
        table.insert(position, name, label)
    return table


def _label_names(layout: Layout) -> list[Any]:
    *keys, time = layout.index_names
    unnamed = ["series"] if len(keys) == 1 else [f"level_{i}" for i in range(len(keys))]
    names = [default if key is None else key for key, default in zip(keys, unnamed, strict=True)]
    return [*names, *["variable"] * (len(layout.columns) > 1), "time" if time is None else time]
