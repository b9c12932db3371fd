"""The saved form of a forecaster: plain data, with nothing compiled or derived.

A change here needs a new FORMAT_VERSION and a migration in `unpack`.
"""

import contextlib
import copyreg
import functools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sktime_gas.engine.rows import Rows
from sktime_gas.storage.tracks import track_from_plain, track_to_plain
from sktime_gas.tables.calendar import Calendar
from sktime_gas.tables.fitted import FittedPanel
from sktime_gas.tables.panel import Layout
from sktime_gas.tables.series import FittedSeries
from sktime_gas.tables.spacing import Spacing

FORMAT_VERSION = 2


def pack(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a forecaster's attributes in their saved form."""
    state: dict[str, Any] = dict(attributes, format_version=FORMAT_VERSION)
    if (panel := state.pop("_fitted_panel", None)) is not None:
        state["_layout"], state["_failures"] = panel.layout._asdict(), panel.failures
        state["_series"] = {key: to_plain(series) for key, series in panel.series.items()}
    return state


def unpack(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that `pack` described, in this release or an earlier one."""
    state = dict(saved)
    if (version := state.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This forecaster was saved in format version {version}, but this sktime-gas reads "
            f"versions up to {FORMAT_VERSION}. Upgrade sktime-gas."
        )
    if version == 1:
        state = _from_version_1(state)
    layout = state.pop("_layout", None)
    if "_series" in state:
        series = {key: from_plain(plain) for key, plain in state.pop("_series").items()}
        state["_fitted_panel"] = FittedPanel(Layout(**layout), series, state.pop("_failures"))
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had regressors of numbers only, with no gaps, and kept no horizon for refits."""
    if "_series" in state:
        layout, added = state["_layout"], {"horizon": None, "takes_gaps": False}
        state["_layout"] = layout | {"sources": tuple((n, None) for n in layout["regressors"])}
        state["_series"] = {key: added | plain for key, plain in state["_series"].items()}
    return state


def to_plain(series: FittedSeries) -> dict[str, Any]:
    """Return built-in containers and arrays; only pandas' time types and users' classes stay."""
    calendar, track = series.calendar, series.track
    return {
        "dtype": _name_of(calendar.dtype),
        "spacing": calendar.spacing._asdict(),
        "stamps": calendar.stamps.between(),
        "horizon": series.horizon,
        "takes_gaps": series.takes_gaps,
        **track_to_plain(track),
    }


def from_plain(plain: dict[str, Any]) -> FittedSeries:
    """Return the series that `to_plain` described."""
    dtype = pd.api.types.pandas_dtype(plain["dtype"])
    calendar = Calendar(dtype, Spacing(**plain["spacing"]), Rows(plain["stamps"]))
    return FittedSeries(calendar, track_from_plain(plain), plain["horizon"], plain["takes_gaps"])


@functools.cache
def _name_of(dtype: Any) -> Any:
    """Spell a type out if pandas can read it back, since its time zone library may change."""
    with contextlib.suppress(TypeError):
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return str(dtype)
    return dtype


# Series travel to and from workers in the same form.
copyreg.pickle(FittedSeries, lambda series: (from_plain, (to_plain(series),)))
