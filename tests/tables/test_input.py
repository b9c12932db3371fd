import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import support_of
from tests.helpers import SCIPY, count_series, t_series

DAYS = pd.date_range("2022-01-01", periods=305)


def forecast(y, X=None, family="poisson"):
    return GASForecaster(family, random_state=0, n_paths=100).fit(y, X).predict(3, X)


@pytest.mark.parametrize(
    "dtype", ["int64", "uint8", "Int64", "Float64", "float32", "object", "str"]
)
def test_any_numeric_type_gives_the_result_of_floats(dtype):
    y = count_series()
    assert forecast(y.astype(int).astype(dtype)).equals(forecast(y))


@pytest.mark.parametrize(
    "given, proper",
    [
        (np.arange(1700.0, 2000.0), np.arange(1700, 2000)),
        (pd.Index(range(300), dtype=object), np.arange(300)),
        (pd.Index(DAYS[:300].date), DAYS[:300]),
        (DAYS[:300].astype(object), DAYS[:300]),
        (pd.CategoricalIndex(DAYS[:300]), DAYS[:300]),
    ],
)
def test_other_types_of_time_label_are_read(given, proper):
    y = count_series()
    assert forecast(y.set_axis(given)).to_dict() == forecast(y.set_axis(proper)).to_dict()
    found, expected = (
        forecast(pd.concat({"a": y.set_axis(i)}).to_frame()) for i in (given, proper)
    )
    assert found.to_dict() == expected.to_dict()


@pytest.mark.parametrize("dtype", ["bool", "boolean", "object", "str"])
def test_booleans_are_zeros_and_ones(dtype):
    flags = count_series(303) > 4
    X = flags.shift(fill_value=False).to_frame("before")
    expected = forecast(flags[:300].astype(float), X.astype(float), "bernoulli")
    assert forecast(flags[:300].astype(dtype), X.astype(dtype), "bernoulli").equals(expected)


def test_arrays_unsorted_rows_and_pandas_na_are_read():
    y = count_series().set_axis(DAYS[:300])
    assert_allclose(forecast(y.to_numpy()).ravel(), forecast(y))
    assert forecast(y.sample(frac=1, random_state=0)).equals(forecast(y))
    gappy = y.mask(y == 3)
    assert forecast(gappy.astype("Int64")).equals(forecast(gappy))


def test_missing_rows_at_the_ends_and_in_runs():
    y = t_series()
    padded = y.reindex(range(-5, 303))
    plain, model = (GASForecaster("t", random_state=0).fit(data) for data in (y, padded))
    assert (model.n_obs_, model.loglik_) == (300, pytest.approx(plain.loglik_, abs=1e-5))
    assert_allclose(model.predict(1), plain.predict([4]), atol=0.02)
    mu = (
        GASForecaster("t", fixed=dict(plain.coef_))
        .fit(y.mask(y.index // 20 == 3))
        .filtered_params_["mu"]
    )
    assert_allclose(mu[61:80], plain.coef_["omega[mu]"] + plain.coef_["B1[mu]"] * mu[60:79])


def dated(edit):
    y = count_series().set_axis(DAYS[:300]) + 1
    y.iloc[[40, 50]] = edit
    return y


@pytest.mark.parametrize(
    "options, y, message",
    [
        ({"distribution": "gamma"}, dated(0), "0 at row 2022-02-10.*negative_binomial_mean"),
        ({"distribution": "gamma"}, dated(0) / 7, "zero_adjusted_gamma"),
        ({"distribution": "poisson"}, dated(2.5), "2.5 at row 2022-02-10.*gamma_mean"),
        ({"distribution": "beta"}, dated(-0.5), "row 2022-01-01.*'t'"),
        ({}, dated(np.inf), "infinite at row 2022-02-10"),
        (
            {},
            dated(1).astype(object).mask(DAYS[:300] == "2022-02-10", "1,5"),
            "'1,5' at row 2022-02-10",
        ),
        ({}, dated(1).iloc[[0, 1, 1, 2]], "repeated.*2022-01-02"),
        ({}, dated(1).rename("day {}".format), "to_datetime"),
        ({}, dated(1).set_axis(1990 + np.arange(300) / 4), r"1990.25.*reset_index"),
        (
            {},
            dated(1).set_axis(DAYS[:300].where(DAYS[:300].day != 3)),
            "Row 2 of y has a missing label",
        ),
        ({}, dated(1) * np.nan, "no observed value"),
        ({}, dated(1)[:0], "no rows"),
        ({"ar_lags": [1, 12]}, dated(1)[:12], "12 rows.*at least 13"),
        ({"sp": 12}, dated(1)[:10], "more than one full cycle"),
    ],
)
def test_bad_data_is_named(options, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GASForecaster(**options).fit(y)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"distribution": "poison"}, "Did you mean 'poisson'.*skellam"),
        ({"time_varying_params": ["sigma"]}, "Did you mean 'sigma2'"),
        ({"links": {"mu": "logg"}}, "Did you mean 'log'"),
        ({"links": "log"}, "must map"),
        ({"fixed": {"A2[mu]": 0}}, r"Did you mean 'A1\[mu\]'"),
        ({"fixed": {"A1[mu]": np.nan}}, "finite number"),
        ({"fixed": {"B1[mu]": 1}, "initialization": "unconditional"}, "no unconditional mean"),
        ({"bounds": {"A1[mu]": (1, 0)}}, "in that order"),
        ({"bounds": {"A1[mu]": (0, 1)}, "start": {"A1[mu]": 2}}, "outside its bounds"),
        ({"score_lags": -1}, "at least 0"),
        ({"ar_lags": [0, 1]}, "at least 1"),
        ({"ar_lags": [1.5]}, "whole number"),
        ({"ar_lags": [2, 2]}, "repeated lag"),
        ({"scaling": 2}, "0, 0.5, 1"),
        ({"initialization": np.ones((2, 2))}, r"needs shape \(1, 2\)"),
        ({"initialization": [[0, -1]]}, "outside the range"),
        ({"initialization": "seasonl"}, "Did you mean 'seasonal'"),
        ({"optimizer": "bfgs"}, "l-bfgs-b"),
        ({"distribution": "poisson", "leverage": True}, "location and a scale"),
        ({"leverage": True, "time_varying_params": "mu"}, "needs sigma2"),
        ({"sp": 0}, "at least 2"),
        ({"sp": 52.18, "seasonal": "dummy"}, "whole period"),
        ({"trend": "additive"}, "damped"),
        ({"point": "mode"}, "median"),
        ({"n_paths": 0}, "n_paths"),
        ({"random_state": "x"}, "random_state"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GASForecaster(**options).fit(count_series())


@pytest.fixture
def with_regressors():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(305, 2)), DAYS, ["price", "heat"])
    y = t_series(index=DAYS[:300]) + 2 * X["price"][:300]
    return y, X


def test_regressors_are_aligned_by_label_and_name(with_regressors):
    y, X = with_regressors
    model = GASForecaster("t", exog_params="all", random_state=0)
    expected = model.fit(y, X[:300]).predict(5, X[300:])
    shuffled = X.sample(frac=1, random_state=0)
    assert model.fit(y, shuffled).predict(5, shuffled[["heat", "price"]]).equals(expected)
    assert model.coef_["beta[mu,price]"] == pytest.approx(2, abs=0.15)
    assert "beta[nu,heat]" in model.coef_


@pytest.mark.parametrize(
    "edit, message",
    [
        (lambda X: None, "future rows 2022-10-28, 2022-10-29, 2022-10-30"),
        (lambda X: X.drop(DAYS[301]), "future rows 2022-10-29\\."),
        (lambda X: X.mask(X.index.to_series().eq(DAYS[302]), axis=0), "future rows 2022-10-30\\."),
        (
            lambda X: X.rename(columns={"heat": "warmth"}),
            r"\['heat'\] are missing and \['warmth'\] are new",
        ),
    ],
)
def test_bad_future_regressors_are_named(with_regressors, edit, message):
    y, X = with_regressors
    with pytest.raises(ValueError, match=message):
        GASForecaster(exog_mode="joint").fit(y, X).predict([3], edit(X))


@pytest.mark.parametrize(
    "edit, message",
    [
        (
            lambda X: X.assign(heat=X["heat"].mask(X.index == DAYS[9])),
            r"\['heat'\] at the rows 2022-01-10",
        ),
        (lambda X: X[1:], "at the rows 2022-01-01"),
        (lambda X: X.assign(cost="1,5"), "'1,5' at row 2022-01-01.*from_table"),
        (
            lambda X: X.assign(note=[f"note {i}" for i in range(305)]),
            r"words in X\['note'\] is 300",
        ),
    ],
)
def test_bad_training_regressors_are_named(with_regressors, edit, message):
    y, X = with_regressors
    with pytest.raises((ValueError, TypeError), match=message):
        GASForecaster().fit(y, edit(X))


@pytest.mark.parametrize("make", [GASForecaster, AutoGASForecaster])
def test_a_step_needs_only_its_own_row_of_x(with_regressors, make):
    y, X = with_regressors
    model = make(random_state=0).fit(y, X)
    expected, own = model.predict_quantiles([2, 5], X), X.loc[DAYS[[301, 304]]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.predict_quantiles([2, 5], own).equals(expected)


def test_a_sum_needs_x_at_every_step_in_it(with_regressors):
    y, X = with_regressors
    with pytest.raises(ValueError, match=r"future rows 2022-10-29\."):
        GASForecaster().fit(y, X).predict_table([3], X.drop(DAYS[301]), cumulative=True)


def test_collinear_columns_are_left_out_with_a_warning(with_regressors):
    y, X = with_regressors
    more = X.assign(cost=3 * X["price"] - X["heat"] + 1)
    with pytest.warns(GASWarning, match="'cost' is collinear with 'price', 'heat' and the"):
        model = GASForecaster().fit(y, more)
    expected = GASForecaster().fit(y, X)
    assert model.coef_["beta[mu,cost]"] == 0 and model.bic_ == pytest.approx(expected.bic_)
    assert model.predict(1, more).item() == pytest.approx(expected.predict(1, X).item(), rel=1e-4)


@pytest.mark.parametrize(
    "name", ["score_lags", "ar_lags", "time_varying_params", "exog_params", "sp", "harmonics"]
)
def test_a_dict_is_not_read_as_its_keys(with_regressors, name):
    with pytest.raises((TypeError, ValueError), match=f"{name}.*False"):
        GASForecaster(**{"sp": 7, name: {"mu": False}}).fit(*with_regressors)


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("harmonics", {"harmonics": 3}),
        ("harmonics", {"harmonics": 2, "sp": 7, "seasonal": "dummy"}),
        ("exog_mode", {"exog_mode": "joint"}),
        ("ar_lags", {"ar_lags": 2, "time_varying_params": []}),
        ("fisher", {"fisher": "full", "scaling": 0}),
        ("start", {"start": {"A1[mu]": 0.1}, "fixed": {"A1[mu]": 0.2}}),
    ],
)
def test_no_argument_is_ignored_in_silence(name, arguments):
    with pytest.warns(GASWarning, match=f"The argument {name}.* has no effect, because"):
        GASForecaster(**arguments).fit(t_series(100))


def test_regressors_that_fit_did_not_see_are_not_silently_ignored(with_regressors):
    y, X = with_regressors
    with pytest.warns(GASWarning, match="X is ignored"):
        GASForecaster().fit(y).predict(1, X)


RNG = np.random.default_rng(0)
HARD = {
    "constant": np.full(60, 3.0),
    "constant share": np.full(60, 0.25),
    "all zeros": np.zeros(60),
    "13 rows": RNG.poisson(9, 13),
    "100 daily returns": RNG.standard_t(4, 100) / 100,
    "half exact zeros": RNG.normal(size=400) * (RNG.random(400) < 0.5),
    "an outlier": np.where(np.arange(300) == 200, 1000, RNG.normal(size=300)),
    "a last outlier": np.r_[RNG.normal(size=300), 1000],
    "a unit root": 500 + np.cumsum(RNG.normal(size=500)),
    "counts near 1e9": RNG.poisson(1e9, 200),
    "a straight line": np.arange(20.0),
    "two rows": np.array([1.0, 2.0]),
}


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", SCIPY)
def test_hard_series_give_ordered_forecasts_or_a_clear_error(family):
    for name, values in HARD.items():
        y, domain = pd.Series(values, dtype=float), support_of(FAMILIES[family])
        model = GASForecaster(family, n_paths=300, random_state=0)
        try:
            quantiles = model.fit(y).predict_quantiles(5, alpha=[0.05, 0.5, 0.95]).to_numpy()
        except ValueError as error:
            expected = (
                ("explode", "breaks down") if domain.contains(y).all() else ("outside the support",)
            )
            assert any(words in str(error) for words in expected), (name, error)
        else:
            assert domain.contains(quantiles).all() and (np.diff(quantiles) >= 0).all(), name
            assert "Log-likelihood" in str(model.summary()), name


@pytest.mark.parametrize(
    "name, message", [("constant", "y is constant"), ("half exact zeros", "collapses")]
)
def test_degenerate_fits_warn(name, message):
    with pytest.warns(GASWarning) as caught:
        GASForecaster("t").fit(pd.Series(HARD[name]))
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y"])
def test_dates_as_text_are_read_and_put_in_order(spelling):
    y = count_series().set_axis(DAYS[:300])
    typed = y.set_axis(y.index.strftime(spelling)).sort_index()
    assert forecast(typed).equals(forecast(y))
    assert forecast(pd.concat({"a": typed}).to_frame()).equals(
        forecast(pd.concat({"a": y}).to_frame())
    )
    assert GASForecaster().fit(typed).predict([f"{DAYS[301]:{spelling}}"]).index[0] == DAYS[301]
    with pytest.raises(ValueError, match=r"ambiguous.*dayfirst"):
        forecast(y[:12].rename(lambda day: f"{day:%d/%m/%Y}"))


def test_lists_and_polars_columns_are_series():
    y = count_series()
    for given in list(y), pl.Series(y), pl.DataFrame({"y": y}):
        assert_allclose(np.ravel(forecast(given)), forecast(y))


LONG = pd.DataFrame({"day": DAYS[:300].repeat(2), "shop": ["a", "b"] * 300, "y": 1.0})


@pytest.mark.parametrize(
    "y, message",
    [
        (LONG, "looks like a long table.*'day'.*from_table"),
        (LONG.astype(str), "looks like a long table.*'day'.*from_table"),
        (LONG.set_index("day"), "from_table"),
        (LONG.to_dict("records"), "is no list of numbers.*from_table"),
        (pl.from_pandas(LONG), "Polars table.*from_table"),
        (LONG.set_index(["day", "shop"]), r"swaplevel\(0, -1\)"),
        (LONG.astype({"day": str}).set_index(["day", "shop"]), "swaplevel"),
        (LONG.assign(shop=[1, 2] * 300).set_index(["day", "shop"]), "swaplevel"),
    ],
)
def test_a_table_of_another_shape_gets_a_short_error_that_points_the_way(y, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        GASForecaster().fit(y)
    assert len(str(caught.value)) < 300


def test_a_long_table_of_numbers_gets_a_warning():
    with pytest.warns(GASWarning, match="long table.*'week'"):
        GASForecaster("poisson").fit(pd.DataFrame({"week": range(300), "y": count_series()}))


@pytest.fixture
def with_words():
    rng = np.random.default_rng(0)
    deal = pd.Series(rng.choice(["none", "leaflet", "display"], 303, p=[0.6, 0.2, 0.2]))
    y = deal.map({"none": 10, "leaflet": 13, "display": 18}) + rng.normal(size=303)
    return y[:300], deal.to_frame("Deal")


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_words_are_indicators_beside_the_commonest(with_words, dtype):
    y, X = with_words
    by_hand = pd.get_dummies(X, prefix_sep="=").drop(columns="Deal=none")
    expected = GASForecaster(random_state=0).fit(y, by_hand)
    model = GASForecaster(random_state=0).fit(y, X.astype(dtype))
    assert model.coef_.equals(expected.coef_)
    retyped = X.map(lambda word: f" {word.upper()}").rename(columns={"Deal": "deal "})
    assert (
        pickle.loads(pickle.dumps(model)).predict(3, retyped).equals(expected.predict(3, by_hand))
    )


def test_an_unseen_word_gets_a_warning_and_no_effect(with_words):
    y, X = with_words
    X.loc[300] = "coupon"  # in X, but not where y is
    model = GASForecaster(random_state=0).fit(y, X)
    with pytest.warns(GASWarning, match="did not see: 'coupon'"):
        unseen = model.predict(1, X)
    assert unseen.equals(model.predict(1, X.replace("coupon", "none")))


def test_categories_that_are_numbers_are_matched_by_value(with_words):
    y, X = with_words
    codes = X.map({"none": 1, "leaflet": 2, "display": 3}.get)
    model = GASForecaster(random_state=0).fit(y, codes.astype("category"))
    assert_allclose(model.predict(1, codes.astype(float)), forecast(y, X, "normal")[:1], rtol=1e-4)


def test_gaps_in_the_regressors_reach_the_automatic_search(with_regressors):
    y, X = with_regressors
    X.loc[DAYS[[9, 295, 301]], "heat"] = np.nan
    with pytest.warns(GASWarning, match="X lacks the rows 2022-01-21, which"):
        model = AutoGASForecaster(random_state=0).fit(y[:290], X.drop(DAYS[20]))
    model.update(y[290:], X, update_params=False).update(y)
    assert model.residuals().count() == 300
    with pytest.warns(GASWarning, match="X is NaN at the future rows 2022-10-29"):
        assert np.isfinite(model.predict(3, X)).all()


def test_an_absent_future_row_of_x_counts_as_nan(with_regressors):
    y, X = with_regressors
    model = AutoGASForecaster(random_state=0).fit(y, X)
    blank = X.mask(X.index.to_series().eq(DAYS[301]), axis=0)
    forecasts = []
    for future in (blank, X.drop(DAYS[301])):
        with pytest.warns(GASWarning, match="future rows 2022-10-29, or lacks them"):
            forecasts.append(model.predict_quantiles(3, future))
    pd.testing.assert_frame_equal(*forecasts)


def test_forgotten_regressors_are_no_gaps(with_regressors):
    y, X = with_regressors
    model = AutoGASForecaster(random_state=0).fit(y[:290], X)
    for forget in (
        lambda: model.predict(3, X[:290]),
        lambda: model.update(y, X[:290], update_params=False),
        lambda: model.update(y[290:]),
        lambda: model.fit(y, X[300:]),
    ):
        with pytest.raises(ValueError, match="X is missing or NaN"):
            forget()


def test_keys_that_resemble_dates_still_make_a_panel():
    def fit(keys):
        y = pd.DataFrame({"y": count_series(720).to_numpy()})
        GASForecaster("poisson", 0, 0).fit(
            y.set_axis(pd.MultiIndex.from_product([keys, range(24)]))
        )

    fit([f"10-1-{i}" for i in range(10, 40)])
    with pytest.warns(GASWarning, match="each date is a series"):
        fit(DAYS[:30])
