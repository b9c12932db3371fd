"""Finds a time zone for times that were written with their offsets from UTC."""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np

from sktime_gas.engine.arrays import IntArray

# Of the many zones that share their clock changes, these have the names that people know.
_FAMILIAR = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *(f"Australia/{city}" for city in ("Sydney", "Adelaide")),
    "Pacific/Auckland",
]


def zone_with(seconds: IntArray, offsets: IntArray) -> str | datetime.tzinfo:
    """Return a zone that has each offset at its UTC second, so that the wall clock is kept.

    It is UTC if there is none, as when the rows come from several places.
    """
    if offsets.min() == offsets.max():
        return datetime.timezone(datetime.timedelta(seconds=int(offsets[0])))
    order = np.argsort(seconds)
    changes = np.flatnonzero(np.diff(offsets[order]))
    spread = np.linspace(0, len(order) - 1, 100).astype(int)
    probes = order[np.r_[changes, changes + 1, spread]]
    for name in _zone_names():
        zone = zoneinfo.ZoneInfo(name)
        if all(_offset_at(int(seconds[probe]), zone) == offsets[probe] for probe in probes):
            return name
    return datetime.UTC


def _zone_names() -> Iterator[str]:
    yield from _FAMILIAR
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def _offset_at(second: int, zone: datetime.tzinfo) -> float:
    instant = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(
        seconds=second
    )
    return (instant.astimezone(zone).utcoffset() or datetime.timedelta()).total_seconds()
