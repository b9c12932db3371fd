"""The saved format: the keys of each record, and the attribute that each key stands for.

A record is a dict of built-in containers and arrays. Only pandas' time types and users' own classes
are pickled as objects. Released keys never change, whatever becomes of the attributes.
"""

from typing import Any


class Record:
    """The keys that are spelt as their attribute, then ``key="attribute"`` for the others."""

    def __init__(self, keys: str, **renamed: str) -> None:
        self.attributes = {key: key for key in keys.split()} | renamed

    def save(self, instance: Any, **converted: Any) -> dict[str, Any]:
        """Return the record of an instance. `converted` replaces values, by key."""
        return {key: getattr(instance, name) for key, name in self.attributes.items()} | converted

    def load(self, record: dict[str, Any], **converted: Any) -> dict[str, Any]:
        """Return the arguments that rebuild the instance. `converted` replaces them, by name."""
        return {
            name: record[key] for key, name in self.attributes.items() if key in record
        } | converted


# A forecaster's state has its constructor's arguments, sktime's attributes, "format_version", and
# once fitted "_layout", "_failures", "_series" by key, "_pools" and, if it is joint, "_dependence".
# A series that was taken out of a panel also has its "_name".
LAYOUT = Record("index_names columns regressors sources")

# These three share the one record of a series. It also has a "fit" or, if it is automatic, the keys
# of ENSEMBLE and "views", a list of TRANSFORM. older_models.py lists the keys of formats 1 and 2.
SERIES = Record("horizon")
CALENDAR = Record("dtype stamps", spacing="frequency")
HISTORY = Record("data regressors end n_estimated seed", filler="fill_values")
# A candidate is a row of candidates_. The findings have the keys kind, support, zeros, seasons,
# seasons_tried, regressors, origins, horizon, loss, naive_loss, naive_period and since format 3
# ceiling, holidays, slopes, width_line and borrowed, or none.
ENSEMBLE = Record(
    "members candidates limits never_falls", whole="integer_valued", findings="search_summary"
)

FREQUENCY = Record("stride offset weekdays times by_row months day closed holidays")
# The view is a position among the series' "views". The calibration is a tuple, or None.
MEMBER = Record("fit weight share calibration candidate", view="transform", gate="hurdle")
CALIBRATION = Record("steps log_factor knots weights")
TRANSFORM = Record(
    "scale amounts effects origin unit support", usual="base_rate", excused="strict_from"
)
SCALES = {"gate": "hurdle"}  # the values of "scale" that have another name in the code
# The effects have lists of the next three, "spread", which is None or effects again, and
# "holidays", which is None or a tuple of days, kinds, names, days a row and values.
EFFECTS = Record("spread special_days holidays bound", cycles="patterns", curves="splines")
SPECIAL_DAYS = Record("period rule values")
SEASONAL_PATTERN = Record("period values width shift timetable")
SPLINE = Record("column knots values period window timetable", blend="index_weights")

# These two share one record. The coefficients are a dict by label.
FIT = Record("options converged", doubts="warnings")
MODEL = Record("spec coef initial")
OPTIONS = Record("fixed bounds start enforce_stability optimizer n_starts tol max_iter verbose")
# A built-in family is its name, a built-in link its name and arguments, and a season a tuple. The
# last five keys came with format 4. Without them a model has the textbook recursion.
SPEC = Record(
    "family links varying score_lags ar_lags scaling fisher initialization leverage trend seasons "
    "regressors exog_params joint limited fitted_starts first_observed long_gap restarts"
)
SEASON = Record("period harmonics autoregressive timetable clock")
TIMETABLE = Record("length starts rate")  # as a tuple, or None

# Since format 3, "_pools" is None or a record with a POOL for each group. Its effects are tuples of
# EFFECTS with one effect and a loading's sd, and its moments are a count, a mean and an sd.
POOLS = Record("levels by_group last_stamp")
POOL = Record(
    "n_series n_rows row_days scale effects adjusted searched weights coefficients "
    "slopes width_line"
)

PANEL_COPULA = Record("copula kind dynamic keys stamps columns signs n_estimated")
COPULA = Record("scores seed")  # a t or normal copula also has "estimate"
COPULA_ESTIMATE = Record("coef target errors loglik shrinkage converged")
COPULA_COEFFICIENTS = Record("nu a b kappa d")
