"""Writes fitted series and copulas as the records of the schema, and reads them back."""

import contextlib
import functools
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.candidates.counts import ExposedCounts
from sktime_gas.automatic.forecasting.ensemble import Ensemble, Member
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.known_effects import Effects, LinearSpline, SeasonalPattern
from sktime_gas.automatic.forecasting.special_days import (
    HolidayEffect,
    Holidays,
    HolidayTerms,
    SpecialDays,
)
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.pool import Moments, Pool, PooledEffect
from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.frequency import Frequency
from sktime_gas.calendars.seasons import CalendarTimeline
from sktime_gas.engine.arrays import ChunkedArray
from sktime_gas.engine.dependence.copula_estimation import CopulaEstimate
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.dependence.empirical_copula import EmpiricalCopula
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.student_t import LogT
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.links import NAMED_LINKS
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Season, Spec, coefficients_of
from sktime_gas.engine.model.timeline import Clock, Timetable
from sktime_gas.panel.pooling import Pools
from sktime_gas.panel.series import FittedSeries
from sktime_gas.portfolio.panel_copula import PanelCopula
from sktime_gas.storage import older_models, schema


class TrimmedLogT(LogT):
    """The log-t of automatic fits in format 1, whose tail the forecast compresses."""

    name = "trimmed_log_t"


_NAMED_FAMILIES = FAMILIES | {family.name: family for family in (TrimmedLogT(), ExposedCounts())}
_LINK_NAMES = {link: name for name, link in NAMED_LINKS.items()}
_SAVED_SCALES = {name: saved for saved, name in schema.SCALES.items()}


def save_series(series: FittedSeries) -> dict[str, Any]:
    """Return the record of a series, with nothing compiled or derived."""
    calendar, fitted = series.calendar, series.fitted
    dtype, frequency = _name_of(calendar.dtype), schema.FREQUENCY.save(calendar.frequency)
    stamps = calendar.stamps.between()
    record = schema.SERIES.save(series) | schema.HISTORY.save(fitted, data=fitted.data.between())
    record |= schema.CALENDAR.save(calendar, dtype=dtype, spacing=frequency, stamps=stamps)
    if isinstance(fitted, FittedFilter):
        return record | {"fit": _save_fit(fitted.fit)}
    transforms = list(dict.fromkeys(member.transform for member in fitted.ensemble.members))
    members = [_save_member(member, transforms) for member in fitted.ensemble.members]
    record["views"] = list(map(_save_transform, transforms))
    return record | schema.ENSEMBLE.save(fitted.ensemble, members=members)


def load_series(record: dict[str, Any]) -> FittedSeries:
    """Return the series of a record."""
    dtype, stamps = pd.api.types.pandas_dtype(record["dtype"]), ChunkedArray(record["stamps"])
    calendar = Calendar(dtype, Frequency(**schema.FREQUENCY.load(record["spacing"])), stamps)
    data, timeline = ChunkedArray(record["data"]), CalendarTimeline(calendar)
    history = schema.HISTORY.load(record, data=data, timeline=timeline)
    fitted: FittedFilter | FittedEnsemble
    if "fit" in record:
        fitted = FittedFilter(**history, fit=_load_fit(record["fit"]))
    else:
        transforms = list(map(_load_transform, record["views"]))
        members = tuple(_load_member(member, transforms) for member in record["members"])
        ensemble = Ensemble(**schema.ENSEMBLE.load(record, members=members))
        fitted = FittedEnsemble(**history, ensemble=ensemble)
    return FittedSeries(calendar, fitted, **schema.SERIES.load(record))


@functools.cache
def _name_of(dtype: Any) -> Any:
    """Spell a type out if pandas can read it back, since its time zone library may change."""
    with contextlib.suppress(TypeError):
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return str(dtype)
    return dtype


def _save_member(member: Member, transforms: list[Transform]) -> dict[str, Any]:
    calibration = member.calibration and (*schema.CALIBRATION.save(member.calibration).values(),)
    if calibration and isinstance(member.calibration, older_models.PathCalibration):
        calibration = calibration[:3]
    fit, position = _save_fit(member.fit), transforms.index(member.transform)
    return schema.MEMBER.save(member, fit=fit, view=position, calibration=calibration)


def _load_member(record: dict[str, Any], transforms: list[Transform]) -> Member:
    fit, transform = _load_fit(record["fit"]), transforms[record["view"]]
    calibration = older_models.calibration_of(record)
    is_older = older_models.older_keys(transform) or older_models.older_keys(fit.options)
    arguments = schema.MEMBER.load(record, fit=fit, transform=transform, calibration=calibration)
    return (older_models.OlderMember if is_older else Member)(**arguments)


def _save_transform(transform: Transform) -> dict[str, Any]:
    scale = _SAVED_SCALES.get(transform.scale, transform.scale)
    record = schema.TRANSFORM.save(transform, scale=scale, effects=_save_effects(transform.effects))
    return record | older_models.older_keys(transform)


def _load_transform(record: dict[str, Any]) -> Transform:
    scale, effects = schema.SCALES.get(record["scale"], record["scale"]), record["effects"]
    arguments = schema.TRANSFORM.load(record, scale=scale, effects=_load_effects(effects))
    return older_models.transform_of(record, arguments)


def _save_effects(effects: Effects | None) -> dict[str, Any] | None:
    if effects is None:
        return None
    holidays = effects.holidays
    return schema.EFFECTS.save(
        effects,
        cycles=[_save_timed(schema.SEASONAL_PATTERN, one) for one in effects.patterns],
        curves=[_save_timed(schema.SPLINE, one) for one in effects.splines],
        spread=_save_effects(effects.spread),
        special_days=list(map(schema.SPECIAL_DAYS.save, effects.special_days)),
        holidays=holidays and (*holidays.terms.holidays, holidays.terms.row_days, holidays.values),
    )


def _load_effects(record: dict[str, Any] | None) -> Effects | None:
    if record is None:
        return None
    if holidays := record.get("holidays"):
        days, kinds, names, row_days, values = holidays
        holidays = HolidayEffect(HolidayTerms(Holidays(days, kinds, names), row_days), values)
    patterns = (_load_timed(schema.SEASONAL_PATTERN, one) for one in record["cycles"])
    special_days = map(schema.SPECIAL_DAYS.load, record.get("special_days", ()))
    arguments = schema.EFFECTS.load(
        record,
        patterns=tuple(SeasonalPattern(**one) for one in patterns),
        splines=tuple(LinearSpline(**_load_timed(schema.SPLINE, one)) for one in record["curves"]),
        spread=_load_effects(record["spread"]),
        special_days=tuple(SpecialDays(**one) for one in special_days),
        holidays=holidays,
    )
    return Effects(**arguments)


def save_pools(pools: Pools) -> dict[str, Any]:
    """Return the record of a panel's pools."""
    return schema.POOLS.save(pools, by_group={g: _save_pool(p) for g, p in pools.by_group.items()})


def load_pools(record: dict[str, Any]) -> Pools:
    """Return the pools of a record."""
    by_group = {group: _load_pool(pool) for group, pool in record["by_group"].items()}
    return Pools(**schema.POOLS.load(record, by_group=by_group))


def _save_pool(pool: Pool) -> dict[str, Any]:
    return schema.POOL.save(
        pool,
        effects=[(_save_effects(Effects().plus([effect])), sd) for effect, sd in pool.effects],
        searched=sorted(pool.searched),
        coefficients={
            name: {label: (*moments,) for label, moments in own.items()}
            for name, own in pool.coefficients.items()
        },
        slopes={name: (*moments,) for name, moments in pool.slopes.items()},
    )


def _load_pool(record: dict[str, Any]) -> Pool:
    effects = [(_load_effects(one) or Effects(), sd) for one, sd in record["effects"]]
    arguments = schema.POOL.load(
        record,
        effects=tuple(PooledEffect(one.all[0], sd) for one, sd in effects),
        searched=frozenset(record["searched"]),
        coefficients={
            name: {label: Moments(*moments) for label, moments in own.items()}
            for name, own in record["coefficients"].items()
        },
        slopes={name: Moments(*moments) for name, moments in record["slopes"].items()},
    )
    return Pool(**arguments)


def _save_timed(keys: schema.Record, instance: Any) -> dict[str, Any]:
    """Return the record of something that may have a timetable."""
    timetable = instance.timetable and (*schema.TIMETABLE.save(instance.timetable).values(),)
    return keys.save(instance, timetable=timetable)


def _load_timed(keys: schema.Record, record: dict[str, Any]) -> dict[str, Any]:
    return keys.load(record, timetable=record.get("timetable") and Timetable(*record["timetable"]))


def _save_fit(fit: Fit) -> dict[str, Any]:
    spec, family = fit.model.spec, fit.model.spec.family
    structure = schema.SPEC.save(
        spec,
        family=family.name if type(_NAMED_FAMILIES.get(family.name)) is type(family) else family,
        links=[
            (_LINK_NAMES[type(link)], dict(vars(link))) if type(link) in _LINK_NAMES else link
            for link in spec.links
        ],
        seasons=[(*_save_timed(schema.SEASON, season).values(),) for season in spec.seasons],
    )
    coef = dict(zip(coefficients_of(spec).labels, fit.model.coef.tolist(), strict=True))
    model = schema.MODEL.save(fit.model, spec=structure, coef=coef)
    options = schema.OPTIONS.save(fit.options) | older_models.older_keys(fit.options)
    return model | schema.FIT.save(fit, options=options)


def _load_season(record: tuple[Any, ...], shared_clock: Clock) -> Season:
    """Before format 3 a model's seasons shared one clock, which was listed far ahead."""
    season = Season(*record)
    timetable = season.timetable and Timetable(*season.timetable)
    return season._replace(timetable=timetable, clock=season.clock or shared_clock)


def family_of(spec: dict[str, Any]) -> Distribution:
    """Return the family of a saved spec, which names it if it is built in."""
    return _NAMED_FAMILIES[spec["family"]] if isinstance(spec["family"], str) else spec["family"]


def _load_fit(record: dict[str, Any]) -> Fit:
    structure, family = record["spec"], family_of(record["spec"])
    links = tuple(
        NAMED_LINKS[link[0]](**link[1]) if isinstance(link, tuple) else link
        for link in structure["links"]
    )
    seasons = tuple(_load_season(one, structure.get("clock", ())) for one in structure["seasons"])
    spec = Spec(**schema.SPEC.load(structure, family=family, links=links, seasons=seasons))
    coef = np.array([record["coef"][label] for label in coefficients_of(spec).labels])
    options = Options(**schema.OPTIONS.load(record["options"]))
    if priors := record["options"].get("priors"):
        options = older_models.PenalisedOptions(**vars(options), priors=priors)
    return Fit(Model(spec, coef, record["initial"]), **schema.FIT.load(record, options=options))


def save_copula(panel_copula: PanelCopula) -> dict[str, Any]:
    """Return everything but the filter's state, which follows from the scores."""
    copula = panel_copula.copula
    record = schema.COPULA.save(copula, scores=copula.scores.between())
    if isinstance(copula, EllipticalCopula):
        coef = schema.COPULA_COEFFICIENTS.save(copula.estimate.coef)
        record["estimate"] = schema.COPULA_ESTIMATE.save(copula.estimate, coef=coef)
    return schema.PANEL_COPULA.save(panel_copula, copula=record)


def load_copula(record: dict[str, Any]) -> PanelCopula:
    """Return the copula of a record."""
    scores, seed = ChunkedArray(record["copula"]["scores"]), record["copula"]["seed"]
    copula: EllipticalCopula | EmpiricalCopula = EmpiricalCopula(scores, seed)
    if saved := record["copula"].get("estimate"):
        coef = CopulaCoefficients(**schema.COPULA_COEFFICIENTS.load(saved["coef"]))
        estimate = CopulaEstimate(**schema.COPULA_ESTIMATE.load(saved, coef=coef))
        copula = EllipticalCopula(estimate, scores, seed)
    return PanelCopula(**schema.PANEL_COPULA.load(record, copula=copula))
