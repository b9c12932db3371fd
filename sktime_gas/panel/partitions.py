"""Brings each series of a Dask table into one partition, and runs a job on every partition."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.extras import import_extra
from sktime_gas.tables.columns import Columns, tidy_keys
from sktime_gas.tables.profile import TableFormat, TableProfile

_SERIES = "__series__"
_FEWEST_PARTITIONS = 8
_MERGED_AT_ONCE = 16
_CODES = ["%Y%m%d", "%Y%m", "%G%V", "%d%m%Y", "%m%d%Y", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]


def map_series(table: Any, columns: Columns, absent: str, dayfirst: bool | None, job: Any) -> Any:
    """Return the lazy results of ``job(rows, reading)``, typed as by `job.without_forecasts`."""
    delayed = import_extra("dask", "dask").delayed
    if table.index.name in columns.names and table.index.name not in table.columns:
        table = table.reset_index()
    table = table[columns.find(list(table.columns))]
    table.columns = columns.names
    setup = _Setup(columns, absent, dayfirst, job)
    profiles = [delayed(setup.profile)(piece) for piece in table.to_delayed()]
    while len(profiles) > _MERGED_AT_ONCE:
        starts = range(0, len(profiles), _MERGED_AT_ONCE)
        profiles = [
            delayed(TableProfile.merged)(profiles[at : at + _MERGED_AT_ONCE]) for at in starts
        ]
    table_format, dtype = delayed(setup.infer_format)(profiles), table[columns.time].dtype
    if dtype.kind in "iuf":
        dtype = np.dtype(np.int64)
    elif (dtype.kind != "M" and not isinstance(dtype, pd.PeriodDtype)) or isinstance(
        dtype, pd.ArrowDtype
    ):
        known = table_format.compute()  # only the text itself tells what kind of time it is
        table_format, dtype = delayed(known, traverse=False), known.times.dtype
    meta = job.without_forecasts({}, dtype)
    for name, key in zip(meta.columns, columns.keys, strict=False):
        own = table[key].dtype
        meta[name] = meta[name].astype(own.categories.dtype if own == "category" else own)
    hashed = table.map_partitions(setup.hashed, meta=table.dtypes.to_dict() | {_SERIES: np.uint64})
    count = max(table.npartitions, _FEWEST_PARTITIONS)
    return hashed.shuffle(_SERIES, npartitions=count).map_partitions(
        setup.run, table_format, meta.dtypes.to_dict(), meta=meta, enforce_metadata=False
    )


class _Setup:
    """The steps that run on the workers."""

    def __init__(self, columns: Columns, absent: str, dayfirst: bool | None, job: Any) -> None:
        self.columns, self.absent, self.dayfirst, self.job = columns, absent, dayfirst, job

    def profile(self, piece: pd.DataFrame) -> TableProfile:
        return TableProfile.of(self.columns.select(piece), self.columns)

    def infer_format(self, profiles: list[TableProfile]) -> TableFormat:
        return TableProfile.merged(profiles).infer_format(self.columns, self.absent, self.dayfirst)

    def hashed(self, piece: pd.DataFrame) -> pd.DataFrame:
        """Add a number that is the same for all rows of a series, however its keys are typed."""
        series = np.zeros(len(piece), dtype=np.uint64)
        for name in self.columns.keys:
            codes, labels = tidy_keys(piece[name])
            hashes = pd.util.hash_array(np.array([*map(str, labels), ""], dtype=object))
            series = series * np.uint64(31) + hashes[codes]
        return piece.assign(**{_SERIES: series})

    def run(
        self, piece: pd.DataFrame, table_format: TableFormat, types: dict[Any, Any]
    ) -> pd.DataFrame:
        piece = self.columns.select(piece)
        if not len(piece):
            return pd.DataFrame(columns=list(types)).astype(types)
        result = self.job(piece, table_format)
        time = result.columns[result.columns.get_loc("step") - 1]
        if types[time].kind == "i" and table_format.times.dtype.kind == "M":
            result[time] = pd.to_numeric(result[time].dt.strftime(_code_of(table_format)))
        return result.astype(types)


def _code_of(table_format: TableFormat) -> str:
    """Return the format of dates typed as numbers, which a lazy result must give back as such."""
    known = table_format.positions >= 0
    typed, dates = table_format.typed[known], table_format.times[table_format.positions[known]]
    return next(code for code in _CODES if np.all(dates.strftime(code).astype(int) == typed))
