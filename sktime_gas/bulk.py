"""A long table in, a flat table of forecasts out, with no models kept."""

import contextlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_gas.auto import AutoGASForecaster
from sktime_gas.base.inputs import read_horizon
from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.messages import check_levels, check_name
from sktime_gas.forecaster import GASForecaster
from sktime_gas.panel import partitions
from sktime_gas.panel.executor import EverySeriesFailed, reporting
from sktime_gas.panel.fitted_panel import fit_tasks
from sktime_gas.panel.forecast_tables import flat_table, forecast_columns
from sktime_gas.panel.layout import Key, Layout
from sktime_gas.panel.pooling import Pools, learn_pools, pooling_sample
from sktime_gas.panel.progress import progress
from sktime_gas.tables.arrow import is_polars
from sktime_gas.tables.columns import Columns, factorize_keys
from sktime_gas.tables.long_table import ParsedTable, parse_table, read_table
from sktime_gas.tables.profile import TableFormat
from sktime_gas.tables.regressors import encode, regressor_names, vocabulary

_SERIES_AT_ONCE, _ENDS_KEPT = 1024, 128


def forecast_table(
    forecaster: GASForecaster | AutoGASForecaster,
    table: Any,
    *,
    time: Hashable | Sequence[Hashable],
    target: Hashable | Sequence[Hashable],
    keys: Hashable | Sequence[Hashable] | None,
    fh: Any,
    regressors: Hashable | Sequence[Hashable] | None = None,
    absent: str = "missing",
    alpha: Any = (0.05, 0.5, 0.95),
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> Any:
    """Fit each series of a long table and forecast it, keeping no models.

    The numbers are those of `from_table`, then ``fit(y, X, fh)`` and ``predict_table``.

    Parameters
    ----------
    forecaster : GASForecaster or AutoGASForecaster
        The model for each series. It is left as it is.
    table : path, or pandas, Polars or Dask DataFrame
        One row for each series and time, in any order. Future rows give the regressors. A file is
        read as by `from_table`.
    time, target, keys, regressors, absent, dayfirst, encoding
        As in `from_table`.
    fh : int, list or ForecastingHorizon
        The steps to forecast, after the table's last value. For a series that has stopped, they
        count from its own.
    alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
        The levels of the quantiles.

    Returns
    -------
    DataFrame
        The table of ``predict_table``, of the same kind as `table`: pandas for a path, and lazy
        with Dask. If the forecaster has ``on_error="skip"``, there is also the column ``error``,
        and a series that fails has one row, with its reason there.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_gas import GASForecaster
    >>> sales = pd.DataFrame({"shop": "a", "week": range(8), "units": [3, 0, 2, 5, 1, 2, 4, 3]})
    >>> model = GASForecaster("poisson", 0, 0)
    >>> forecast_table(model, sales, time="week", target="units", keys="shop", fh=1).round(1)
      shop  week  step  mean  q0.05  q0.5  q0.95
    0    a     8     1   2.5    0.0   2.0    5.0
    """
    if not isinstance(forecaster, GASForecaster | AutoGASForecaster):
        raise TypeError(
            "forecast_table forecasts each series by itself, with a GASForecaster or an "
            f"AutoGASForecaster, not with {forecaster!r}."
        )
    check_name("absent", absent, ["missing", "zero"])
    check_name("dayfirst", dayfirst, [None, True, False])
    columns, forecaster = Columns.named(time, target, keys, regressors), forecaster.clone()
    if forecaster.random_state is None:  # a partition that runs twice must not change
        forecaster.set_params(random_state=forecaster._entropy())
    job = _Job(forecaster, columns, read_horizon(fh), list(dict.fromkeys(check_levels(alpha))))
    if hasattr(table, "map_partitions"):
        forecaster.set_config(**{"backend:parallel": None})
        return partitions.map_series(table, columns, absent, dayfirst, job)
    rows, table_format = read_table(table, columns, absent, dayfirst, encoding)
    result = job(rows, table_format)
    return _as_polars(result, table, rows, columns) if is_polars(table) else result


class _Job:
    """Forecasts whole series. A plain class, which Dask ships whole instead of searching it."""

    def __init__(
        self, forecaster: Any, columns: Columns, fh: ForecastingHorizon, levels: list[float]
    ) -> None:
        self.forecaster, self.fh, self.levels = forecaster, fh, levels
        self.layout = Layout([*columns.keys, columns.time], columns.targets, [])
        self.skip = forecaster.on_error == "skip" and not self.layout.is_single
        self.pools = forecaster._pools(self.layout)
        self.error = "error_" if "error" in self.layout.index_names else "error"

    @property
    def group_keys(self) -> list[Any]:
        """The keys whose rows must be in one partition."""
        names = self.layout.index_names[:-1]
        return [names[i] for i in self.pools.levels] if self.pools and self.pools.levels else names

    def sample_rows(self, table: pd.DataFrame, table_format: TableFormat) -> pd.DataFrame:
        """Return the rows of the series that may be in the sample of the whole table's pools."""
        parsed = self._parse(table, table_format)
        numbers, starts = np.unique(parsed.numbers[0], return_index=True)
        if not len(numbers):
            return table[:0]
        instances = [label[:-1] for label in parsed.y.index[starts]]
        # The series that lag decide where the pools' rows end.
        ends = parsed.y.index.codes[-1][np.r_[starts[1:], len(parsed.y)] - 1]
        chosen = numbers[np.unique(ends, return_index=True)[1][-_ENDS_KEPT:]].tolist()
        for column in self.layout.columns:
            counts = np.add.reduceat(parsed.y[column].notna().to_numpy(int), starts).tolist()
            keys = dict(zip(((i, column) for i in instances), numbers, strict=True))
            best = pooling_sample(dict(zip(keys, counts, strict=True)), self.layout)
            chosen += [keys[key] for key in best]
        return table[np.isin(parsed.owners, chosen)]

    def learn(self, sample_rows: pd.DataFrame, table_format: TableFormat) -> Pools | None:
        """Return the whole table's pools."""
        return self._learned(self._parse(sample_rows, table_format), table_format, self.pools, 0)

    def _learned(
        self, parsed: ParsedTable, table_format: TableFormat, pools: Pools | None, depth: int
    ) -> Pools | None:
        if pools is None or not len(parsed.y):
            return pools
        y, X = self.forecaster.clone()._read(parsed.y, parsed.X)
        fitter, executor, request = self.forecaster._prepare_fit(y, X, self.fh)
        tasks = fit_tasks(y, X, request, 0, executor.layout)
        return learn_pools(pools, tasks, fitter, executor.layout, _cutoff(table_format), [depth])

    def _parse(self, table: pd.DataFrame, table_format: TableFormat) -> ParsedTable:
        columns, keep_new = table_format.columns, self.pools is not None
        parsed = parse_table(table, table_format, self.skip and bool(columns.keys), keep_new)
        if parsed.X is None:
            return parsed
        # The words are the whole table's, whichever partition this is.
        words = {name: vocabulary(name, counts) for name, counts in table_format.words.items()}
        sources = [(name, words.get(name)) for name in columns.regressors]
        values, names = encode(parsed.X, sources), regressor_names(sources)
        return parsed._replace(X=pd.DataFrame(values, parsed.X.index, names))

    def __call__(
        self, table: pd.DataFrame, table_format: TableFormat, pools: Pools | None = None
    ) -> pd.DataFrame:
        """Forecast a partition under the whole table's `pools`, or without them a whole table."""
        columns, tables, parsed = table_format.columns, [], self._parse(table, table_format)
        count = len(np.unique(parsed.numbers[0]))
        if pools is None and count > _SERIES_AT_ONCE:  # else the one fit learns them
            pools = self._learned(parsed, table_format, self.pools, 0)
        if pools and pools.levels:
            pools = self._learned(parsed, table_format, pools, 1)
        with reporting(self.layout) as report, progress(count, "Forecasting", "series") as advance:
            for key, reason in parsed.errors.items():
                for target in columns.targets:
                    if not self.skip:
                        raise ValueError(f"Series {self.layout.describe((key, target))}: {reason}")
                    report.fail((key, target), reason)
            for y, X, size in parsed.chunks(_SERIES_AT_ONCE):
                with contextlib.suppress(EverySeriesFailed):  # the report has the reasons
                    model = self.forecaster.clone()
                    model._table_end = _cutoff(table_format)
                    if pools:
                        model.pool = pools
                    model.fit(y, X, self.fh)
                    tables.append(model.predict_table(self.fh, X, self.levels))
                advance(size)
        if report.failures or not tables:
            tables.append(self.without_forecasts(report.failures, table_format.times.dtype))
        result = pd.concat(tables, ignore_index=True)
        if self.skip and not report.failures:
            result[self.error] = pd.Series(dtype="string")
        return result

    def without_forecasts(self, failures: dict[Key, str], dtype: Any) -> pd.DataFrame:
        """Return a row for each series that failed, with its reason."""
        columns = forecast_columns(self.levels)
        label = TimeLabels(np.zeros(1, dtype=np.int64), dtype)
        blank = LabelledArray(label, np.full((1, len(columns)), np.nan))
        placeholder = ("",) * (len(self.layout.index_names) - 1), self.layout.columns[0]
        table = flat_table(self.layout, dict.fromkeys(failures or [placeholder], blank), columns)
        table, time = table[: len(failures)].copy(), table.columns[-len(columns) - 1]
        if not self.skip:
            return table.astype({"step": np.int64})
        table[time] = pd.Series(index=table.index, dtype="Int64" if dtype.kind == "i" else dtype)
        table[self.error] = pd.array(list(failures.values()), dtype="string")
        return table


def _cutoff(table_format: TableFormat) -> int:
    """Return the stamp of the whole table's last observed time."""
    return int(TimeLabels.of(table_format.times).stamps[max(table_format.end - 1, 0)])


def _as_polars(result: pd.DataFrame, table: Any, rows: pd.DataFrame, columns: Columns) -> Any:
    """Return a Polars frame whose keys and dates have the types that they had in the table."""
    import polars

    schema, key_names = table.collect_schema(), result.columns[: len(columns.keys)]
    types = dict(zip(columns.names, map(schema.get, columns.find(schema.names())), strict=True))
    frame = polars.from_pandas(result.drop(columns=key_names))
    if columns.time in types and types[columns.time].is_temporal():
        frame = frame.cast({frame.columns[frame.columns.index("step") - 1]: types[columns.time]})
    for position, (name, key) in enumerate(zip(key_names, columns.keys, strict=True)):
        values = result[name]
        if types[key] not in (polars.String, polars.Categorical):  # which hold any trimmed text
            codes, labels = factorize_keys(rows[key])
            first = np.unique(codes, return_index=True)[1]
            values = rows[key].iloc[first[labels.get_indexer(values)]]
        if values.dtype.kind in "mM":  # Polars would cut a list of these to microseconds
            frame.insert_column(position, polars.Series(name, values).cast(types[key]))
        else:
            frame.insert_column(position, polars.Series(name, values.tolist(), types[key]))
    return frame.lazy() if isinstance(table, polars.LazyFrame) else frame
