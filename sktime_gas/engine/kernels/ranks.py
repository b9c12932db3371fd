"""Picks a few order statistics out of many draws, far sooner than sorting them."""

from typing import Any

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import bare_kernel, helper
from sktime_gas.engine.kernels.lanes import pointer

BUCKETS = 1024


@helper
def _select(values: Any, low: int, high: int, rank: int) -> float:
    """Move the value of this rank among those from `low` to `high` to its place, as Hoare did."""
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j], i, j = values[j], values[i], i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]


@bare_kernel
def order_statistics(
    draws: Array, ranks: IntArray, out: Array, room: Array, ends: IntArray
) -> None:
    """Deal each row into buckets by value, then search only the bucket that holds each rank.

    `room` is as long as a row, and `ends` has one more entry than there are buckets.
    """
    rows, n = draws.shape
    dealt, end = pointer(room, 0), pointer(ends, 0)
    for row in range(rows):
        x, step = pointer(draws, row * n), n // 64 + 1
        low = high = x[0]
        for i in range(0, n, step):  # the few draws beyond this range share the outer buckets
            low, high = x[i] if x[i] < low else low, x[i] if x[i] > high else high
        scale = (BUCKETS - 2) / (high - low + 1e-300)
        for b in range(BUCKETS + 1):
            end[b] = 0
        for dealing in range(2):  # count, then deal
            for i in range(n):
                place = (x[i] - low) * scale + 1.0
                place = place if place > 0.0 else 0.0
                b = int(place if place < BUCKETS - 1.0 else BUCKETS - 1.0) + 1 - dealing
                dealt[end[b] * dealing] = x[i]
                end[b] += 1
            for b in range(BUCKETS * (1 - dealing)):
                end[b + 1] += end[b]
        for r in range(row * out.shape[1], (row + 1) * out.shape[1]):
            rank, b = pointer(ranks, 0)[r], 0
            for half in range(9, -1, -1):
                b += (end[b + (1 << half) - 1] <= rank) << half
            pointer(out, 0)[r] = _select(dealt, end[b - 1] if b else 0, end[b] - 1, rank)
