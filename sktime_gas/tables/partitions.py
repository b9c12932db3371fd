"""Brings each series of a Dask table into one partition, and runs a job on every partition."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.extras import import_extra
from sktime_gas.tables.columns import Columns, tidy_keys
from sktime_gas.tables.survey import Reading, Survey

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
    surveys = [delayed(setup.survey)(piece) for piece in table.to_delayed()]
    while len(surveys) > _MERGED_AT_ONCE:
        starts = range(0, len(surveys), _MERGED_AT_ONCE)
        surveys = [delayed(Survey.merged)(surveys[at : at + _MERGED_AT_ONCE]) for at in starts]
    reading, dtype = delayed(setup.settle)(surveys), table[columns.time].dtype
    if dtype.kind in "iuf":
        dtype = np.dtype(np.int64)
    elif (dtype.kind != "M" and not isinstance(dtype, pd.PeriodDtype)) or isinstance(
        dtype, pd.ArrowDtype
    ):
        known = reading.compute()  # only the text itself tells what kind of time it is
        reading, dtype = delayed(known, traverse=False), known.times.dtype
    meta = job.without_forecasts({}, dtype)
    for name, key in zip(meta.columns, columns.keys, strict=False):
        own = table[key].dtype
        meta[name] = meta[name].astype(own.categories.dtype if own == "category" else own)
    hashed = table.map_partitions(setup.hashed, meta=table.dtypes.to_dict() | {_SERIES: np.uint64})
    count = max(table.npartitions, _FEWEST_PARTITIONS)
    return hashed.shuffle(_SERIES, npartitions=count).map_partitions(
        setup.run, reading, meta.dtypes.to_dict(), meta=meta, enforce_metadata=False
    )


class _Setup:
    """The steps that run on the workers."""

    def __init__(self, columns: Columns, absent: str, dayfirst: bool | None, job: Any) -> None:
        self.columns, self.absent, self.dayfirst, self.job = columns, absent, dayfirst, job

    def survey(self, piece: pd.DataFrame) -> Survey:
        return Survey.of(self.columns.select(piece), self.columns)

    def settle(self, surveys: list[Survey]) -> Reading:
        return Survey.merged(surveys).settle(self.columns, self.absent, self.dayfirst)

    def hashed(self, piece: pd.DataFrame) -> pd.DataFrame:
        """Add a number that is the same for all rows of a series, however its keys are typed."""
        series = np.zeros(len(piece), dtype=np.uint64)
        for name in self.columns.keys:
            codes, labels = tidy_keys(piece[name])
            hashes = pd.util.hash_array(np.array([*map(str, labels), ""], dtype=object))
            series = series * np.uint64(31) + hashes[codes]
        return piece.assign(**{_SERIES: series})

    def run(self, piece: pd.DataFrame, reading: Reading, types: dict[Any, Any]) -> pd.DataFrame:
        piece = self.columns.select(piece)
        if not len(piece):
            return pd.DataFrame(columns=list(types)).astype(types)
        result = self.job(piece, reading)
        time = result.columns[result.columns.get_loc("step") - 1]
        if types[time].kind == "i" and reading.times.dtype.kind == "M":
            result[time] = pd.to_numeric(result[time].dt.strftime(_code_of(reading)))
        return result.astype(types)


def _code_of(reading: Reading) -> str:
    """Return the format of dates typed as numbers, which a lazy result must give back as such."""
    known = reading.positions >= 0
    typed, dates = reading.typed[known], reading.times[reading.positions[known]]
    return next(code for code in _CODES if np.all(dates.strftime(code).astype(int) == typed))
