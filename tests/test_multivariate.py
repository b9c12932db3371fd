"""Shares, counts by category and rankings."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from sktime_gas import GASWarning, MultivariateGASForecaster, compare_models
from sktime_gas.engine.jit.limiter import damped
from sktime_gas.engine.limits import MAX_PARTS
from sktime_gas.engine.multivariate.vector_objective import VectorObjective

pytestmark = [
    pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
RNG, ROWS, PARTS = np.random.default_rng(0), 160, list("abcd")
MONTHS = pd.period_range("2010-01", periods=ROWS + 6, freq="M")
PRICE = pd.DataFrame(RNG.normal(3, 0.3, (ROWS + 6, 4)), MONTHS, PARTS)
HEAT = pd.Series(RNG.normal(size=ROWS + 6), MONTHS)
X = pd.concat({"price": PRICE, "heat": HEAT.to_frame("")}, axis=1)
DRIFT = np.sin(np.arange(ROWS + 6)[:, None] / 12 + np.arange(4))
STRENGTHS = (DRIFT - PRICE + np.outer(HEAT, [0.3, 0, 0, -0.3]) + [1, 0, 0, -1])[:ROWS]
SHARES = pd.DataFrame(
    [RNG.dirichlet(80 * p) for p in special.softmax(STRENGTHS, axis=1)], MONTHS[:ROWS], PARTS
)
DATA = {
    "dirichlet": 100 * SHARES,
    "multinomial": 0 * SHARES + RNG.multinomial(RNG.integers(20, 300, ROWS), SHARES),
    "plackett_luce": (STRENGTHS + RNG.gumbel(size=(ROWS, 4))).rank(axis=1, ascending=False),
}
TOTALS = {"dirichlet": 100, "multinomial": 1, "plackett_luce": 10}
FAMILIES = pytest.mark.parametrize("family", DATA)


def new(*arguments, **options):
    return MultivariateGASForecaster(*arguments, **{"random_state": 0, "n_paths": 500} | options)


def constant(family, strengths, precision=None):
    fixed = {f"omega[{k}]": f for k, f in enumerate(strengths)}
    return new(
        family, 0, 0, fixed=fixed | ({"omega[precision]": np.log(precision)} if precision else {})
    )


@given(
    seed=st.integers(0, 999),
    precision=st.sampled_from([0.8, 9.0, 400.0, 3e4]),
    parts=st.integers(2, 6),
)
def test_densities_match_scipy(seed, precision, parts):
    rng = np.random.default_rng(seed)
    f, shares = rng.normal(size=parts), rng.dirichlet(np.ones(parts), 3)
    a, counts = precision * special.softmax(f), rng.multinomial([1, 30, 5000], shares)
    found = constant("dirichlet", f, precision).fit(pd.DataFrame(shares)).loglik_
    assert found == pytest.approx(stats.dirichlet(a).logpdf(shares.T).sum(), rel=1e-9)
    found = constant("multinomial", f, precision).fit(pd.DataFrame(counts)).loglik_
    expected = stats.dirichlet_multinomial(a, counts.sum(axis=1)).logpmf(counts).sum()
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_ranking_has_the_chance_of_all_the_orders_that_agree_with_it():
    w = np.array([3.0, 1.0, 2.0, 0.5])
    orders = list(itertools.permutations(range(4)))
    chances = np.array([np.prod(w[[*o]] / w[[*o]][::-1].cumsum()[::-1]) for o in orders])
    ranks = np.argsort(orders, axis=1) + 1
    for row, agrees in (
        ([2, 1, 4, 3], (ranks == [2, 1, 4, 3]).all(axis=1)),
        ([9, 1, 9, 9], ranks[:, 1] == 1),
        ([np.nan, 2, np.nan, 1], ranks[:, 3] < ranks[:, 1]),
    ):
        model = constant("plackett_luce", np.log(w)).fit(pd.DataFrame([row]))
        assert np.exp(model.loglik_) == pytest.approx(chances[agrees].sum())
    assert_allclose(model.predict([1]).iloc[0], chances @ ranks)
    places = model.set_params(n_paths=40_000).fit(pd.DataFrame([row])).predict_places([1])
    expected = [chances[ranks[:, k] == place].sum() for k in range(4) for place in range(1, 5)]
    assert_allclose(places.iloc[0], expected, atol=0.01)


@pytest.mark.parametrize("scaling", [0, 0.5, 1])
def test_the_recursion_of_shares(scaling):
    omega, y = np.array([0.1, 0.0, 0.0, -0.1]), SHARES.copy()
    y.iloc[5], y.iloc[9] = np.nan, [1e-4, 1e-4, 1e-4, 1 - 3e-4]
    loading = 0.6 * 30.0 ** (scaling - 1)
    fixed = {f"omega[{part}]": value for part, value in zip(PARTS, omega, strict=True)}
    fixed |= {
        "A1": loading,
        "B1": 0.7,
        "B2": 0.1,
        "beta[price]": -1.0,
        "omega[precision]": np.log(80),
    }
    model = new("dirichlet", 1, 2, scaling, fixed=fixed, initialization="unconditional")
    g, step, expected = [omega / 0.2] * 2, 0.0, []
    for row, price in zip(y.to_numpy(), PRICE.to_numpy(), strict=False):
        g.append(omega + 0.7 * g[-1] + 0.1 * g[-2] + step)
        expected.append(p := special.softmax(g[-1] - price))
        errors = np.log(row) - special.digamma(80 * p)
        information = (80 * p) ** 2 * special.polygamma(1, 80 * p)
        step = np.nan_to_num(loading * 80 * p * (errors - p @ errors) / information**scaling)
        large = np.abs(step) > np.log(4)
        step[large] = np.sign(step[large]) * damped(np.abs(step[large]))
    assert_allclose(model.fit(y, X[["price"]]).filtered_params_, expected, rtol=1e-7)


@FAMILIES
@pytest.mark.parametrize(
    "options",
    [
        {"scaling": 1, "exog_mode": "joint", "ar_lags": [1, 3]},
        {"scaling": 0.5, "trend": "damped", "sp": [4, 9.5], "harmonics": [2, 1]},
        {"scaling": 0, "score_lags": 2, "sp": 3, "initialization": "static"},
    ],
)
def test_gradient_matches_finite_differences(family, options):
    y = DATA[family][:60].copy()
    y.iloc[3], y.iloc[20:27], y.iloc[40, 1] = np.nan, np.nan, np.nan
    fitted = new(family, **options).fit(y, X)._only("").vectors
    model = fitted.fit.model
    coef = np.where([label.startswith("A1") for label in model.structure.labels], 0.5, model.coef)
    objective = VectorObjective(
        replace(model, coef=coef), fitted.fit.free, fitted.targets(), fitted.arrays()[1]
    )
    point = objective.locate(coef)
    point[model.structure.labels.index("A1")] = 0.8  # so that some steps are damped
    steps = 1e-6 * np.eye(len(point))[objective.free]
    objective.largest_root, evaluate_at = np.inf, objective.value_and_gradient
    changes = np.array([evaluate_at(point + h)[0] - evaluate_at(point - h)[0] for h in steps])
    assert_allclose(evaluate_at(point)[1][objective.free], changes / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kind, cov_type", [("hessian", "nonrobust"), ("sandwich", "HC0")])
def test_one_hot_rows_are_a_multinomial_logit(kind, cov_type):
    winner = DATA["plackett_luce"] == 1
    logit = sm.MNLogit(winner.to_numpy().argmax(axis=1), sm.add_constant(HEAT[:ROWS].to_numpy()))
    logit = logit.fit(disp=False, cov_type=cov_type)
    model = new("multinomial", 0, 0, fixed={"omega[a]": 0, "beta[a,heat]": 0})
    model.fit(winner, HEAT.to_frame("heat"))
    labels = [label for k in "bcd" for label in (f"omega[{k}]", f"beta[{k},heat]")]
    assert (model.loglik_, model.aic_) == pytest.approx((logit.llf, logit.aic))
    assert_allclose(model.coef_[labels], logit.params.T.ravel(), atol=1e-3)
    assert_allclose(model.standard_errors(kind)[labels], logit.bse.T.ravel(), rtol=1e-3)


@FAMILIES
def test_effects_are_recovered_and_add_up_to_zero(family):
    model = new(family).fit(DATA[family], X)
    coef, errors = model.coef_, model.standard_errors()
    assert model.converged_ and abs(coef["beta[price]"] + 1) < 3 * errors["beta[price]"] < 1
    assert abs(coef["beta[a,heat]"] - 0.3) < 3 * errors["beta[a,heat]"]
    assert coef.filter(like="heat").sum() == pytest.approx(0, abs=1e-12)
    assert_allclose(model.standard_errors("opg"), errors, rtol=0.6)
    assert "beta[price]" in model.summary()._repr_html_()


def test_overdispersion_is_found_only_where_it_is():
    plain = pd.DataFrame(RNG.multinomial(200, [0.5, 0.3, 0.2], 300))
    model = new("multinomial", 0, 0).fit(plain)
    expected = stats.multinomial(200, plain.mean() / 200).logpmf(plain.to_numpy()).sum()
    assert model.loglik_ == pytest.approx(expected, abs=1.5) and model.coef_.iloc[-1] > np.log(1000)
    assert (
        30 < np.exp(new("multinomial").fit(DATA["multinomial"], X).coef_["omega[precision]"]) < 100
    )


@FAMILIES
def test_every_forecast_adds_up_and_comes_from_one_distribution(family):
    model, fh = new(family, n_paths=4000).fit(DATA[family], X), [-1, 1, 4]
    paths, means = model.simulate(fh, X), model.predict(fh, X)
    assert_allclose(paths.T.groupby(level="path").sum(), TOTALS[family])
    assert_allclose(means.sum(axis=1), TOTALS[family])
    quantiles, table = model.predict_quantiles(fh, X, [0.1, 0.9]), model.predict_table(fh, X)
    for part in PARTS:
        sd = paths[part].std(axis=1)
        assert (abs(paths[part].mean(axis=1) - means[part]) < 0.06 * sd).all()
        assert (paths[part].lt(quantiles[part, 0.9], axis=0).mean(axis=1) < 0.93).all()
        assert (paths[part].le(quantiles[part, 0.9], axis=0).mean(axis=1) > 0.87).all()
        assert_allclose(table.query("variable == @part")["mean"], means[part])
        assert_allclose(model.predict_var(fh, X)[part], sd**2, rtol=0.2)
    assert_allclose(model.predict_proba(fh, X).mean(), means)
    assert_allclose(model.predict([4], X), means[-1:])


@pytest.mark.parametrize("family", ["dirichlet", "plackett_luce"])
def test_a_path_is_what_the_filter_makes_of_it(family):
    model = new(family, 2, 1, sp=3, trend="level", exog_mode="joint", n_paths=1).fit(
        DATA[family], X
    )
    path, last = model.simulate(6, X).droplevel("path", axis=1), model.predict([6], X)
    assert_allclose(model.update(path[:5], X, update_params=False).predict([1], X), last)


def test_the_first_rows_take_the_shares_that_are_given_or_fitted():
    given = [[0.4, 0.3, 0.2, 0.1], [0.1, 0.2, 0.3, 0.4]]
    static = [new("dirichlet", 0, 0).fit(SHARES).predict(1).iloc[0]] * 2
    seasonal = [
        new("dirichlet", 0, 0).fit(SHARES[row::2].to_numpy()).predict(1)[0] for row in (0, 1)
    ]
    for start, expected in ((given, given), ("static", static), ("seasonal", seasonal)):
        model = new("dirichlet", 1, 2, initialization=start).fit(SHARES)
        assert_allclose(model.filtered_params_[:2], expected, atol=1e-4)


@FAMILIES
def test_the_seed_decides_the_scenarios(family):
    first, again, other = (
        new(family, random_state=seed).fit(DATA[family]).simulate(3) for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_an_argument_without_effect_is_named():
    with pytest.warns(GASWarning, match="harmonics has no effect"):
        new(harmonics=2).fit(SHARES)


def test_a_known_total_gives_counts():
    y = DATA["multinomial"]
    sizes = y.sum(axis=1).reindex(MONTHS).to_frame("n")
    sizes.iloc[ROWS:, 0] = [7, 0, 1000, 5, 5, 5.5]
    model = new("multinomial", known={"trials": "n"}).fit(y, sizes)
    assert model.loglik_ == pytest.approx(new("multinomial").fit(y).loglik_)
    assert_allclose(model.predict(3, sizes).sum(axis=1), [7, 0, 1000])
    assert (model.simulate(3, sizes).T.groupby(level="path").sum() == [7, 0, 1000]).all(axis=None)
    assert model.predict_quantiles([2], sizes).max(axis=None) == 0
    with pytest.raises(ValueError, match=f"5.5 at row {MONTHS[-1]}"):
        model.predict(6, sizes)
    with pytest.raises(ValueError, match="2010-01, which is not the sum"):
        model.fit(y, sizes + 1)


@FAMILIES
def test_updates_corrections_and_saving(family):
    y = DATA[family]
    model = pickle.loads(pickle.dumps(new(family, initialization="unconditional").fit(y[:120], X)))
    held = model.clone().set_params(fixed=dict(model.coef_)).fit(y, X)
    model.update(
        y[120:140].set_axis(MONTHS[120:140]).iloc[::-1].set_axis(MONTHS[120:140]), X, False
    )
    model.update(y[110:][PARTS[::-1]], X[140:], update_params=False)
    assert model.cutoff[0] == MONTHS[ROWS - 1] and model.n_obs_ == ROWS
    assert_allclose(model.filtered_params_, held.filtered_params_)
    assert model.update(y[-1:], X).loglik_ == pytest.approx(model.clone().fit(y, X).loglik_)


@pytest.mark.parametrize(
    "family, row, message",
    [
        ("dirichlet", [50, 20, 10, 5], "add up to 85"),
        ("dirichlet", [0, 0, 0, 0], "add up to 0"),
        ("dirichlet", [101, -1, 0, 0], "negative share -1"),
        ("multinomial", [3, 0.5, 1, 1], "0.5"),
        ("multinomial", [3, -3, 0, 0], "-3"),
        ("plackett_luce", [1, 1, 3, 4], "tie for rank 1"),
        ("plackett_luce", [0, 1, 2, 3], "has 0"),
        ("plackett_luce", [1, 2, np.inf, 3], "infinite"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(family, row, message):
    y = DATA[family].copy()
    y.loc["2022-07"] = row
    with pytest.raises(ValueError, match=f"{message}.*2022-07"):
        new(family).fit(y)
    model = new(family).fit(y[:140])
    with pytest.raises(ValueError, match=f"{message}.*2022-07"):
        model.update(y[140:], update_params=False)
    assert model.n_obs_ == 140


@pytest.mark.parametrize(
    "model, y, regressors, message",
    [
        (new(), SHARES["a"], None, "at least two parts"),
        (new(), pd.DataFrame(np.ones((3, MAX_PARTS + 1))), None, "above the limit"),
        (new("dirichlit"), SHARES, None, "Did you mean 'dirichlet'"),
        (new(), SHARES, X.swaplevel(axis=1), "has no part 'price'"),
        (new(fixed={"A1[a]": 0.1}), SHARES, None, "Choose from: .* A1, B1"),
        (new(initialization=[[0.5, 0.5]]), SHARES, None, r"shape \(1, 4\)"),
        (new("multinomial", known={"trials": "n"}), SHARES, None, "pass an X"),
    ],
)
def test_a_model_that_cannot_be_is_refused(model, y, regressors, message):
    with pytest.raises(ValueError, match=message):
        model.fit(y, regressors)


def test_rounded_shares_forecast_as_the_exact_ones_do():
    exact, rounded = (
        new().fit(y, X).predict([1, 3], X) for y in (100 * SHARES, (100 * SHARES).round())
    )
    assert ((100 * SHARES).round() == 0).any(axis=None)
    assert_allclose(rounded, exact, atol=0.7)


def test_a_regressor_that_the_intercepts_explain_is_left_out():
    steady = pd.concat({"size": 0 * PRICE + [1, 2, 3, 4]}, axis=1)
    with pytest.warns(GASWarning, match="'size' is constant"):
        assert new().fit(SHARES, steady).coef_["beta[size]"] == 0


@pytest.mark.parametrize("family", ["dirichlet", "multinomial"])
def test_missing_last_rows_are_steps_and_a_long_gap_restarts(family):
    y = DATA[family]
    whole, ragged = (
        new(family).fit(y[:-5]),
        new(family).fit(y.mask(y.index.to_series() > MONTHS[ROWS - 6], axis=0)),
    )
    assert_allclose(ragged.predict_interval([1]), whole.predict_interval([6]), rtol=0.02)
    gappy = y.drop(y.index[60:90])
    assert new(family, trend="level").fit(gappy).summary().facts["Long gaps"] == "1"


def test_one_surge_of_a_rare_category_is_not_forecast_above_itself():
    y = DATA["multinomial"].assign(e=RNG.poisson(0.1, ROWS))
    surge = pd.DataFrame([[50, 30, 30, 10, 40]], MONTHS[ROWS : ROWS + 1], y.columns)
    assert (
        new("multinomial").fit(y).update(surge, update_params=False).predict([1])["e"].item() < 0.25
    )


@pytest.mark.parametrize("sp", [None, 12])
@pytest.mark.parametrize("family", ["dirichlet", "multinomial"])
def test_a_launch_is_not_forecast_to_take_the_whole_market(family, sp):
    walks = np.exp(np.random.default_rng(1).normal(0, 0.05, (200, 3)).cumsum(axis=0))
    y = pd.DataFrame(5000 * walks).round().assign(new=[0] * 194 + [50] * 6)
    y = y.div(y.sum(axis=1), axis=0) if family == "dirichlet" else y
    assert new(family, sp=sp).fit(y).predict([1, 12, 24])["new"].between(5e-4, 0.05).all()


@pytest.mark.parametrize("family", ["dirichlet", "multinomial"])
def test_a_part_may_join_late_or_drop_out(family):
    y = DATA[family].copy()
    y.iloc[:100, 0] = y.iloc[140:, 1] = np.nan
    y = 100 * y.div(y.sum(axis=1), axis=0) if family == "dirichlet" else y
    model = new(family).fit(y[:100])
    assert model.predict([1, 3])["a"].max() < 1e-9
    forecast = model.update(y[100:], update_params=False).predict([1, 3])
    assert_allclose(forecast.sum(axis=1), TOTALS[family])
    assert forecast["b"].max() < 1e-9 and forecast["a"].min() > 0.2 * TOTALS[family]


def test_a_share_that_is_nearly_always_zero_is_forecast_near_zero():
    rows = np.random.default_rng(1).multinomial(4, [0.5, 0.3, 0.197, 0.003], 300)
    assert new().fit(pd.DataFrame(rows / 4)).predict([1])[3].item() < 0.01


def test_a_share_that_underflows_counts_as_zero():
    y = DATA["dirichlet"].copy()
    y.iloc[5] = [50, 30, 20, 0]
    with_zero = new().fit(y).loglik_
    y.iloc[5, 3] = 5e-324
    assert new().fit(y).loglik_ == with_zero


def test_a_teams_own_regressors_may_be_blank_where_it_does_not_play():
    y = DATA["plackett_luce"].mask(
        DATA["plackett_luce"].index.month.to_numpy()[:, None] % 4 == np.arange(4)
    )
    blank = pd.concat({"price": PRICE[:ROWS].mask(y.isna())}, axis=1)
    model = new("plackett_luce")
    assert model.fit(y, blank).loglik_ == pytest.approx(
        model.fit(y, X[["price"]]).loglik_, abs=1e-3
    )


@FAMILIES
def test_more_lags_fit_no_worse_and_grids_find_the_dynamics(family):
    grid = {"score_lags": [0, 1, 2], "ar_lags": [1, 2]}
    table = compare_models(new(family), grid, DATA[family])
    loglik = table.set_index(list(grid))["loglik"].sort_index().unstack()[1:]
    assert (loglik.diff()[1:] > -1e-3).all(axis=None) and (loglik[2] > loglik[1] - 1e-3).all()
    cv = ExpandingWindowSplitter([1, 2], 100, 8)
    table = compare_models(
        new(family, n_paths=200), {"score_lags": [0, 1]}, DATA[family], X, "crps", cv
    )
    assert list(table["score_lags"]) == [1, 0] and table["coverage_95"][0] > 0.85


def test_it_works_in_sktimes_backtests_and_searches():
    cv = ExpandingWindowSplitter([1, 2], 140, 6)
    folds = evaluate(
        new(), cv, SHARES, X[:ROWS], "update", CRPS(multivariate=True), error_score="raise"
    )
    assert folds.iloc[:, 0].between(0, 0.5).all()
    search = ForecastingGridSearchCV(new(), cv, {"score_lags": [0, 1]}, error_score="raise")
    assert search.fit(SHARES).best_params_ == {"score_lags": 1}
    rolled = new().fit(SHARES[:155]).update_predict(SHARES[155:], update_params=False)
    assert_allclose(rolled.sum(axis=1), 1)


def test_each_series_of_a_panel_is_fitted_as_it_is_alone():
    model = new().fit(pd.concat({"north": SHARES, "south": SHARES[20:]}))
    assert_allclose(model.coef_.loc["south"], new().fit(SHARES[20:]).coef_)
    assert_allclose(model.predict([1, 2]).sum(axis=1), [1] * 4)
    assert_allclose(model.get_series("south").predict(1), model.predict(1).loc["south"])
    assert "Parts" in model.get_series("south").summary().facts
    assert list(model.predict_table(1).columns[:3]) == ["series", "variable", "time"]


@FAMILIES
def test_plots_keep_names_as_text(family):
    y = DATA[family].rename(columns={"a": "_$a^$"})
    model = new(family).fit(y[:-3])
    for figure in (model.plot_params(), model.plot_forecast(3, y_true=y[-3:])):
        figure.canvas.draw()
        assert "_$a^$" in [text.get_text() for text in figure.legends[0].get_texts()]
    pyplot.close("all")


@pytest.mark.parametrize(
    "lags, aic, coefficients",
    [(0, 1299.600, [0.1707]), (1, 1274.391, [0.3919, 0.5062, 0.2274])],
)
def test_gasmodels_ice_hockey(reference_data, lags, aic, coefficients):
    ranks, hosts = (
        reference_data(f"hockey_{name}").set_index("year") for name in ("ranks", "hosts")
    )
    model = new(
        "plackett_luce",
        lags,
        lags,
        exog_mode="joint",
        initialization="unconditional",
        n_paths=40_000,
    )
    hosts = pd.concat({"host": hosts.reindex(range(1998, 2021), fill_value=0)}, axis=1)
    assert model.fit(ranks, hosts).aic_ == pytest.approx(aic, abs=0.005)
    assert_allclose(model.coef_[24:], coefficients, atol=2e-3)
    gold = model.predict_places([1], hosts).xs(1, axis=1, level=1).iloc[0]
    assert not lags or list(gold[["FIN", "CAN", "RUS"]]) == pytest.approx(
        [0.235, 0.234, 0.137], abs=0.01
    )


class OnSktimesData(MultivariateGASForecaster):
    """Takes sktime's positive columns as shares of their sum.

    >>> from sktime_gas import MultivariateGASForecaster
    >>> MultivariateGASForecaster().distribution
    'dirichlet'
    """

    def _fit_series(self, y, X, fh):
        super()._fit_series(y.div(y.sum(axis=1), axis=0), X, fh)

    def _update_series(self, y, X, update_params):
        super()._update_series(y.div(y.sum(axis=1), axis=0), X, update_params)


@pytest.mark.filterwarnings("ignore")
def test_sktimes_checks_pass_but_for_those_on_one_column():
    results = [str(result) for result in check_estimator(OnSktimesData, verbose=False).values()]
    assert results.count("PASSED") > 500
    assert [r for r in results if r != "PASSED" and "at least two parts" not in r] == []
