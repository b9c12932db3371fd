"""Known effects of the calendar and of regressors, which an automatic fit adds to a parameter."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray


class Cycle(NamedTuple):
    """A seasonal pattern, by its values at evenly spaced phases."""

    period: float
    values: Array

    def at(self, times: IntArray) -> Array:
        count = len(self.values)
        if count == self.period:
            return self.values[times % count]
        phase = times * (count / self.period) % count
        return np.interp(phase, np.arange(count + 1), np.append(self.values, self.values[0]))


class Curve(NamedTuple):
    """One regressor's effect: a broken line, flat beyond its knots, so that it cannot blow up."""

    column: int
    knots: Array
    values: Array  # one row, and two more that are weighed by the cosine and sine of a cycle
    period: float = 0.0

    def at(self, times: IntArray, X: Array) -> Array:
        effect, *waves = (np.interp(X[:, self.column], self.knots, row) for row in self.values)
        for wave, size in zip((np.cos, np.sin), waves, strict=False):
            effect += size * wave(2 * np.pi / self.period * times)
        return effect


class Effects(NamedTuple):
    """What seasons and regressors add to the level, and seasons to the log of the spread."""

    cycles: tuple[Cycle, ...] = ()
    curves: tuple[Curve, ...] = ()
    spread: tuple[Cycle, ...] = ()

    def each(self, times: IntArray, X: Array) -> list[Array]:
        """Return the effect of each cycle, then of each curve."""
        return [*(c.at(times) for c in self.cycles), *(c.at(times, X) for c in self.curves)]
