"""Brings each series of a Dask table into one partition, and runs a job on every partition."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.extras import import_extra
from sktime_gas.tables.arrow import without_arrow
from sktime_gas.tables.columns import Columns, factorize_keys, fold_key
from sktime_gas.tables.profile import TableFormat, TableProfile

_SERIES = "__series__"
_FEWEST_PARTITIONS = 8
_MERGED_AT_ONCE = 16
# The formats of dates that are written as numbers.
_CODES = ["%Y%m%d", "%Y%m", "%G%V", "%d%m%Y", "%m%d%Y", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]


def map_series(table: Any, columns: Columns, absent: str, dayfirst: bool | None, job: Any) -> Any:
    """Return the lazy results of ``job(rows, format)``, typed as by `job.without_forecasts`."""
    delayed = import_extra("dask", "dask").delayed
    if table.index.name in columns.names and table.index.name not in table.columns:
        table = table.reset_index()
    table = table[columns.find(list(table.columns))]
    table.columns = columns.names
    tasks = _PartitionTasks(columns, absent, dayfirst, job)
    profiles = [delayed(tasks.profile)(partition) for partition in table.to_delayed()]
    merge = delayed(TableProfile.merged)
    while len(profiles) > _MERGED_AT_ONCE:
        starts = range(0, len(profiles), _MERGED_AT_ONCE)
        profiles = [merge(profiles[at : at + _MERGED_AT_ONCE]) for at in starts]
    table_format = delayed(tasks.infer_format)(profiles)
    dtype = table.dtypes.get(columns.time, np.dtype(object))  # a date in parts is joined as text
    is_time = dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)
    if dtype.kind in "iuf":
        dtype = np.dtype(np.int64)
    elif not is_time or isinstance(dtype, pd.ArrowDtype):
        known = table_format.compute()  # only the text itself tells what kind of time it is
        table_format, dtype = delayed(known, traverse=False), known.times.dtype
    meta = job.without_forecasts({}, dtype)
    for name, key in zip(meta.columns, columns.keys, strict=False):
        own = table[key].dtype
        meta[name] = meta[name].astype(own.categories.dtype if own == "category" else own)
    hashed = table.map_partitions(tasks.hashed, meta=table.dtypes.to_dict() | {_SERIES: np.uint64})
    count = max(table.npartitions, _FEWEST_PARTITIONS)
    # Up to 2025.4, Dask passes a Delayed on uncomputed. It does share a frame of one partition.
    from_delayed = import_extra("dask.dataframe", "dask").from_delayed
    shared = from_delayed([table_format], meta=pd.DataFrame(), verify_meta=False)
    shuffled = hashed.shuffle(_SERIES, npartitions=count)
    pools = _learn_pools(shuffled, shared, tasks) if job.pools and columns.keys else None
    return shuffled.map_partitions(
        tasks.run, shared, pools, meta.dtypes.to_dict(), meta=meta, enforce_metadata=False
    )


def _learn_pools(table: Any, shared: Any, tasks: "_PartitionTasks") -> Any:
    """Narrow the table down to the sample, a few partitions at a time, and learn the pools."""
    meta = import_extra("dask.dataframe.utils", "dask").make_meta(table)
    while table.npartitions > 1:
        table = table.map_partitions(tasks.sample_rows, shared, meta=meta, enforce_metadata=False)
        table = table.repartition(npartitions=-(-table.npartitions // _MERGED_AT_ONCE))
    return table.map_partitions(tasks.learn, shared, meta=pd.DataFrame(), enforce_metadata=False)


class _PartitionTasks:
    """The tasks that run on the workers."""

    def __init__(self, columns: Columns, absent: str, dayfirst: bool | None, job: Any) -> None:
        self.columns, self.absent, self.dayfirst, self.job = columns, absent, dayfirst, job

    def profile(self, partition: pd.DataFrame) -> TableProfile:
        return TableProfile.of(self.columns.select(partition), self.columns)

    def infer_format(self, profiles: list[TableProfile]) -> TableFormat:
        return TableProfile.merged(profiles).infer_format(self.columns, self.absent, self.dayfirst)

    def hashed(self, partition: pd.DataFrame) -> pd.DataFrame:
        """Add one number to all rows of a series or of its group, however the keys are typed."""
        series = np.zeros(len(partition), dtype=np.uint64)
        for name in self.job.group_keys:
            codes, labels = factorize_keys(without_arrow(partition[name]))
            hashes = pd.util.hash_array(np.array([*map(fold_key, labels), ""], dtype=object))
            series = series * np.uint64(31) + hashes[codes]
        return partition.assign(**{_SERIES: series})

    def sample_rows(self, partition: pd.DataFrame, table_format: TableFormat) -> pd.DataFrame:
        if not len(partition):
            return partition
        partition = partition.reset_index(drop=True)
        sample = self.job.sample_rows(self.columns.select(partition), table_format)
        return partition.loc[sample.index]

    def learn(self, partition: pd.DataFrame, table_format: TableFormat) -> Any:
        rows = self.columns.select(partition)
        return self.job.learn(rows, table_format) if len(rows) else None

    def run(
        self, partition: pd.DataFrame, table_format: TableFormat, pools: Any, types: dict[Any, Any]
    ) -> pd.DataFrame:
        partition = self.columns.select(partition)
        if not len(partition):
            return pd.DataFrame(columns=list(types)).astype(types)
        result = self.job(partition, table_format, pools)
        time = result.columns[result.columns.get_loc("step") - 1]
        if types[time].kind == "i" and table_format.times.dtype.kind == "M":
            result[time] = pd.to_numeric(result[time].dt.strftime(_date_format(table_format)))
        return result.astype(types)


def _date_format(table_format: TableFormat) -> str:
    """Return the format of dates given as numbers, which a lazy result must give back as such."""
    known = table_format.positions >= 0
    raw, dates = table_format.raw[known], table_format.times[table_format.positions[known]]
    return next(code for code in _CODES if np.all(dates.strftime(code).astype(int) == raw))
