"""The saved form of a forecaster: plain data, with nothing compiled or derived.

A change here needs a new FORMAT_VERSION and a migration in `unpack`.
"""

import contextlib
import copyreg
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_gas.data.calendar import Calendar
from sktime_gas.data.panel import Layout, latest_cutoff
from sktime_gas.data.series import FittedSeries
from sktime_gas.data.spacing import Spacing
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.trimmed_log_t import TrimmedLogT
from sktime_gas.engine.fitting.estimation import Fit
from sktime_gas.engine.fitting.options import Options
from sktime_gas.engine.forecasting.track import Ensemble, Track
from sktime_gas.engine.links import NAMED_LINKS
from sktime_gas.engine.model import Model
from sktime_gas.engine.rows import Rows
from sktime_gas.engine.spec import Season, Spec, coefficients_of

FORMAT_VERSION = 1
_NAMED_FAMILIES = FAMILIES | {TrimmedLogT.name: TrimmedLogT()}
_LINK_NAMES = {link: name for name, link in NAMED_LINKS.items()}


def pack(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a forecaster's attributes in their saved form."""
    state: dict[str, Any] = dict(attributes, format_version=FORMAT_VERSION)
    if (fh := state.get("_fh")) is not None:
        state["_fh"] = {"values": fh.to_pandas(), "is_relative": fh.is_relative}
    if "_layout" in state:
        state["_layout"] = state["_layout"]._asdict()
    if "_series" in state:
        del state["_cutoff"]
        state["_series"] = {key: to_plain(series) for key, series in state["_series"].items()}
    return state


def unpack(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that `pack` described, in this release or an earlier one."""
    state = dict(saved)
    if (version := state.pop("format_version", None)) != FORMAT_VERSION:
        raise ValueError(
            f"This forecaster was saved in format version {version}, but this sktime-gas reads "
            f"versions up to {FORMAT_VERSION}. Upgrade sktime-gas."
        )
    if state.get("_fh") is not None:
        state["_fh"] = ForecastingHorizon(**state["_fh"])
    if "_layout" in state:
        state["_layout"] = Layout(**state["_layout"])
    if "_series" in state:
        state["_series"] = {key: from_plain(plain) for key, plain in state["_series"].items()}
        state["_cutoff"] = latest_cutoff(state["_layout"], state["_series"])
    return state


def to_plain(series: FittedSeries) -> dict[str, Any]:
    """Return built-in containers and arrays; only pandas' time types and users' classes stay."""
    calendar, track = series.calendar, series.track
    return {
        "dtype": _name_of(calendar.dtype),
        "spacing": calendar.spacing._asdict(),
        "stamps": calendar.stamps.between(),
        "data": track.data.between(),
        "regressors": track.regressors,
        "filler": track.filler,
        "end": track.end,
        "n_estimated": track.n_estimated,
        "seed": track.seed,
        "fits": [_fit_to_plain(fit) for fit in track.ensemble.fits],
        "weights": track.ensemble.weights,
        "candidates": track.ensemble.candidates,
        "limits": track.ensemble.limits,
    }


def from_plain(plain: dict[str, Any]) -> FittedSeries:
    """Return the series that `to_plain` described."""
    dtype = pd.api.types.pandas_dtype(plain["dtype"])
    calendar = Calendar(dtype, Spacing(**plain["spacing"]), Rows(plain["stamps"]))
    fits = tuple(map(_fit_from_plain, plain["fits"]))
    ensemble = Ensemble(fits, plain["weights"], plain["candidates"], plain["limits"])
    rest = (plain[key] for key in ("filler", "end", "n_estimated", "seed"))
    return FittedSeries(calendar, Track(ensemble, plain["regressors"], Rows(plain["data"]), *rest))


@functools.cache
def _name_of(dtype: Any) -> Any:
    """Spell a type out if pandas can read it back, since its time zone library may change."""
    with contextlib.suppress(TypeError):
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return str(dtype)
    return dtype


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _fit_to_plain(fit: Fit) -> dict[str, Any]:
    spec, family = fit.model.spec, fit.model.spec.family
    structure = _fields(spec) | {
        "family": family.name if _NAMED_FAMILIES.get(family.name) == family else family,
        "links": [
            (_LINK_NAMES[type(link)], dict(vars(link))) if type(link) in _LINK_NAMES else link
            for link in spec.links
        ],
        "seasons": [tuple(season) for season in spec.seasons],
    }
    return {
        "spec": structure,
        "coef": dict(zip(coefficients_of(spec).labels, fit.model.coef.tolist(), strict=True)),
        "initial": fit.model.initial,
        "options": _fields(fit.options),
        "converged": fit.converged,
        "doubts": fit.doubts,
    }


def _fit_from_plain(plain: dict[str, Any]) -> Fit:
    structure = dict(plain["spec"])
    if isinstance(structure["family"], str):
        structure["family"] = _NAMED_FAMILIES[structure["family"]]
    structure["links"] = tuple(
        NAMED_LINKS[link[0]](**link[1]) if isinstance(link, tuple) else link
        for link in structure["links"]
    )
    structure["seasons"] = tuple(Season(*season) for season in structure["seasons"])
    spec = Spec(**structure)
    coef = np.array([plain["coef"][label] for label in coefficients_of(spec).labels])
    model = Model(spec, coef, plain["initial"])
    return Fit(model, Options(**plain["options"]), plain["converged"], plain["doubts"])


# Series travel to and from workers in the same form.
copyreg.pickle(FittedSeries, lambda series: (from_plain, (to_plain(series),)))
