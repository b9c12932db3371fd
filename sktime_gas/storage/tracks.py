"""The saved form of one series' data and models."""

import dataclasses
from typing import Any

import numpy as np

from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.exposed_counts import ExposedCounts
from sktime_gas.engine.distributions.trimmed_log_t import TrimmedLogT
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.effects import Curve, Cycle, Effects
from sktime_gas.engine.forecasting.ensemble import Calibration, Ensemble, Member
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.forecasting.views import View
from sktime_gas.engine.links import NAMED_LINKS
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.structure import Season, Spec
from sktime_gas.engine.rows import Rows

_NAMED_FAMILIES = FAMILIES | {family.name: family for family in (TrimmedLogT(), ExposedCounts())}
_LINK_NAMES = {link: name for name, link in NAMED_LINKS.items()}


def track_to_plain(track: Track) -> dict[str, Any]:
    """Return built-in containers and arrays; only users' own classes stay."""
    ensemble = track.ensemble
    views = list(dict.fromkeys(member.view for member in ensemble.members))
    return {
        "data": track.data.between(),
        "regressors": track.regressors,
        "filler": track.filler,
        "end": track.end,
        "n_estimated": track.n_estimated,
        "seed": track.seed,
        "members": [_member_to_plain(member, views) for member in ensemble.members],
        "views": [_view_to_plain(view) for view in views],
        **{name: getattr(ensemble, name) for name in Ensemble._fields[1:]},
    }


def track_from_plain(plain: dict[str, Any]) -> Track:
    """Return the track that `track_to_plain` described, in this release or an earlier one."""
    if "fits" in plain:
        plain = _from_format_1(plain)
    views = [_view_from_plain(view) for view in plain["views"]]
    members = tuple(_member_from_plain(member, views) for member in plain["members"])
    ensemble = Ensemble(members, *(plain[name] for name in Ensemble._fields[1:]))
    rest = (plain[key] for key in ("filler", "end", "n_estimated", "seed"))
    return Track(ensemble, plain["regressors"], Rows(plain["data"]), *rest)


def _from_format_1(plain: dict[str, Any]) -> dict[str, Any]:
    """Every model drew paths by its weight, and they were the weighted candidates by AIC."""
    rows = plain["candidates"]
    order = sorted(range(len(rows)), key=lambda r: (not rows[r]["weight"], rows[r].get("aic", 0)))
    members = [
        {"fit": fit, "weight": weight, "share": weight, "view": 0, "candidate": row}
        for fit, weight, row in zip(plain["fits"], plain["weights"], order or [-1], strict=False)
    ]
    return plain | {"members": members, "views": [{}], "whole": False, "findings": {}}


def _member_to_plain(member: Member, views: list[View]) -> dict[str, Any]:
    return member._asdict() | {
        "fit": _fit_to_plain(member.fit),
        "view": views.index(member.view),
        "calibration": member.calibration and tuple(member.calibration),
    }


def _member_from_plain(plain: dict[str, Any], views: list[View]) -> Member:
    calibration: Any = plain.get("calibration") and Calibration(*plain["calibration"])
    own: dict[str, Any] = {"fit": _fit_from_plain(plain["fit"]), "view": views[plain["view"]]}
    return Member(**plain | own | {"calibration": calibration})


def _view_to_plain(view: View) -> dict[str, Any]:
    def plain(effects: Effects) -> dict[str, Any]:
        cycles, curves = ([item._asdict() for item in items] for items in effects[:2])
        return {
            "cycles": cycles,
            "curves": curves,
            "spread": effects.spread and plain(effects.spread),
        }

    return _fields(view) | {"effects": view.effects and plain(view.effects)}


def _view_from_plain(plain: dict[str, Any]) -> View:
    def effects(own: Any) -> Any:
        if own is None:
            return None
        cycles, curves = (Cycle(**c) for c in own["cycles"]), (Curve(**c) for c in own["curves"])
        return Effects(tuple(cycles), tuple(curves), effects(own["spread"]))

    return View(**plain | {"effects": effects(plain.get("effects"))})


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _fit_to_plain(fit: Fit) -> dict[str, Any]:
    spec, family = fit.model.spec, fit.model.spec.family
    structure = _fields(spec) | {
        "family": family.name if type(_NAMED_FAMILIES.get(family.name)) is type(family) else family,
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
