"""The joint forecaster, as its users meet it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import special, stats
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning, JointGASForecaster

WEIGHTS = [0.5, 0.3, -0.2]


def static(family="normal", **options):
    return GASForecaster(family, 0, 0, **{"n_paths": 4000, "random_state": 0, **options})


def returns(rows=400, columns="abc", seed=0):
    """Return columns with a correlation of 0.6 that drifts, on business days."""
    rng = np.random.default_rng(seed)
    share = 0.6 + 0.3 * np.sin(np.arange(rows) / 30)[:, None]
    values = np.sqrt(share) * rng.normal(size=(rows, 1))
    values = values + np.sqrt(1 - share) * rng.normal(size=(rows, len(columns)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows, name="day"), [*columns])


def long_form(wide):
    return wide.rename_axis(columns="name").stack().dropna().swaplevel().sort_index().to_frame("y")


def scenario_sums(model, fh, weights=None, **options):
    paths = model.simulate(fh, **options)
    names = paths.columns.unique(0)
    return sum(
        w * paths[name].to_numpy()
        for name, w in zip(names, weights or [1] * len(names), strict=True)
    )


@pytest.fixture(scope="module")
def y():
    return returns(440)


@pytest.fixture(scope="module")
def margins():
    return GASForecaster("t", time_varying_params=["sigma2"], n_paths=2000, random_state=3)


@pytest.fixture(scope="module")
def joint(y, margins):
    return JointGASForecaster(margins, random_state=0).fit(y[:400])


@pytest.fixture(scope="module")
def hierarchy():
    rng = np.random.default_rng(1)
    months = pd.period_range("2020-01", periods=30, freq="M")
    index = pd.MultiIndex.from_product(
        [["N", "S"], range(20), months], names=["state", "shop", "month"]
    )
    values = rng.normal(size=30) + rng.normal(size=(2, 1, 30)) + rng.normal(10, size=(2, 20, 30))
    return pd.DataFrame({"sales": values.ravel()}, index)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([JointGASForecaster])
def test_sktime_checks(obj, test_name):
    np.random.seed(0)  # noqa: NPY002 - sktime draws its test data from the global generator
    results = check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)
    assert set(results.values()) <= {"PASSED"}


def test_each_series_keeps_its_own_forecasts(joint, margins, y):
    alone = margins.clone().fit(y[:400])
    for method in ("predict", "predict_quantiles", "predict_var", "value_at_risk", "predict_table"):
        assert_frame_equal(getattr(joint, method)([1, 4]), getattr(alone, method)([1, 4]))
    assert_frame_equal(joint.rolling_forecast(y[:405]), alone.rolling_forecast(y[:405]))
    ours, theirs = joint.simulate([1, 2, 3]), alone.simulate([1, 2, 3])
    assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
    assert_array_equal(np.sort(ours["b"]), np.sort(theirs["b"]))
    assert joint.get_series("b").coef_.equals(alone.get_series("b").coef_)


def test_the_default_wraps_the_automatic_forecaster_and_a_seed_fixes_it():
    first, second = (JointGASForecaster(random_state=1).fit(returns(60, "ab")) for _ in range(2))
    assert isinstance(first.forecaster_, AutoGASForecaster) and first.forecaster is None
    assert_frame_equal(first.predict_totals(2), second.predict_totals(2))


def test_a_normal_portfolio_has_its_textbook_risk(y):
    model = JointGASForecaster(static(n_paths=50_000), copula="normal", dynamic=False).fit(y)
    exposure = np.array(WEIGHTS) * np.sqrt(model.predict_var(1).to_numpy()[0])
    sd = np.sqrt(exposure @ model.predict_correlation(1).to_numpy() @ exposure)
    mean, z = model.predict(1).to_numpy()[0] @ WEIGHTS, special.ndtri(0.05)
    assert sd == pytest.approx((y @ WEIGHTS).std(), rel=0.03)
    risk = model.value_at_risk([1, 4], cumulative=True, weights=WEIGHTS)["portfolio", 0.05]
    assert_allclose(risk, [mean + z * sd, 4 * mean + 2 * z * sd], rtol=0.03)
    shortfall = model.expected_shortfall(1, weights=WEIGHTS).to_numpy()
    assert_allclose(shortfall, mean - sd * stats.norm.pdf(z) / 0.05, rtol=0.03)


def test_totals_are_sums_of_the_scenarios(joint):
    draws = scenario_sums(joint, 3, WEIGHTS)
    totals = joint.predict_totals(3, weights=WEIGHTS, alpha=[0.1, 0.9])
    assert list(totals.columns) == [0.1, 0.9] and totals.index.equals(joint.predict(3).index)
    assert_allclose(totals, np.quantile(draws, [0.1, 0.9], axis=1).T)
    named = dict(zip("cba", WEIGHTS[::-1], strict=True))
    summed = joint.predict_totals([3], weights=named, alpha=0.1, cumulative=True)
    assert_allclose(summed, np.quantile(draws.sum(axis=0), 0.1))


def test_a_single_scenario_is_still_joint(joint):
    assert_allclose(joint.simulate(3, n_paths=1)["b"], joint.simulate(3, n_paths=1000)["b"][[0]])


def test_a_hierarchy_with_more_series_than_rows_adds_up(hierarchy):
    model = JointGASForecaster(static(n_paths=1000)).fit(hierarchy)
    assert model.summary().facts["Copula"] == "empirical"
    paths = model.simulate(2)
    for by, kept in [
        (None, ["month"]),
        ("state", ["state", "month"]),
        (["shop"], ["shop", "month"]),
    ]:
        expected = paths.groupby(kept).sum().quantile([0.05, 0.5, 0.95], axis=1).T
        assert_frame_equal(model.predict_totals(2, by=by), expected)
    spread = paths.groupby("month").sum().std(axis=1)
    assert_allclose(spread, hierarchy.groupby("month").sum().std().iloc[0], rtol=0.15)
    with pytest.raises(ValueError, match="Did you mean 'state'"):
        model.predict_totals(1, by="states")
    with pytest.raises(ValueError, match="no density"):
        model.log_score(hierarchy)


def test_a_dense_correlation_is_refused_before_any_fit(hierarchy):
    unfittable = GASForecaster("bernoulli")
    with pytest.raises(ValueError, match=r"40 series and 30 rows.*copula='empirical'"):
        JointGASForecaster(unfittable, copula="t").fit(hierarchy)
    with pytest.raises(ValueError, match=r"501, above the limit.*copula='empirical'"):
        JointGASForecaster(unfittable, copula="normal").fit(returns(600, range(501)))


@pytest.mark.parametrize("moving, partial, empty", [(True, 38, 39), (False, 3, 5)])
def test_the_log_score_is_scipys_and_changes_nothing(joint, y, moving, partial, empty):
    """After a gap, only margins that do not move have the one-step forecast that `update` shows."""
    joint = joint if moving else JointGASForecaster(static("t"), random_state=0).fit(y[:400])
    before, new = dict(vars(joint)), y[400:].copy()
    new.iloc[partial, 0] = new.iloc[empty] = np.nan
    scores = joint.log_score(new)
    assert all(vars(joint)[name] is value for name, value in before.items())
    assert scores.index.equals(new.index) and np.isnan(scores.iloc[empty])
    moved = copy.deepcopy(joint).update(new, update_params=False)
    nu = joint.summary().coefficients.loc["nu", "estimate"]
    z = stats.t.ppf(moved.forecaster_.residuals("pit")[400:], nu)
    own = joint.rolling_forecast(new).groupby("day")["log_score"].sum()
    for row in (0, partial, 37 if moving else 39):
        seen, R = ~np.isnan(z[row]), moved.filtered_correlation_.loc[new.index[row]].to_numpy()
        both = stats.multivariate_t(shape=R[np.ix_(seen, seen)], df=nu).logpdf(z[row, seen])
        expected = own.iloc[row] + both - stats.t.logpdf(z[row, seen], nu).sum()
        assert scores.iloc[row] == pytest.approx(expected, abs=1e-7)
    assert_allclose(joint.log_score(pd.concat([y[:400], new[:10]])), scores[:10])


def test_updates_filter_on_however_the_rows_arrive(joint, y):
    whole = copy.deepcopy(joint).update(y[400:], update_params=False)
    batched = copy.deepcopy(joint).update(3 * y[395:420], update_params=False)
    for rows in (y[390:410], y[410:411], y[405:]):
        batched.update(rows, update_params=False)
    assert_frame_equal(batched.filtered_correlation_, whole.filtered_correlation_)
    assert_frame_equal(batched.predict_totals(2), whole.predict_totals(2))
    assert_allclose(whole.filtered_correlation_.loc[y.index[400]], joint.predict_correlation(1))
    assert whole.summary().coefficients.equals(joint.summary().coefficients)
    assert not whole.update(y[439:]).summary().coefficients.equals(joint.summary().coefficients)


def test_the_correlation_follows_the_data_only_if_dynamic(joint, margins, y):
    path = joint.filtered_correlation_.xs("a", level=1)["b"]
    assert np.corrcoef(path, np.sin(np.arange(400) / 30))[0, 1] > 0.5
    constant = JointGASForecaster(margins, dynamic=False).fit(y[:400])
    assert np.ptp(constant.filtered_correlation_.xs("a", level=1)["b"]) == 0
    assert list(constant.summary().coefficients.index) == ["nu"]


def test_a_failed_update_changes_nothing():
    model = JointGASForecaster(static("lognormal")).fit(np.exp(returns(50)))
    before = model.predict_totals(1)
    with pytest.raises(ValueError, match="Series"):
        model.update(returns(55)[50:], update_params=False)
    assert_frame_equal(model.predict_totals(1), before)


@pytest.mark.parametrize("refit_every", [None, 2])
def test_a_rolling_portfolio_is_a_loop_of_updates(joint, y, refit_every):
    new = y[400:405].copy()
    new.iloc[2, 1] = np.nan
    table = joint.rolling_forecast(
        new, fh=[1, 3], alpha=0.05, refit_every=refit_every, weights=WEIGHTS
    )
    assert list(table.columns) == [*joint.get_series("a").rolling_forecast(new["a"], alpha=0.05)]
    assert table["step"].tolist() == [1, 3, 1, 3, 1, 3, 1, 1]
    assert_allclose(table["outcome"], (new @ WEIGHTS)[table["day"]])
    model = copy.deepcopy(joint)
    for done, (cutoff, rows) in enumerate(table.groupby("cutoff"), 1):
        fh = rows["step"].tolist()
        assert cutoff == model.cutoff[0]
        assert_allclose(rows[["q0.05"]], model.value_at_risk(fh, weights=WEIGHTS))
        assert_allclose(rows[["es0.05"]], model.expected_shortfall(fh, weights=WEIGHTS))
        model.update(new[done - 1 : done], update_params=bool(refit_every) and done % 2 == 0)


def test_one_pass_gives_the_same_portfolio_and_never_looks_ahead(margins, y):
    data = y.assign(mirror=-y["a"])
    data.iloc[403, 1] = np.nan
    model = JointGASForecaster(margins.clone().set_params(n_paths=40_000), random_state=0).fit(
        data[:400]
    )
    options = {"weights": [*WEIGHTS, -0.4], "refit_every": 3, "alpha": [0.05, 0.5]}
    quick = model.rolling_forecast(data[:407], **options)
    slow = model.rolling_forecast(data[:407], fh=2, **options).query("step == 1")
    assert_frame_equal(quick, slow.reset_index(drop=True), rtol=0.03, atol=0.02)
    data.iloc[404] *= 5
    other = model.rolling_forecast(data[:407], **options)["q0.05"]
    assert_allclose(other[:5], quick["q0.05"][:5])
    assert other[5] != quick["q0.05"][5]


def test_renumbered_rows_are_not_taken_for_old_ones():
    data = returns(130).reset_index(drop=True)
    model = JointGASForecaster(static()).fit(data[:50])
    with pytest.raises(ValueError, match="differs from the fitted series"):
        model.rolling_forecast(data[50:].reset_index(drop=True), weights=1)


def test_a_new_series_joins_the_copula(y):
    model = JointGASForecaster(static()).fit(y[["a", "b"]][:200])
    with pytest.warns(GASWarning, match="estimated again"):
        model.update(y[200:], update_params=False)
    assert model.predict_correlation(1).droplevel(0).loc["c", "a"] > 0.3


def test_a_rolling_portfolio_steps_over_absent_periods():
    data = returns(66).reset_index(drop=True)
    model = JointGASForecaster(static(n_paths=1000)).fit(data[:60])
    table = model.rolling_forecast(data.drop(index=[62, 63]), fh=2, weights=1)
    assert table[["time", "step"]].to_numpy().tolist() == [
        [60, 1], [61, 2], [61, 1], [64, 2], [64, 1], [65, 2], [65, 1]
    ]  # fmt: skip


@pytest.mark.parametrize("copula", ["t", "empirical"])
def test_sparse_counts_add_up_to_the_spread_of_their_total(copula):
    latent = returns(1200, "abcdef")
    counts = pd.DataFrame(
        stats.poisson.ppf(special.ndtr(latent), 0.2), latent.index, latent.columns
    )
    model = JointGASForecaster(static("poisson", n_paths=20_000), copula=copula, dynamic=False)
    assert scenario_sums(model.fit(counts), 1).std() == pytest.approx(
        counts.sum(axis=1).std(), rel=0.08
    )
    assert (model.predict_totals(2) % 1 == 0).all(axis=None)


def test_the_probabilities_of_counts_sum_to_one():
    data = (returns(200, "ab") > 0.5).astype(float).reset_index(drop=True)
    model = JointGASForecaster(static("bernoulli")).fit(data)
    rows = [pd.DataFrame([[a, b]], [200], ["a", "b"]) for a in (0, 1) for b in (0, 1)]
    probabilities = np.exp([model.log_score(row).iloc[0] for row in rows])
    assert probabilities.sum() == pytest.approx(1, abs=0.005)
    assert probabilities[3] == pytest.approx(np.mean(scenario_sums(model, 1) == 2), abs=0.02)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("copula", ["t", "empirical"])
def test_late_starts_and_holidays_line_up_by_date(copula):
    wide = returns(500)
    wide.iloc[:250, 0] = wide.iloc[7::23, 1] = wide.iloc[11::19, 2] = np.nan
    model = JointGASForecaster(static(), copula=copula, dynamic=False).fit(long_form(wide))
    assert_allclose(np.corrcoef(model.simulate(1)), wide.corr(), atol=0.08)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
def test_series_that_end_early_are_forecast_on_to_the_same_dates():
    wide = returns(300)
    wide.iloc[-2:, :2] = np.nan
    model = JointGASForecaster(static(), dynamic=False).fit(long_form(wide))
    paths, day = model.simulate(3), wide.index[-1] + pd.offsets.BDay()
    assert np.corrcoef(paths.xs(day, level="day")).min() > 0.4
    assert abs(np.corrcoef(paths.loc["a"].iloc[1], paths.loc["c"].iloc[0])[0, 1]) < 0.08
    total = model.predict_totals(1, alpha=0.9)
    assert total.loc[day, 0.9] == pytest.approx(paths.xs(day, level="day").sum().quantile(0.9))


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
def test_series_on_different_calendars_are_not_added_up():
    wide = returns(100, "ab").set_axis(pd.date_range("2020-01-01", periods=100, name="day"))
    wide["b"] = wide["b"][1::7]
    with pytest.raises(ValueError, match="one calendar"):
        JointGASForecaster(static()).fit(long_form(wide)).predict_totals(2)


@pytest.mark.parametrize("copula", ["t", "empirical"])
def test_a_repeated_column_moves_with_its_original(copula, y):
    data = y.assign(twin=y["a"], mirror=1 - 2 * y["b"])
    model = JointGASForecaster(static(), copula=copula, random_state=0).fit(data[:400])
    paths = model.simulate(2)
    assert np.corrcoef(paths["a"].iloc[1], paths["twin"].iloc[1])[0, 1] > 0.99
    assert np.corrcoef(paths["b"].iloc[0], paths["mirror"].iloc[0])[0, 1] < -0.99
    assert model.predict_correlation(1).droplevel(0).loc["mirror", "b"] == -1
    assert "twin repeats a" in " ".join(model.summary().notes).replace("'", "")
    if copula == "t":
        with pytest.warns(GASWarning, match="left out of the score"):
            scores = model.log_score(data)
        assert_allclose(scores, model.clone().fit(y[:400]).log_score(y))
    with pytest.warns(GASWarning, match="no longer repeat"):
        model.update(data[400:].assign(twin=y["c"]), update_params=False)
    assert model.predict_correlation(1).droplevel(0).loc["twin", "a"] < 0.99


def test_a_repeat_with_gaps_of_its_own_is_nearly_one(y):
    data = y.assign(twin=y["a"].where(np.arange(440) % 9 > 0))
    model = JointGASForecaster(static()).fit(data[:400])
    assert model.predict_correlation(1).droplevel(0).loc["twin", "a"] > 0.99
    assert np.isfinite(model.log_score(data)).all()


def test_regressors_reach_every_series(y):
    X = pd.DataFrame({"x": np.arange(440) % 2.0}, y.index)
    data = y.add(10 * X["x"], axis=0)
    model = JointGASForecaster(static(exog_params=["mu"])).fit(data[:400], X[:400])
    assert_allclose(model.predict_totals(2, X[400:])[0.5], [0, 30], atol=0.7)
    assert model.log_score(data, X).mean() > -5
    assert_allclose(model.rolling_forecast(data[:402], X, weights=1)["mean"], [0, 30], atol=0.7)
    assert 0 < model.predict_correlation(1).iloc[0, 1] < 0.95


def test_a_shortfall_that_does_not_exist_is_infinite():
    data = np.exp(returns(100, "ab"))
    model = JointGASForecaster(
        static("burr", fixed={"omega[power]": 0.0, "omega[tail]": -0.3})
    ).fit(data)
    with pytest.warns(GASWarning, match="does not exist"):
        tails = model.expected_shortfall(1, alpha=[0.05, 0.95], weights=[-1, -1]).to_numpy()[0]
    assert tails[0] == -np.inf and np.isfinite(tails[1])


def test_totals_warn_of_series_that_were_skipped():
    data = np.exp(returns(60)).assign(bad=-1.0)
    with pytest.warns(GASWarning, match="Skipped"):
        model = JointGASForecaster(static("lognormal", on_error="skip")).fit(data)
    assert list(model.failures_) == ["bad"]
    with pytest.warns(GASWarning, match="leave out the series that failed"):
        model.predict_totals(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 2]}, "there are 3 series"),
        ({"weights": {"a": 1, "z": 1}}, "not fitted: z"),
        ({"weights": [1, np.nan, 1]}, "finite numbers"),
        ({"weights": "equal"}, "finite numbers"),
        ({"weights": pd.Series(1, [*"abca"])}, "twice"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"by": "state"}, "Unknown index level"),
        ({"fh": [0, 1]}, "after the cutoff"),
    ],
)
def test_bad_requests_name_their_cause(joint, arguments, message):
    with pytest.raises(ValueError, match=message):
        joint.predict_totals(**{"fh": 1, **arguments})


def test_series_that_the_weights_leave_out_count_as_nothing(joint):
    with pytest.warns(GASWarning, match="does not name b, c"):
        only = joint.predict_totals(2, weights={"a": 1})
    assert_allclose(only, joint.predict_totals(2, by="variable").loc["a"])


def test_bad_arguments_name_their_cause(y):
    with pytest.raises(TypeError, match="must be a GASForecaster"):
        JointGASForecaster(NaiveForecaster()).fit(y)
    with pytest.raises(ValueError, match="Did you mean 'empirical'"):
        JointGASForecaster(copula="empiric").fit(y)


@pytest.mark.parametrize("copula", ["t", "empirical"])
def test_it_saves_as_plain_data_and_loads(copula, margins, y):
    model = JointGASForecaster(margins, copula=copula).fit(y[:400])
    saved = pickle.dumps(model.update(y[400:420], update_params=False))
    assert b"sktime_gas.engine" not in saved and b"sktime_gas.portfolio" not in saved
    loaded = pickle.loads(saved)
    assert repr(loaded.summary()) == repr(model.summary())
    for each in (loaded, model):
        each.update(y[420:], update_params=False)
    assert_frame_equal(loaded.simulate(2), model.simulate(2))


@pytest.mark.filterwarnings("ignore")
def test_a_grid_search_reaches_the_wrapped_forecaster():
    data = returns(80, "ab").cumsum().reset_index(drop=True)
    model = JointGASForecaster(GASForecaster(time_varying_params=["mu"]))
    grid = {"forecaster__score_lags": [0, 1]}
    search = ForecastingGridSearchCV(model, SingleWindowSplitter(fh=[1, 2]), grid).fit(data)
    assert search.cv_results_.filter(like="mean_test").iloc[:, 0].nunique() == 2
    assert search.best_forecaster_.predict_totals(1).shape == (1, 3)


@pytest.mark.parametrize("columns", [["$a^$", "<b>"], "abcde"])
def test_the_plot_and_the_summary_keep_names_as_text(columns):
    pyplot, data = pytest.importorskip("matplotlib.pyplot"), returns(80, columns)
    model = JointGASForecaster(static()).fit(data.assign(**{"<i>": data.iloc[:, 0]}))
    figure = model.plot_correlation()
    figure.canvas.draw()
    assert len(figure.axes[0].lines[0].get_ydata()) == 80
    assert_allclose(figure.axes[1].images[0].get_array(), model.predict_correlation(1))
    pyplot.close(figure)
    assert "&lt;i&gt;" in model.summary()._repr_html_()


def test_the_fan_chart_is_that_of_the_weighted_total():
    days = pd.date_range("2024-01-01", periods=200)
    y = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (200, 2)), days, ["a", "b"])
    model = JointGASForecaster(GASForecaster("normal", 0, 0), random_state=0).fit(y)
    [axes] = model.plot_forecast([1, 2, 3], weights=[2, -1], n_history=10).axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    np.testing.assert_allclose(lines["History"], (2 * y["a"] - y["b"])[-10:])
    medians = model.predict_totals([1, 2, 3], weights=[2, -1], alpha=0.5)
    np.testing.assert_allclose(lines["Median"], medians[0.5])
    with pytest.raises(ValueError, match="y_true must hold the one series"):
        model.plot_forecast(3, y_true=y.unstack())
