"""What two methods of one fitted forecaster must agree on, for the stress sweep."""

import copy
import pickle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.base import load

from sktime_gas import JointGASForecaster, forecast_table, score_forecasts

LEVELS = [0.01, 0.25, 0.5, 0.75, 0.99]


class Fault(Exception):
    """Something that the product got wrong without saying so."""


class Fitted(NamedTuple):
    """A forecaster, its data, and its quantiles at `LEVELS` with a row for each series and step."""

    model: Any
    y: Any
    X: Any
    steps: list[int]
    quantiles: np.ndarray

    @property
    def is_joint(self):
        return isinstance(self.model, JointGASForecaster)

    def ask(self, method, *arguments):
        return getattr(self.model, method)(self.steps, self.X, *arguments)


def require(condition, fault):
    if not np.all(condition):
        raise Fault(fault)


def require_equal(one, other, what, size=0.0):
    one, other = (np.asarray(values, dtype=float).ravel() for values in (one, other))
    close = np.isclose(one, other, rtol=1e-7, atol=1e-9 * size, equal_nan=True)
    require(one.shape == other.shape and close, f"{what} disagree")


def quantiles_of(model, steps, X):
    return model.predict_quantiles(steps, X, LEVELS).to_numpy()


def scenarios(case):
    paths, quantiles = case.ask("simulate").to_numpy()[..., None], case.quantiles[:, None]
    alive, slack = np.isfinite(paths).sum(axis=1), 1e-9 * np.abs(quantiles)
    below = (paths < quantiles - slack).sum(axis=1) / alive
    reached = (paths <= quantiles + slack).sum(axis=1) / alive
    require((below - 0.12 <= LEVELS) & (reached + 0.12 >= LEVELS), "quantiles and paths disagree")


def distribution(case):
    forecast, median = case.ask("predict_proba"), case.quantiles[:, [2]]
    gap = 1e-9 * np.abs(median) + 1e-290
    below, reached = (forecast.cdf(median + side * gap).to_numpy() for side in (-1, 1))
    require((below <= 0.62) & (reached >= 0.38), "quantiles and the cdf disagree")
    require_equal(forecast.ppf(0.5), median, "quantiles and ppf", np.ptp(case.quantiles[:, 1:4]))
    require_equal(forecast.var(), case.ask("predict_var"), "the two variances")


def table_and_point(case):
    table = case.ask("predict_table", LEVELS)
    size = np.ptp(case.quantiles[:, 1:4])
    require_equal(table.iloc[:, -len(LEVELS) :], case.quantiles, "quantiles and the table", size)
    point = np.ravel(case.ask("predict"))
    require(np.isfinite(point), "quiet NaN")
    either = [np.isclose(point, table[name], 1e-7, 1e-9 * size) for name in ("mean", "q0.5")]
    require(np.any(either, axis=0), "the point is neither the mean nor the median")


def intervals_and_risk(case):
    require_equal(case.ask("predict_interval", 0.5), case.quantiles[:, [1, 3]], "the intervals")
    require_equal(case.ask("value_at_risk", 0.01), case.quantiles[:, 0], "value at risk")
    shortfall = case.ask("expected_shortfall", 0.25).to_numpy().ravel()
    slack = 1e-6 * (np.abs(case.quantiles[:, 1]) + np.ptp(case.quantiles, axis=1))
    require(shortfall <= case.quantiles[:, 1] + slack, "the shortfall is above its quantile")


def parts(case):
    """Components add up to the forecast, and joint totals are those of the scenarios."""
    if not case.is_joint:
        table = case.ask("predict_components")
        size = table.abs().max(axis=None)
        return require_equal(table.sum(axis=1), case.ask("predict"), "the parts and sum", size)
    sums = case.ask("simulate").groupby(level=-1).sum().to_numpy()
    totals = case.model.predict_totals(case.steps, case.X, alpha=0.5).to_numpy()
    if sums.shape[0] == len(totals):  # else some series end early
        low, high = np.quantile(sums, [0.49, 0.51], axis=1, keepdims=True)
        slack = 1e-9 * np.abs(totals)
        require((low - slack <= totals) & (totals <= high + slack), "totals and paths disagree")


def saving(case):
    for again in pickle.loads(pickle.dumps(case.model)), load(case.model.save()):
        require(quantiles_of(again, case.steps, case.X) == case.quantiles, "loading changes it")


def fewer_steps_or_series(case):
    last = case.quantiles[len(case.steps) - 1 :: len(case.steps)]
    require_equal(quantiles_of(case.model, case.steps[-1:], case.X), last, "two horizons")
    if case.y.index.nlevels > 1:
        X, y = None if case.X is None else case.X.loc[0], case.y.loc[0]
        own = quantiles_of(case.model.get_series(0), case.steps, X)
        require_equal(own, case.quantiles[: len(own)], "a series and its panel")
        again = case.model.get_series(0).update(y[-1:], X, update_params=False)
        size = np.ptp(own[:, 1:4])
        require_equal(quantiles_of(again, case.steps, X), own, "a series updated alone", size)


def replaying(case):
    """Go back, then forward row by row, which must retrace the same filter."""
    times = case.y.index.get_level_values(-1)
    if len(times.unique()) < 8:
        return
    model = copy.deepcopy(case.model)
    for time in times.unique()[-4:]:
        model.update(case.y[times == time], case.X, update_params=False)
    size = np.ptp(case.quantiles[:, 1:4])
    require_equal(quantiles_of(model, case.steps, case.X), case.quantiles, "two updates", size)


def week_after_week(case):
    """Correct an old row of one series and undo that, then let the others move on without it."""
    if case.y.index.nlevels == 1 or len(own := case.y.loc[[0]].dropna()) < 8:
        return
    model, cutoff = copy.deepcopy(case.model), case.model.cutoff
    for row in own[4:5] * np.nan, own[4:5]:
        model.update(row, case.X, update_params=False)
        require(model.cutoff == cutoff, "a correction moves the cutoff")
    size = np.ptp(case.quantiles[:, 1:4])
    if not hasattr(
        getattr(model, "forecaster", model), "pool"
    ):  # a search may drop models for good
        require_equal(quantiles_of(model, case.steps, case.X), case.quantiles, "a correction", size)
    labels = model.predict_quantiles([1], case.X, 0.5).index[1:]
    model.update(pd.DataFrame(np.nan, labels, case.y.columns), case.X, update_params=False)
    forecast = model.predict_quantiles([1], case.X, LEVELS)
    require(np.isfinite(forecast), "quiet NaN")


def backtest_report(case):
    """Roll over the last rows, by steps or by totals, and score that."""
    if case.y.index.nlevels > 1 or case.y[:-6].count() < 30 or case.y[-6:].isna().any():
        return
    model = case.model.clone().fit(case.y[:-6], case.X)
    table = model.rolling_forecast(case.y[-6:], case.X, 3, every=2, cumulative=len(case.y) > 60)
    require(table["pit"].between(0, 1), "a PIT outside its range")
    require(score_forecasts(table, by="step")["crps"] >= 0, "a backtest with no loss")


def rolling(case):
    """Fail an update, then roll one row on, which must give step 1."""
    step = case.quantiles[case.steps.index(1) :: len(case.steps)]
    labels = case.model.predict_quantiles(1, case.X, 0.5).index
    last = case.y.groupby(level=0).tail(1) if labels.nlevels > 1 else case.y[-1:]
    blank = last.set_axis(labels) * np.nan
    try:
        case.model.update(blank.fillna(np.inf), case.X)
    except ValueError:
        require(quantiles_of(case.model, case.steps, case.X) == case.quantiles, "a failed update")
    table = case.model.rolling_forecast(blank, case.X, alpha=LEVELS)
    require_equal(table.filter(regex="^q"), step, "rolling and plain forecasts", np.ptp(step))


def without_models(case):
    """`forecast_table` gives the numbers of a fit to the same rows."""
    observed = case.y.groupby(level=0).tail(1) if case.y.index.nlevels > 1 else case.y[-1:]
    if case.is_joint or case.X is not None or observed.isna().any(axis=None):
        return
    keys = ["key"] * (case.y.index.nlevels - 1)
    y = pd.DataFrame(case.y).set_axis(["y"], axis=1).rename_axis([*keys, "time"])
    table = y.reset_index().sample(frac=1, random_state=0)
    ours = forecast_table(case.model, table, time="time", target="y", keys=keys, fh=3)
    theirs = case.model.clone().fit(y, fh=3).predict_table()
    require_equal(ours.iloc[:, -4:], theirs.iloc[:, -4:], "forecast_table and predict_table")


def reports(case):
    one = case.model.get_series(0) if case.y.index.nlevels > 1 else case.model
    pit = one.residuals("pit").dropna()
    require(pit.between(0, 1), "a PIT outside its range")
    if hasattr(one, "smoothed_params"):
        require(one.smoothed_params().notna(), "quiet NaN")
    for model in [one, case.model][: 1 + case.is_joint]:
        require("nan" not in repr(model.summary()).split(), "NaN in the summary")


BY_TURNS = [
    distribution,
    table_and_point,
    intervals_and_risk,
    parts,
    saving,
    fewer_steps_or_series,
    replaying,
    rolling,
    without_models,
    reports,
    week_after_week,
    backtest_report,
]
