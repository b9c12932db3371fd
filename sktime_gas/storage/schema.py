"""The saved format: the keys of each record, and the attribute that each key stands for.

A record is a dict of built-in containers and arrays, with nothing compiled or derived. Only pandas'
time types and users' own classes are pickled as objects. Released keys never change, whatever
becomes of the attributes.
"""

import contextlib
import functools
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.forecasting import special_days as days
from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.known_effects import Effects, LinearSpline, SeasonalPattern
from sktime_gas.automatic.forecasting.monitor import Monitor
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
from sktime_gas.engine.distributions.exposure import Exposed
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.links import NAMED_LINKS, MovingBeta
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Equation, Season, Spec, coefficients_of
from sktime_gas.engine.model.timeline import Timetable
from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.vector_families import VECTOR_FAMILIES
from sktime_gas.engine.multivariate.vector_fitter import VectorFit
from sktime_gas.engine.multivariate.vector_model import VectorDesign, VectorModel
from sktime_gas.panel.layout import Layout
from sktime_gas.panel.pooling import Pools
from sktime_gas.panel.series import FittedSeries
from sktime_gas.portfolio.panel_copula import PanelCopula
from sktime_gas.storage import older_models as older
from sktime_gas.storage.records import Codec, Record, by_key, each

_FAMILIES = FAMILIES | {
    family.name: family for family in (older.TrimmedLogT(), older.ExposedCounts())
}
_FAMILY_NAMES = {type(family): name for name, family in _FAMILIES.items()}
_LINKS = {link: name for name, link in NAMED_LINKS.items()}
_ROWS = Codec(ChunkedArray.between, ChunkedArray)
_TIMETABLE = Record(Timetable, "length starts rate").as_tuple()


def _save_family(family: Any) -> Any:
    if isinstance(family, Exposed):
        return {"exposed": _save_family(family.base)}
    return _FAMILY_NAMES.get(type(family), family)


def _load_family(saved: Any) -> Any:
    if isinstance(saved, dict):
        return Exposed(_load_family(saved["exposed"]))
    return _FAMILIES[saved] if isinstance(saved, str) else saved


# One model. A built-in family is saved as its name, and a built-in link as its name and arguments.
FAMILY = Codec(_save_family, _load_family)
_LINK = Codec(
    lambda link: (_LINKS[type(link)], dict(vars(link))) if type(link) in _LINKS else link,
    lambda saved: NAMED_LINKS[saved[0]](**saved[1]) if isinstance(saved, tuple) else saved,
)
SEASON = Record(
    Season, "period harmonics autoregressive timetable clock owner", timetable=_TIMETABLE
)
# The last five keys came with format 4. Without them a model has the textbook recursion.
SPEC = Record(
    Spec,
    "family links equations varying scaling fisher initialization leverage seasons regressors "
    "moving_betas joint limited fitted_starts first_observed long_gap restarts",
    equations=each(Record(Equation, "score_lags ar_lags trend columns").as_tuple()),
    moving_betas=each(Record(MovingBeta, "owner coefficient regressor").as_tuple()),
    family=FAMILY,
    links=each(_LINK),
    seasons=each(SEASON.as_tuple()),
)
OPTIONS = Record(
    older.options_of,
    "fixed bounds start enforce_stability optimizer n_starts tol max_iter verbose priors?",
)
_ESTIMATION = Record(Fit, "options converged doubts:warnings", options=OPTIONS)


def _save_fit(fit: Fit) -> dict[str, Any]:
    model = fit.model
    coef = dict(zip(coefficients_of(model.spec).labels, model.coef.tolist(), strict=True))
    described = {"spec": SPEC.save(model.spec), "coef": coef, "initial": model.initial}
    return described | _ESTIMATION.save(fit)


def _load_fit(record: dict[str, Any]) -> Fit:
    spec = SPEC.load(record["spec"])
    coef = np.array([record["coef"][label] for label in coefficients_of(spec).labels])
    return _ESTIMATION.load(record, model=Model(spec, coef, record["initial"]))


# A model of vectors. Its family is a name and that family's fields.
_VECTOR_FIT = Record(
    VectorFit,
    "model free n_free converged warnings",
    model=Record(
        VectorModel,
        "spec family design coef means initial",
        spec=SPEC,
        family=Codec(
            lambda family: (family.name, dict(vars(family))),
            lambda saved: VECTOR_FAMILIES[saved[0]](**saved[1]),
        ),
        design=Record(VectorDesign, "parts columns total"),
    ),
)

# An automatic fit. Holidays are a tuple of days, kinds, names, the days of a row, and values.
SEASONAL_PATTERN = Record(
    SeasonalPattern, "period values width shift timetable", timetable=_TIMETABLE
)
SPLINE = Record(
    LinearSpline,
    "column knots values period window timetable lag blend:index_weights",
    timetable=_TIMETABLE,
)
EFFECTS = Record(
    Effects,
    "cycles:patterns curves:splines special_days holidays",
    cycles=each(SEASONAL_PATTERN),
    curves=each(SPLINE),
    special_days=each(Record(days.SpecialDays, "period rule values")),
    holidays=Codec(
        lambda effect: (*effect.terms.holidays, effect.terms.row_days, effect.values),
        lambda own: days.HolidayEffect(days.HolidayTerms(days.Holidays(*own[:3]), own[3]), own[4]),
    ),
)
TRANSFORM = Record(
    older.transform_of,
    "scale amounts effects origin unit support usual:base_rate excused:strict_from "
    "cycle? clock? shares? spread? bound?",
    scale=Codec(
        lambda name: name.replace("hurdle", "gate"), lambda name: name.replace("gate", "hurdle")
    ),
    effects=EFFECTS,
    spread=EFFECTS,
)
MEMBER = Record(
    older.member_of,
    "fit weight share gate:hurdle calibration candidate",
    fit=Codec(_save_fit, _load_fit),
    calibration=Record(
        older.calibration_of, "steps log_factor knots weights by_rank skew"
    ).as_tuple(),
)
# A candidate is a row of candidates_. The findings have the keys kind, support, zeros, seasons,
# seasons_tried, regressors, origins, horizon, loss, naive_loss, naive_period and since format 3
# ceiling, holidays and borrowed, or none.
ENSEMBLE = Record(
    Ensemble,
    "candidates limits never_falls whole:integer_valued findings:search_summary "
    "monitor persistence launch lasting_share",
    monitor=Record(
        Monitor,
        "transform first_row gain drift limit allowance horizon usual_change first_shift",
        transform=TRANSFORM,
    ),
)

# A pooled effect is a tuple of effects that hold it alone, its loading's sd and, since
# format 4, whether it is relative.
_POOLED_EFFECT = Codec(
    lambda pooled: (EFFECTS.save(Effects().plus([pooled.effect])), *pooled[1:]),
    lambda saved: PooledEffect(EFFECTS.load(saved[0]).all[0], *saved[1:]),
)
_POOL = Record(
    Pool,
    "n_series n_rows row_days scale effects adjusted estimates",
    effects=each(_POOLED_EFFECT),
    estimates=by_key(Record(Moments, "n mean sd").as_tuple()),
)
POOLS = Record(Pools, "levels by_group last_stamp", by_group=by_key(_POOL))


@functools.cache
def _name_of(dtype: Any) -> Any:
    """Spell a type out if pandas can read it back, since its time zone library may change."""
    with contextlib.suppress(TypeError):
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return str(dtype)
    return dtype


LAYOUT = Record(Layout, "index_names columns regressors sources parts")
FREQUENCY = Record(Frequency, "stride offset weekdays times by_row months day closed holidays")
_DTYPE = Codec(_name_of, pd.api.types.pandas_dtype)
_CALENDAR = Record(
    Calendar, "dtype stamps spacing:frequency", dtype=_DTYPE, stamps=_ROWS, spacing=FREQUENCY
)
_HISTORY = Record(dict, "data regressors end n_estimated seed filler:fill_values", data=_ROWS)


def save_series(series: FittedSeries) -> dict[str, Any]:
    """Return one record of a series' calendar, its history and its estimates.

    The estimates are a "fit", a "vector_fit", or else an ensemble with its "members" and its
    "views". Those are the distinct transforms, and each member's "view" is a position among them.
    """
    record = _CALENDAR.save(series.calendar) | _HISTORY.save(series.fitted)
    record["horizon"] = series.horizon
    if isinstance(series.fitted, FittedVectors):
        return record | {"vector_fit": _VECTOR_FIT.save(series.fitted.fit)}
    if not series.is_automatic:
        return record | {"fit": _save_fit(series.filter.fit)}
    members = series.ensemble.members
    views = list(dict.fromkeys(member.transform for member in members))
    record["members"] = [MEMBER.save(m) | {"view": views.index(m.transform)} for m in members]
    return record | ENSEMBLE.save(series.ensemble) | {"views": each(TRANSFORM).save(views)}


def load_series(record: dict[str, Any]) -> FittedSeries:
    """Return the series of a record."""
    calendar, horizon = _CALENDAR.load(record), record.get("horizon")
    history = _HISTORY.load(record, timeline=CalendarTimeline(calendar))
    if "vector_fit" in record:
        vectors = FittedVectors(**history, fit=_VECTOR_FIT.load(record["vector_fit"]))
        return FittedSeries(calendar, vectors, horizon)
    if "fit" in record:
        fitted = FittedFilter(**history, fit=_load_fit(record["fit"]))
        return FittedSeries(calendar, fitted, horizon)
    views = each(TRANSFORM).load(record["views"])
    members = tuple(MEMBER.load(own, transform=views[own["view"]]) for own in record["members"])
    ensemble = ENSEMBLE.load(record, members=members)
    return FittedSeries(calendar, FittedEnsemble(**history, ensemble=ensemble), horizon)


def _copula_of(estimate: CopulaEstimate | None = None, **rest: Any) -> Any:
    return EmpiricalCopula(**rest) if estimate is None else EllipticalCopula(estimate, **rest)


# The state of a copula's filter is left out, since it follows from the scores.
_COPULA_ESTIMATE = Record(
    CopulaEstimate,
    "coef target errors loglik shrinkage converged",
    coef=Record(CopulaCoefficients, "nu a b kappa d"),
)
PANEL_COPULA = Record(
    PanelCopula,
    "copula kind dynamic keys stamps columns signs n_estimated",
    copula=Record(_copula_of, "scores seed estimate?", scores=_ROWS, estimate=_COPULA_ESTIMATE),
)
