"""The rows at which effects are wanted, with their dates."""

from functools import cached_property

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.model.timeline import Timeline, Timetable


class RowTimes:
    """Some rows of a series, with their dates if those are asked for."""

    def __init__(self, rows: IntArray, timeline: Timeline | None) -> None:
        self.rows, self._timeline = rows, timeline

    @cached_property
    def wall(self) -> IntArray:
        assert self._timeline is not None
        return self._timeline.wall(self.rows)

    def by(self, timetable: Timetable | None) -> Array:
        """Return the places on a timetable, or without one the rows' numbers."""
        return self.rows * 1.0 if timetable is None else timetable.times(self.wall)
