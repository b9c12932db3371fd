"""Which series a panel's pools are estimated on, and which pool gives each series its priors.

The sample follows from the series' lengths and the hashes of their keys, so neither their order nor
their split into partitions changes it.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.pool import Pool
from sktime_gas.automatic.search.model_search import ModelSearch
from sktime_gas.automatic.series.groups import SearchData
from sktime_gas.engine.messages import attempt, listing, warn
from sktime_gas.panel.endings import endings_of
from sktime_gas.panel.layout import Key, Layout
from sktime_gas.panel.tasks import Calendars, Task

Group = tuple[Any, ...]


class Pools(NamedTuple):
    """The pools of the whole panel and of the groups that some index `levels` form."""

    levels: tuple[int, ...]
    by_group: dict[Group, Pool]
    last_stamp: int | None = None  # up to which they have learned, if the series share a clock

    def groups_of(self, key: Key) -> list[Group]:
        """Return the whole, then the series' group. A panel's columns are pooled apart."""
        instance, column = key
        whole = (column,) if instance else ()
        return [whole, (*whole, *(instance[i] for i in self.levels))][: 1 + bool(self.levels)]

    def of(self, key: Key, end: int | None = None) -> Pool | None:
        """Return the priors of one series, unless they have seen what came after its `end`."""
        known = [self.by_group[group] for group in self.groups_of(key) if group in self.by_group]
        looks_ahead = end is not None and self.last_stamp is not None and end < self.last_stamp
        return known[-1] if known and not looks_ahead else None

    def narrowed_to(self, key: Key) -> "Pools | None":
        """Return the pools of this one series as a panel of its own."""
        pool = self.of(key)
        return Pools((), {(): pool}, self.last_stamp) if pool else None


def read_pools(pool: Any, layout: Layout) -> Pools | None:
    """Read the argument `pool`. Return None if each series is to be fitted alone."""
    if isinstance(pool, Pools):  # `forecast_table` learns them once for all its chunks
        return pool
    if pool is False or pool is None or layout.is_single:
        return None
    if pool is True or (isinstance(pool, str) and pool == "auto"):
        return Pools((), {})
    names = layout.index_names[:-1]
    wanted = list(pool) if isinstance(pool, list | tuple) else [pool]
    if unknown := [name for name in wanted if name is None or name not in names]:
        raise ValueError(
            f"pool names {unknown}, but the index levels that tell y's series apart are {names}. "
            "Give one or more of those, 'auto' for the whole panel, or False."
        )
    return Pools(tuple(sorted({names.index(name) for name in wanted})), {})


def pooling_sample(n_observed: Mapping[Key, int], layout: Layout) -> list[Key]:
    """Return a bounded number of series: those of the longest octave first, then by hash."""
    ranks = {key: (-n.bit_length(), layout.hash(key)) for key, n in n_observed.items() if n}
    return sorted(ranks, key=ranks.__getitem__)[: defaults.POOLED_SERIES]


def learn_pools(
    pools: Pools,
    tasks: Mapping[Key, Task],
    search: ModelSearch,
    layout: Layout,
    cutoff: int | None,
    depths: Iterable[int] = (0, 1),
) -> Pools:
    """Learn the pools of the whole, at depth 0, and of the groups, at depth 1.

    They see only the rows that every running series has reached, so none learns of its own future.
    """
    calendars: Calendars = {}

    @functools.cache
    def aligned(key: Key) -> Any:
        return attempt(tasks[key].align, search, calendars).result

    for depth in (depth for depth in depths if depth == 0 or pools.levels):
        if depth == 0:
            pools = pools._replace(last_stamp=_shared_end(tasks, aligned, cutoff), by_group={})
        members = dict[Group, dict[Key, int]]()
        for key, task in tasks.items():
            members.setdefault(pools.groups_of(key)[depth], {})[key] = task.n_observed
        for group, n_observed in members.items():
            keys = pooling_sample(n_observed, layout)
            parent = pools.by_group.get(pools.groups_of(keys[0])[0]) if depth and keys else None
            sample = {k: aligned(k).search_data(pools.last_stamp) for k in keys if aligned(k)}
            if pool := _learned(sample, parent, search, layout):
                pools = pools._replace(by_group=pools.by_group | {group: pool})
    return pools


def _shared_end(
    tasks: Mapping[Key, Task], aligned: Callable[[Key], Any], cutoff: int | None
) -> int | None:
    ends = {task.last_stamp for task in tasks.values()}
    if len(ends) == 1 and cutoff in (None, *ends):
        return ends.pop()
    rows = {key: (own.calendar, own.history) for key in tasks if (own := aligned(key))}
    return endings_of(rows, cutoff).shared if rows else cutoff


def _learned(
    sample: Mapping[Key, SearchData], parent: Pool | None, search: ModelSearch, layout: Layout
) -> Pool | None:
    """Return the pool of a sample's mature series, without any that make that fail."""
    n_observed = {key: int(np.isfinite(data.y).sum()) for key, data in sample.items()}
    least = min(defaults.MATURE_ROWS, max(n_observed.values(), default=0) / 2)
    least = defaults.MATURE_ROWS if parent and parent.n_rows > 4 * least else least
    if not (mature := {key: sample[key] for key, n in n_observed.items() if n >= max(least, 1)}):
        return None
    pool, error, _ = attempt(search.learn_pool, [*mature.values()], parent, len(sample))
    if error:
        usable = [d for d in mature.values() if attempt(search.learn_pool, [d, d], None, 0).result]
        pool = usable and attempt(search.learn_pool, usable, parent, len(sample)).result
    if not pool:
        names = listing(map(layout.describe, mature))
        warn(f"Nothing could be learned from the series {names} together: {error}")
    return pool or None
