"""Splits frames into single series, and joins their results into frames again."""

import functools
import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.calendars.labels import LabelledArray, TimeLabels, format_key
from sktime_gas.engine.arrays import Array
from sktime_gas.tables.regressors import Sources, encode, find_column, regressor_names, same_columns
from sktime_gas.tables.validation import one_column

Instance = tuple[Any, ...]  # the labels on all levels but time; empty outside a panel
Key = tuple[Instance, Any]  # an instance and a column of y


class Layout(NamedTuple):
    """The names in the training data, which results repeat."""

    index_names: list[Any]
    columns: list[Any]
    regressors: list[Any]  # as the models know them, with a column for each word
    sources: Sources = ()  # the columns of X behind those
    parts: Sequence[Any] = ()  # the columns of y, if they form one vector in the only column

    @property
    def is_single(self) -> bool:
        """Whether y was one plain series."""
        return len(self.index_names) == len(self.columns) == 1

    @property
    def by_part(self) -> "Layout":
        """The layout of results, in which each part of a vector is a column."""
        return self._replace(columns=list(self.parts), parts=()) if self.parts else self

    def label(self, key: Key) -> tuple[Any, ...]:
        """Return the parts of a key that tell its series from the others."""
        return (*key[0], key[1]) if len(self.columns) > 1 else key[0]

    def describe(self, key: Key) -> str:
        """Name a series in a message."""
        return format_key(self.label(key))

    def regressor_sources(self) -> dict[str, str]:
        """Map each of the models' regressors to the column of X that it comes from."""
        sources = self.sources if self.regressors else ()
        return {str(name): str(s[0]) for s in sources for name in regressor_names([s])}

    def seed(self, entropy: int, key: Key) -> tuple[int, ...]:
        """Give each series its own random stream, which depends on its name, not its position."""
        return (entropy,) if self.is_single else (entropy, self.hash(key))

    def hash(self, key: Key) -> int:
        """Return a number that depends only on a series' name."""
        return int.from_bytes(hashlib.sha256(self.describe(key).encode()).digest()[:8])

    def widened(self, y: pd.DataFrame) -> "Layout":
        """Return the layout with y's new columns, if y has all the old ones too."""
        given = list(y.columns)
        old = [find_column(column, given) for column in self.columns]
        new = [column for at, column in enumerate(given) if at not in old]
        return (
            self
            if None in old or not new or self.parts
            else self._replace(columns=[*self.columns, *new])
        )

    def series_index(self, keys: Iterable[Key]) -> pd.Index:
        """Return an index with one entry for each series."""
        names = self.index_names[:-1] + [None] * (len(self.columns) > 1)
        index = pd.MultiIndex.from_tuples(list(map(self.label, keys)), names=names)
        return index if len(names) > 1 else index.get_level_values(0)


def split(index: pd.Index, values: Array) -> dict[Instance, LabelledArray]:
    """Return each instance's rows of a cleaned frame's values."""
    if index.nlevels == 1:
        return {(): LabelledArray(TimeLabels.of(index), values)}
    starts = np.flatnonzero(np.diff(index.codes[:-1], prepend=-1).any(axis=0))
    time, stops = TimeLabels.of(index.levels[-1])[index.codes[-1]], [*starts[1:], len(index)]
    keys = zip(index.levels[:-1], index.codes[:-1], strict=True)
    instances = zip(*(level[codes[starts]] for level, codes in keys), strict=True)
    spans = zip(instances, map(slice, starts, stops), strict=True)
    return {instance: LabelledArray(time[rows], values[rows]) for instance, rows in spans}


def split_targets(y: pd.DataFrame, layout: Layout) -> dict[Key, LabelledArray]:
    """Return each series in y."""
    if y.index.nlevels != len(layout.index_names):
        raise ValueError(
            f"y has {y.index.nlevels} index levels, but had {len(layout.index_names)} in fit."
        )
    if layout.parts:
        return _split_vectors(same_columns(y, list(layout.parts), "y"), layout)
    if len(layout.columns) > 1 or y.shape[1] > 1:
        y = same_columns(y, layout.columns, "y")
    return {
        (instance, column): LabelledArray(rows.time, rows.values[:, j])
        for instance, rows in split(y.index, y.to_numpy(dtype=float)).items()
        for j, column in enumerate(layout.columns)
    }


def _split_vectors(y: pd.DataFrame, layout: Layout) -> dict[Key, LabelledArray]:
    """Put each row's total before its parts. A row with nothing in it counts as missing."""
    parts = y.to_numpy(dtype=float)
    totals = np.nansum(parts, axis=1)
    values = np.column_stack([np.where(totals == 0, np.nan, totals), parts])
    return {
        (instance, layout.columns[0]): rows for instance, rows in split(y.index, values).items()
    }


def split_parts(layout: Layout, results: dict[Key, LabelledArray]) -> dict[Key, LabelledArray]:
    """Key the results of vectors by part. Each is a list, or an array of the parts side by side."""
    if not layout.parts:
        return results
    by_part: dict[Key, LabelledArray] = {}
    for (instance, _), (time, values) in results.items():
        own = np.hsplit(values, len(layout.parts)) if isinstance(values, np.ndarray) else values
        pairs = zip(layout.parts, own, strict=True)
        by_part |= {(instance, part): LabelledArray(time, value) for part, value in pairs}
    return by_part


def split_regressors(
    X: pd.DataFrame | None, layout: Layout, in_fit: bool = False
) -> dict[Instance, LabelledArray]:
    """Return each instance's regressors as numbers, with the columns in their training order."""
    if X is None:
        return {}
    values = encode(X, layout.sources, in_fit) if layout.regressors else np.empty((len(X), 0))
    return split(X.index, values)


def row_index(layout: Layout, times: Mapping[Instance, TimeLabels]) -> pd.Index:
    """Return the index of these instances' time labels, one instance after another."""
    time = TimeLabels.concatenate(list(times.values()))
    if len(layout.index_names) == 1:
        return time.to_index().rename(layout.index_names[0])
    instances, lengths = pd.MultiIndex.from_tuples(list(times)), list(map(len, times.values()))
    codes, distinct = pd.factorize(time.stamps, sort=True)
    return pd.MultiIndex(
        [*instances.levels, TimeLabels(distinct, time.dtype).to_index()],
        [*(np.repeat(own, lengths) for own in instances.codes), codes],
        names=layout.index_names,
        verify_integrity=False,
    )


def join(
    layout: Layout, results: Mapping[Key, LabelledArray], columns: pd.Index | None
) -> pd.DataFrame:
    """Return one frame of all results. `columns` label each result's own, below y's column."""
    layout, frames = layout.by_part, {}
    by_column: dict[Any, dict[Instance, LabelledArray]] = {name: {} for name in layout.columns}
    for (instance, name), result in results.items():
        by_column[name][instance] = result
    for name, own in by_column.items():
        if own:
            index = row_index(layout, {instance: result.time for instance, result in own.items()})
            blocks = [result.values for result in own.values()]
            values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            labels = one_column(name) if columns is None else columns
            frames[name] = pd.DataFrame(values, index, labels, copy=False)
    if len(layout.columns) == 1:
        return frames[layout.columns[0]]
    return pd.concat(frames.values() if columns is None else frames, axis=1, sort=False)


def join_by_level(
    layout: Layout, results: Mapping[Key, LabelledArray], *levels: Sequence[Any]
) -> pd.DataFrame:
    """Join results as sktime does its quantiles, with y's column on top even if it is alone."""
    table = join(layout, results, pd.RangeIndex(math.prod(map(len, levels))))
    present = {column for _, column in results}
    names = tuple(column for column in layout.by_part.columns if column in present)
    table.columns = _product(repr((names, levels)), names, *map(tuple, levels)).copy()
    return table


@functools.lru_cache(32)
def _product(types: str, *levels: tuple[Any, ...]) -> pd.MultiIndex:
    """Build columns once, since it takes longer than a forecast. `types` tells 0 from 0.0."""
    return pd.MultiIndex.from_product(list(map(list, levels)))
