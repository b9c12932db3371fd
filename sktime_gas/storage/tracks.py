"""The saved form of one series' data and models."""

import dataclasses
from typing import Any

import numpy as np

from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.trimmed_log_t import TrimmedLogT
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.track import Ensemble, Track
from sktime_gas.engine.links import NAMED_LINKS
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.structure import Season, Spec
from sktime_gas.engine.rows import Rows

_NAMED_FAMILIES = FAMILIES | {TrimmedLogT.name: TrimmedLogT()}
_LINK_NAMES = {link: name for name, link in NAMED_LINKS.items()}


def track_to_plain(track: Track) -> dict[str, Any]:
    """Return built-in containers and arrays; only users' own classes stay."""
    return {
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


def track_from_plain(plain: dict[str, Any]) -> Track:
    """Return the track that `track_to_plain` described, in this release or an earlier one."""
    fits = tuple(map(_fit_from_plain, plain["fits"]))
    ensemble = Ensemble(fits, plain["weights"], plain["candidates"], plain["limits"])
    rest = (plain[key] for key in ("filler", "end", "n_estimated", "seed"))
    return Track(ensemble, plain["regressors"], Rows(plain["data"]), *rest)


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
