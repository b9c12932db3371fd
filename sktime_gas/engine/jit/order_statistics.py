"""Picks a few order statistics out of many draws, without sorting them all."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel
from sktime_gas.engine.jit.references import by_reference

_BUCKETS = 1024


@by_reference
class _Selection(NamedTuple):
    draws: Array  # (rows, n)
    low: Array  # (rows,): a draw's bucket is (draw - low) * scale
    scale: Array
    ranks: IntArray  # (rows, wanted), ascending; they become the ranks among the kept draws
    kept: Array  # (rows, n)
    bucket: IntArray  # (n,), for one row at a time
    counts: IntArray  # (buckets,), likewise


def order_statistics(draws: Array, ranks: IntArray) -> Array:
    """Return the values that have these ranks in every row of `draws`, a column for each rank.

    The draws are counted into buckets by value, and only the buckets that hold a rank are sorted.
    """
    rows, n = draws.shape
    sample = draws[:, :: n // 64 + 1]  # draws beyond its range share the outer buckets
    wanted, places = np.unique(ranks, return_inverse=True)
    with np.errstate(all="ignore"):
        selection = _Selection(
            draws=np.ascontiguousarray(draws, dtype=float),
            low=sample.min(axis=1).astype(float),
            scale=_BUCKETS / np.ptp(sample, axis=1),
            ranks=np.tile(wanted, (rows, 1)),
            kept=np.full((rows, n), np.nan),
            bucket=np.empty(n, dtype=np.int64),
            counts=np.empty(_BUCKETS, dtype=np.int64),
        )
    most = _keep_buckets(selection)
    return np.take_along_axis(np.sort(selection.kept[:, :most]), selection.ranks[:, places], axis=1)


@bare_kernel
def _keep_buckets(selection: _Selection) -> int:
    """Keep the draws of the buckets that hold a rank, and return the most kept in any row."""
    draws, ranks = selection.draws, selection.ranks
    bucket, count = selection.bucket, selection.counts
    most = 0
    for row in range(len(draws)):
        low, scale = selection.low[row], selection.scale[row]
        for b in range(_BUCKETS):
            count[b] = 0
        for i in range(len(bucket)):
            place = (draws[row, i] - low) * scale
            place = place if place < _BUCKETS - 1.0 else _BUCKETS - 1.0
            bucket[i] = int(place if place > 0.0 else 0.0)
        for i in range(len(bucket)):
            count[bucket[i]] += 1
        seen, dropped, r = 0, 0, 0
        for b in range(_BUCKETS):
            seen, first = seen + count[b], r
            while r < ranks.shape[1] and ranks[row, r] < seen:
                ranks[row, r] -= dropped
                r += 1
            if r == first:
                dropped, count[b] = dropped + count[b], 0
        size = 0
        for i in range(len(bucket)):
            if count[bucket[i]]:
                selection.kept[row, size] = draws[row, i]
                size += 1
        most = size if size > most else most
    return most
