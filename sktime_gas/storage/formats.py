"""A forecaster's saved state, and the migrations from earlier formats.

A change to the schema needs a new FORMAT_VERSION, and a migration in `unpack`.
"""

import copyreg
from collections.abc import Mapping
from typing import Any

import numpy as np

from sktime_gas.engine.model.specification import Season
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.series import FittedSeries
from sktime_gas.storage import schema
from sktime_gas.storage.schema import load_series, save_series

FORMAT_VERSION = 4


def pack(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a forecaster's attributes in their saved form.

    The state has the constructor's arguments, sktime's attributes and "format_version". Once fitted
    it also has "_layout", "_failures", "_series" by key and, since format 3, "_pools". A joint
    forecaster has "_dependence", and a series that was taken out of a panel its "_name".
    """
    state: dict[str, Any] = dict(attributes, format_version=FORMAT_VERSION)
    if (panel := state.pop("_fitted_panel", None)) is not None:
        state["_layout"], state["_failures"] = schema.LAYOUT.save(panel.layout), panel.failures
        state["_series"] = {key: save_series(series) for key, series in panel.series.items()}
        state["_pools"] = panel.pools and schema.POOLS.save(panel.pools)
        if panel.name:
            state["_name"] = panel.name
    if "_dependence" in state:
        state["_dependence"] = schema.PANEL_COPULA.save(state["_dependence"])
    return state


def unpack(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that `pack` described, in this release or an earlier one."""
    state = dict(saved)
    if (version := state.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This forecaster was saved in format version {version}, but this sktime-gas reads "
            f"versions up to {FORMAT_VERSION}. Upgrade sktime-gas."
        )
    layout, records = state.pop("_layout", None), state.pop("_series", None)
    if records is not None:
        if version == 1:  # regressors held numbers only
            layout = layout | {"sources": tuple((name, None) for name in layout["regressors"])}
            records = {key: _from_format_1(record) for key, record in records.items()}
        if version < 4:
            records = {key: _from_format_3(record) for key, record in records.items()}
        series = {key: load_series(record) for key, record in records.items()}
        pools = (saved_pools := state.pop("_pools", None)) and schema.POOLS.load(saved_pools)
        failures, name = state.pop("_failures"), state.pop("_name", "")
        layout = schema.LAYOUT.load(layout)
        state["_fitted_panel"] = FittedPanel(layout, series, failures, pools, name)
    if version < 3 and "combine" in state:  # an automatic forecaster, which fitted series alone
        state["pool"] = False
    if "_dependence" in state:
        state["_dependence"] = schema.PANEL_COPULA.load(state["_dependence"])
    return state


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 listed fits and weights: those of the weighted candidates, in order of AIC."""
    rows, fits, weights = record["candidates"], record["fits"], record["weights"]
    order = sorted(range(len(rows)), key=lambda r: (not rows[r]["weight"], rows[r].get("aic", 0)))
    members = [
        {"fit": fit, "weight": weight, "share": weight, "view": 0, "candidate": row}
        for fit, weight, row in zip(fits, weights, order or [-1], strict=False)
    ]
    return record | {"members": members, "views": [{"scale": "identity", "effects": None}]}


def _from_format_3(record: dict[str, Any]) -> dict[str, Any]:
    """Up to format 3, one model was an ensemble of one, and a known cycle a part of its spec."""
    members, views = list(map(_member_from_format_3, record["members"])), list(record["views"])
    if not record["candidates"]:
        return record | {"fit": _by_parameter(members[0]["fit"])}
    for v, view in enumerate(views):
        if "spread" in (view["effects"] or ()):
            spread = view["effects"]["spread"]
            views[v] = view | {"spread": spread, "bound": (spread or {}).get("bound", np.inf)}
    for member in members:
        for owner, cycle in member["fit"]["spec"].get("offsets", ()):  # at most one
            member |= {"fit": _with_regressor(member["fit"], owner), "view": len(views)}
            views.append({"scale": "identity", "effects": None, "cycle": cycle})
    members = [member | {"fit": _by_parameter(member["fit"])} for member in members]
    return record | {"members": members, "views": views}


def _by_parameter(fit: dict[str, Any]) -> dict[str, Any]:
    """Up to format 3, parameters shared their lags and regressors, and one had the components."""
    spec, equations = fit["spec"], []
    primary, columns = (*spec["varying"], 0)[0], tuple(range(len(spec["regressors"])))
    for i in range(len(spec["links"])):
        lags = (spec["score_lags"], spec["ar_lags"]) if i in spec["varying"] else ((), ())
        trend = spec["trend"] if i == primary else None
        equations.append((*lags, trend, columns if i in spec["exog_params"] else ()))
    seasons = [Season(*one)._replace(owner=primary) for one in spec["seasons"]]
    return fit | {"spec": spec | {"equations": equations, "seasons": seasons}}


def _member_from_format_3(member: dict[str, Any]) -> dict[str, Any]:
    """Give a member from format 2 a clock for each season, and a weight for each step."""
    spec, calibration = member["fit"]["spec"], member.get("calibration")
    if clock := spec.get("clock"):
        spec = spec | {"seasons": [Season(*one)._replace(clock=clock) for one in spec["seasons"]]}
    if calibration and (len(calibration) == 3 or calibration[3] is None):
        weight = member["weight"] or 1.0  # a fallback has none, but may have to serve
        calibration = *calibration[:3], np.full(len(calibration[0]), weight), False
    return member | {"fit": member["fit"] | {"spec": spec}, "calibration": calibration}


def _with_regressor(fit: dict[str, Any], owner: int) -> dict[str, Any]:
    """Give a saved fit one more regressor, which is added as it is to the parameter `owner`."""
    spec, names = fit["spec"], schema.FAMILY.load(fit["spec"]["family"]).names
    new = "".join(spec["regressors"]) + "cycle"  # longer than any other name
    regressors, driven = (*spec["regressors"], new), (*spec["exog_params"], owner)
    betas = {
        f"beta[{names[i]},{x}]": float((i, x) == (owner, new)) for i in driven for x in regressors
    }
    added = {label: value for label, value in betas.items() if label not in fit["coef"]}
    options = fit["options"] | {"fixed": fit["options"]["fixed"] | added}
    spec = spec | {"regressors": regressors, "exog_params": driven}
    return fit | {"spec": spec, "coef": fit["coef"] | added, "options": options}


# Series travel to and from workers in the same form.
copyreg.pickle(FittedSeries, lambda series: (load_series, (save_series(series),)))
