"""Names for the types of arrays, and an array that grows cheaply."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
Mask = NDArray[np.bool_]
Value = Any  # a float, an array, or the symbol that stands for one while a formula is traced


class ChunkedArray:
    """Rows kept in chunks, each at least twice as long as the next, so there are few of them."""

    def __init__(self, *chunks: NDArray[Any]) -> None:
        self._chunks = chunks
        self._length = sum(map(len, chunks))

    def __len__(self) -> int:
        return self._length

    @property
    def width(self) -> int:
        """The number of columns."""
        return self._chunks[0].shape[1]

    def _pieces(self, start: int, stop: int) -> list[NDArray[Any]]:
        pieces, offset = [], 0
        for chunk in self._chunks:
            if start < offset + len(chunk) and stop > offset:
                pieces.append(chunk[max(start - offset, 0) : stop - offset])
            offset += len(chunk)
        return pieces or [self._chunks[0][:0]]

    def between(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Return these rows as one array, which the caller must not change."""
        pieces = self._pieces(start, len(self) if stop is None else stop)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def take(self, rows: NDArray[np.int64]) -> NDArray[Any]:
        """Return the rows at these positions."""
        if not len(rows):
            return self._chunks[0][:0]
        first = rows.min()
        return self.between(first, rows.max() + 1)[rows - first]

    def search(self, values: NDArray[Any]) -> NDArray[np.int64]:
        """Return how many entries are below each value, for sorted one-dimensional rows."""
        return np.sum([np.searchsorted(chunk, values) for chunk in self._chunks], axis=0)

    def ending_with(self, start: int, new: NDArray[Any]) -> "ChunkedArray":
        """Return the rows before `start`, followed by `new`."""
        chunks = [*self._pieces(0, start), new]
        while len(chunks) > 1 and len(chunks[-2]) < 2 * len(chunks[-1]):
            chunks[-2:] = [np.concatenate(chunks[-2:])]
        return ChunkedArray(*chunks)
