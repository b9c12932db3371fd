"""Which series a panel's pools are estimated on, and which pool gives each series its priors.

The sample follows from the series' lengths and the hashes of their keys, so neither their order nor
their split into partitions changes it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sktime_gas.automatic import defaults
from sktime_gas.automatic.pool import Pool
from sktime_gas.automatic.search.model_search import ModelSearch
from sktime_gas.engine.messages import attempt, listing, warn
from sktime_gas.panel.layout import Key, Layout
from sktime_gas.panel.tasks import Task

Group = tuple[Any, ...]


class Pools(NamedTuple):
    """The pools of the whole panel and of the groups that some index `levels` form."""

    levels: tuple[int, ...]
    by_group: dict[Group, Pool]
    last_stamp: int | None = None  # of the rows that they have learned from

    def groups_of(self, key: Key) -> list[Group]:
        """Return the whole, then the series' group. A panel's columns are pooled apart."""
        instance, column = key
        whole = (column,) if instance else ()
        return [whole, (*whole, *(instance[i] for i in self.levels))][: 1 + bool(self.levels)]

    def of(self, key: Key) -> Pool | None:
        """Return the priors of one series."""
        known = [self.by_group[group] for group in self.groups_of(key) if group in self.by_group]
        return known[-1] if known else None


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
    pools: Pools, depth: int, tasks: Mapping[Key, Task], search: ModelSearch, layout: Layout
) -> Pools:
    """Learn the pools of the whole, at depth 0, or of the groups."""
    members, learned = dict[Group, dict[Key, int]](), dict[Group, Pool]()
    for key, task in tasks.items():
        members.setdefault(pools.groups_of(key)[depth], {})[key] = task.n_observed
    stamps = [] if pools.last_stamp is None or not depth else [pools.last_stamp]
    for group, n_observed in members.items():
        keys, calendars = pooling_sample(n_observed, layout), dict[bytes, Any]()
        aligned = {key: attempt(tasks[key].align, search, calendars).result for key in keys}
        keys, size = [key for key in keys if aligned[key]], len(keys)
        least = min(defaults.MATURE_ROWS, max(map(n_observed.__getitem__, keys), default=0) / 2)
        parent = pools.by_group.get(pools.groups_of(keys[0])[0]) if depth and keys else None
        least = defaults.MATURE_ROWS if parent and parent.n_rows > 4 * least else least
        if not (keys := [key for key in keys if n_observed[key] >= least]):
            continue
        sample = [aligned[key].search_data() for key in keys]
        pool, error, _ = attempt(search.learn_pool, sample, parent, size)
        if error:
            names = listing(map(layout.describe, keys))
            warn(f"Nothing could be learned from the series {names} together: {error}")
            continue
        stamps += [aligned[key].calendar.stamp(aligned[key].history.end - 1) for key in keys]
        learned[group] = pool
    return Pools(pools.levels, pools.by_group | learned, max(stamps, default=pools.last_stamp))
