"""Reads which series go into each sum, and with what weight."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.messages import check_name, listing, warn
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.layout import Key
from sktime_gas.portfolio.panel_copula import series_names

Groups = Mapping[tuple[Any, ...], Mapping[Key, float]]  # the weights within each total


def read_weights(panel: FittedPanel, weights: Any) -> dict[Key, float]:
    """Return each series' weight, from labels, a sequence in their order, or one number."""
    names, describe = series_names(panel), panel.layout.describe
    if panel.failures and (absent := [key for key in panel.failures if key not in panel.series]):
        warn(f"The sums leave out the series that failed: {listing(map(describe, absent))}.")
    if isinstance(weights, Mapping | pd.Series):
        given = dict(weights.items())
        if len(given) < len(weights):
            raise ValueError("weights names a series twice. Give each one weight.")
        failed = set(panel.layout.series_index(panel.failures)) if panel.failures else set()
        unknown = [name for name in given if name not in names and name not in failed]
        if not unknown and names.nlevels > 1:  # `in` also accepts the first levels of a label
            unknown = [name for name in given if np.size(name) != names.nlevels]
        if unknown:
            raise ValueError(
                f"weights names series that were not fitted: {listing(unknown)}. "
                f"Choose from: {listing(names)}."
            )
        if unnamed := [name for name in names if name not in given]:
            warn(f"weights does not name {listing(unnamed)}, which count as 0. Give 0 to say so.")
        weights = [given.get(name, 0.0) for name in names]
    try:
        values = np.asarray(1.0 if weights is None else weights, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), names.shape):
        raise ValueError(
            f"weights has the shape {values.shape}, but there are {len(names)} series. "
            f"Give one number for each of {listing(names)}, or a dict by those names."
        )
    if not np.isfinite(values).all() or not values.any():
        raise ValueError("weights must be finite numbers, and not all 0.")
    return dict(zip(panel.series, np.broadcast_to(values, names.shape).tolist(), strict=True))


def grouped(panel: FittedPanel, by: Any, weights: Any) -> tuple[list[Any], Groups]:
    """Return the names of the levels that `by` keeps, and the weights within each total."""
    *names, time = panel.layout.index_names
    names += ["variable"] * (len(panel.layout.columns) > 1)
    levels = []
    for level in [] if by is None else by if isinstance(by, list | tuple | pd.Index) else [by]:
        if level not in names and isinstance(level, int) and 0 <= level < len(names):
            levels.append(level)
        elif level != time or level is None:  # the time is always kept
            if not names:
                raise ValueError(f"by names {level!r}, but y is one series. Leave it out.")
            check_name("index level", level, names)
            levels.append(names.index(level))
    levels = list(dict.fromkeys(levels))
    groups: dict[tuple[Any, ...], dict[Key, float]] = {}
    running = read_weights(panel, weights)
    for key in panel.endings.stopped:
        del running[key]
    for key, weight in running.items():
        groups.setdefault(tuple((*key[0], key[1])[i] for i in levels), {})[key] = weight
    # A series without weight need not be drawn, unless its total would then have no series.
    return [names[i] for i in levels], {
        label: {key: w for key, w in terms.items() if w} or dict([terms.popitem()])
        for label, terms in groups.items()
    }
