import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    GASWarning,
    JointGASForecaster,
    bulk,
    from_table,
)
from sktime_gas import forecast_table as forecast_long_table
from sktime_gas.automatic.pooling.panel_regression import random_effects

DAYS = pd.date_range("2024-01-01", periods=134, name="day")
PAST, FH = 120, np.arange(1, 15)
WEEK = np.array([-0.3, -0.2, -0.1, 0.0, 0.1, 0.6, -0.1])
PROMOTION, NOISE = 0.7, 0.1
COLUMNS = {"time": "day", "target": "sales", "keys": ["shop", "item"], "regressors": "promo"}


def sales(items=14, young=4, signs=(1, 1), seed=0):
    """Each shop's item 0 has only its last `young` rows, and no promotion in them."""
    rng, tables = np.random.default_rng(seed), []
    for shop, sign in zip("ab", signs, strict=True):
        for item in range(items):
            promo = rng.random(len(DAYS)) < 0.15
            promo[PAST - young : PAST] &= item > 0
            promo[PAST + 2] = True
            truth = np.exp(rng.normal(4, 0.5) + sign * WEEK[DAYS.dayofweek] + PROMOTION * promo)
            y = truth * np.exp(rng.normal(0, NOISE, len(DAYS)))
            table = pd.DataFrame({"shop": shop, "item": item, "day": DAYS, "promo": 1.0 * promo})
            table = table.assign(sales=np.where(DAYS[PAST] > DAYS, y, np.nan), truth=truth, y=y)
            tables.append(table[PAST - young :] if item == 0 else table)
    return pd.concat(tables, ignore_index=True)


def fitted(table, **arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*y leaves it out")
        y, X = from_table(table, **COLUMNS)
    return AutoGASForecaster(random_state=0, n_paths=400, **arguments).fit(y, X, FH), X


def log_errors(model, X, table, key=("a", 0)):
    truth = table.set_index(["shop", "item"]).sort_index().loc[key, "truth"].to_numpy()[-len(FH) :]
    return np.log(model.predict(FH, X).loc[key].to_numpy()[:, 0] / truth)


@pytest.mark.filterwarnings("error")
def test_a_young_series_takes_the_week_and_the_promotions_of_its_panel():
    table = sales()
    assert np.abs(log_errors(*fitted(table), table)).max() < 0.15
    with pytest.warns(GASWarning, match="far outside"):
        assert np.abs(log_errors(*fitted(table, pool=False), table)).max() > 0.5


def test_a_young_series_takes_the_width_of_its_panel():
    widths = []
    for noise in (0.1, 0.4):
        table = sales(young=1)
        table["sales"] *= (table["y"] / table["truth"]) ** (noise / NOISE - 1)
        model, X = fitted(table)
        low, high = model.predict_interval(FH, X, coverage=0.8).loc[("a", 0)].to_numpy().T
        # A level that is known from one row doubles the variance.
        widths.append(np.median(np.log(high / low)) / (2 * 1.2816 * noise * 2**0.5))
    assert 0.9 < min(widths) <= max(widths) < 2


def test_groups_keep_opposite_patterns_apart():
    table = sales(signs=(1, -1))
    model, X = fitted(table, pool="shop")
    for key in (("a", 0), ("b", 0)):
        assert np.abs(log_errors(model, X, table, key)).max() < 0.15


def test_a_group_with_no_mature_series_leans_on_the_whole():
    table = sales().query("shop == 'a' or item == 0")
    assert np.abs(log_errors(*fitted(table, pool=["shop"]), table, ("b", 0))).max() < 0.15


def test_a_series_unlike_its_panel_keeps_its_own_pattern():
    table = sales(signs=(1, -1)).query("shop == 'a' or item == 1")
    model, X = fitted(table)
    assert np.abs(log_errors(model, X, table, ("b", 1))).max() < 0.15
    assert "weekly" not in model.get_series("b", 1).summary().facts["Borrowed"]


def test_unrelated_columns_do_each_other_no_harm():
    rng, t = np.random.default_rng(1), np.arange(132)[:, None]
    waves = np.sin(2 * np.pi * (t / 12 + rng.random(40))) * rng.uniform(0, 3, 40)
    walks = rng.normal(size=(132, 40)).cumsum(axis=0) * rng.uniform(0, 0.5, 40)
    units = 10.0 ** rng.integers(-3, 6, 40)
    y = pd.DataFrame((20 + waves + walks + rng.normal(size=(132, 40))) * units)
    y.index = pd.period_range("2000-01", periods=132, freq="M")
    errors = [
        ((AutoGASForecaster(pool=pool).fit(y[:120]).predict(range(1, 13)) - y[120:]) / units).abs()
        for pool in ("auto", False)
    ]
    assert errors[0].to_numpy().mean() < 1.03 * errors[1].to_numpy().mean()


@pytest.mark.parametrize("column", ["sales", "promo"])
def test_one_wild_series_does_not_spoil_the_rest(column):
    table = sales(items=4)
    wild = (table["shop"] == "b") & (table["item"] == 1)
    table.loc[wild, column] *= 10 ** np.random.default_rng(0).uniform(-9, 9, wild.sum())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert np.abs(log_errors(*fitted(table), table)).max() < 0.2


def test_holidays_reach_a_series_that_has_not_met_one():
    table, holidays = sales(), DAYS[[10, 33, 58, 80, 101, PAST + 5]]
    table.loc[table["day"].isin(holidays), ["sales", "truth"]] *= 0.4
    assert np.abs(log_errors(*fitted(table, holidays=list(holidays)), table)).max() < 0.2


def test_seasons_line_up_by_an_integer_index():
    rng, pattern = np.random.default_rng(0), np.array([0.0, 0.5, 0.1, -0.4, -0.2])
    starts = dict.fromkeys("abcdef", 0) | {"new": 57}
    series = {
        name: pd.Series(np.exp(pattern[t % 5] + rng.normal(3, 0.03, len(t))), t)
        for name, t in ((name, np.arange(start, 60)) for name, start in starts.items())
    }
    forecast = AutoGASForecaster(5).fit(pd.concat(series).to_frame()).predict(range(1, 6))
    np.testing.assert_allclose(np.log(forecast.loc["new", 0]), 3 + pattern, atol=0.06)


@pytest.mark.parametrize("update_params", [False, True])
def test_a_series_that_arrives_later_gets_the_same_forecast(update_params):
    table = sales()
    is_new = (table["shop"] == "a") & (table["item"] == 0)
    (whole, X), model = fitted(table), fitted(table[~is_new])[0]
    model = pickle.loads(pickle.dumps(model))
    model.update(*from_table(table[is_new], **COLUMNS), update_params=update_params)
    pd.testing.assert_frame_equal(model.predict(FH, X).sort_index(), whole.predict(FH, X))


def test_a_series_with_no_sales_gets_its_groups_distribution():
    table = sales(items=30, young=0)
    table.loc[table["shop"] == "b", "sales"] *= 100
    model, X = fitted(table, pool="shop")
    with pytest.warns(GASWarning, match="no value yet"):
        low, high = model.predict_interval(FH, X, coverage=0.8).loc[("b", 0)].to_numpy().T
    promo = X.loc[("b", 0), "promo"].to_numpy()
    known = table.query("shop == 'b' and item > 0 and promo == 0")
    level = np.mean(np.log(100 * known["truth"]) - WEEK[known["day"].dt.dayofweek])
    centre = level + WEEK[DAYS[PAST:].dayofweek] + PROMOTION * promo
    np.testing.assert_allclose(np.log(low * high) / 2, centre, atol=0.1)
    np.testing.assert_allclose(np.log(high / low) / 2, 1.2816 * 0.51, rtol=0.35)


def test_the_first_sales_replace_the_groups_distribution():
    table = sales(young=3)
    y, X = from_table(table, **COLUMNS)
    first = y.loc[[("a", 0, day) for day in DAYS[PAST - 3 : PAST]]]
    with pytest.warns(GASWarning, match="no value yet"):
        model = AutoGASForecaster().fit(y.mask(y.index.to_frame()["item"].eq(0), axis=0), X, FH)
    assert "no value yet" in str(model.get_series("a", 0).summary())
    model.update(first, X, update_params=False)
    assert np.abs(log_errors(model, X, table)).max() < 0.15


@pytest.mark.filterwarnings("ignore:.*no value yet")
@pytest.mark.parametrize("pool", ["auto", "shop"])
def test_order_workers_chunks_and_partitions_change_nothing(pool, monkeypatch):
    dask = pytest.importorskip("dask.dataframe")
    table = sales(items=15, young=3).query("shop == 'a' or item > 0 or sales != sales")
    model, X = fitted(table, pool=pool)
    order = ["shop", "item", "day"]
    expected = model.predict_table(FH, X).sort_values(order, ignore_index=True)
    assert len(expected) == 30 * len(FH)
    threaded = model.clone().set_config(**{"backend:parallel": "threading"})
    shuffled = table.sample(frac=1, random_state=0)
    found = [forecast_long_table(threaded, shuffled, **COLUMNS, fh=FH)]
    monkeypatch.setattr(bulk, "_SERIES_AT_ONCE", 7)
    monkeypatch.setattr(bulk.partitions, "_MERGED_AT_ONCE", 3)
    found.append(forecast_long_table(model, shuffled, **COLUMNS, fh=FH))
    lazy = forecast_long_table(model, dask.from_pandas(shuffled, 5), **COLUMNS, fh=FH)
    found.append(lazy.compute(scheduler="synchronous"))
    for other in found:
        other = other.sort_values(order, ignore_index=True)
        pd.testing.assert_frame_equal(other, expected, check_dtype=False, rtol=1e-12)


def test_rolling_forecasts_never_see_another_series_future():
    table = sales(items=3)
    model, X = fitted(table)
    y = table.set_index(["shop", "item", "day"])[["y"]].rename(columns={"y": "sales"})
    changed = y.copy()
    changed.loc[(["b"], slice(None), DAYS[PAST:])] *= 5
    tables = [model.rolling_forecast(own, X, refit_every=5) for own in (y, changed)]
    pd.testing.assert_frame_equal(*(own.query("shop == 'a'") for own in tables))


def test_a_series_that_has_stopped_is_fitted_and_rolled_without_its_pool():
    table = sales(items=3, young=40)
    y = table.set_index(["shop", "item", "day"])[["y"]].rename(columns={"y": "sales"})
    table.loc[(table["item"] == 0) & (table["day"] > DAYS[PAST - 19]), "sales"] = np.nan
    with pytest.warns(GASWarning, match="y stopped"):
        (pooled, X), alone = fitted(table), fitted(table, pool=False)[0]
    found, expected = (model.rolling_forecast(y, X, refit_every=9) for model in (pooled, alone))
    pd.testing.assert_frame_equal(found.query("item == 0"), expected.query("item == 0"))


def test_a_refit_is_a_new_fit():
    table = sales(items=4)
    whole, X = fitted(table)
    y = from_table(table, **COLUMNS)[0]
    late = y.index.get_level_values("day") >= DAYS[PAST - 2]
    model = whole.clone().fit(y[~late], X, FH).update(y[late], X)
    pd.testing.assert_frame_equal(model.predict(FH, X), whole.predict(FH, X))


def test_a_joint_forecaster_pools_through_the_one_that_it_wraps():
    y, X = from_table(sales(items=4, young=22), **COLUMNS)
    joint = JointGASForecaster(AutoGASForecaster()).fit(y, X, FH)
    assert "promo" in joint.forecaster_.get_series("a", 0).summary().facts["Borrowed"]


def test_the_summaries_say_what_was_shared():
    model = fitted(sales())[0]
    facts = model.get_series("a", 0).summary().facts
    assert facts["Series"] == "(a, 0)"
    assert all(word in facts["Borrowed"] for word in ("26 series", "weekly", "promo", "spread"))
    summary = model.summary()
    assert summary.facts["Seasons kept"] == "weekly (7 steps) in 28"
    assert summary.facts["Regressors kept"] == "promo in 28"
    assert summary.series["relative_loss"].dropna().is_monotonic_decreasing
    assert summary.series["relative_loss"].median() < 0.7
    assert "Loss over naive" in str(summary)


@pytest.mark.parametrize("update_params", [False, True])
def test_a_series_taken_from_a_pool_is_updated_as_it_would_be_in_its_panel(update_params):
    y = sales(items=3).set_index(["shop", "item", "day"])[["y"]]
    is_past = y.index.get_level_values("day") < DAYS[PAST]
    panel = AutoGASForecaster(random_state=0).fit(y[is_past])
    for key in [("a", 0), ("b", 2)]:  # a young series, and one that the pool has learned from
        new = y[~is_past].xs(key, drop_level=False)
        alone = panel.get_series(*key).update(new.loc[key], update_params=update_params)
        panel.update(new, update_params=update_params)
        pd.testing.assert_frame_equal(
            alone.predict_quantiles(1), panel.get_series(*key).predict_quantiles(1)
        )


@pytest.mark.parametrize("forecaster", [AutoGASForecaster, GASForecaster])
def test_a_series_taken_from_a_panel_keeps_its_name_when_updated_and_saved(forecaster):
    index = pd.MultiIndex.from_product([["north", "south"], DAYS[:90]], names=["shop", "day"])
    y = pd.DataFrame({"y": np.random.default_rng(0).normal(size=len(index))}, index)
    one = forecaster().fit(y.drop(DAYS[89], level="day")).get_series("south")
    assert one.summary().facts["Series"] == "south"
    one = pickle.loads(pickle.dumps(one.update(y.loc["south"][-1:])))
    assert one.summary().facts["Series"] == "south"


def test_a_panels_summary_keeps_names_as_text():
    table = sales(items=3).replace({"shop": {"a": "<b>a</b>", "b": "<i>"}})
    page = fitted(table)[0].summary()._repr_html_()
    assert "&lt;" in page
    assert "<b>a" not in page


def test_an_unknown_level_is_named():
    with pytest.raises(ValueError, match=r"pool names \['region'\].*\['shop', 'item'\]"):
        fitted(sales(items=2), pool="region")


def test_random_effects_recover_the_spread_between_series():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.05, 0.5, 4000)
    mean, error, sd = random_effects(rng.normal(0.8, np.sqrt(0.5**2 + variances)), variances)
    assert (mean, sd) == pytest.approx((0.8, 0.5), abs=0.04)
    assert error == pytest.approx(np.sum(1 / (variances + 0.25)) ** -0.5, rel=0.1)


def test_series_are_fitted_alone_if_their_pool_cannot_be_learned(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    table = sales(items=3, young=PAST)
    alone, X = fitted(table, pool=False)
    monkeypatch.setattr("sktime_gas.automatic.search.model_search.learn_effects", singular)
    with pytest.warns(GASWarning, match="Nothing could be learned.*Singular"):
        model, _ = fitted(table)
    pd.testing.assert_frame_equal(model.predict(FH, X), alone.predict(FH, X))


def test_a_backtest_of_a_pooled_panel_never_sees_later_rows():
    y = sales(items=3, young=PAST).set_index(["shop", "item", "day"])[["y"]]
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=PAST, step_length=100)
    model = AutoGASForecaster(random_state=0, n_paths=400)
    [backtest] = evaluate(model, cv, y, return_data=True, error_score="raise")["y_pred"]
    expected = model.fit(y[y.index.get_level_values("day") < DAYS[PAST]], fh=[1, 2]).predict()
    np.testing.assert_allclose(backtest, expected)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("uncertain", [False, True])
def test_a_new_product_among_very_different_sizes_stays_near_them(uncertain):
    table = sales(items=4, young=0)
    table["sales"] *= 1e4 ** (table["item"] - 1.0)
    y, X = (table.set_index(["shop", "item", "day"])[[name]] for name in ("sales", "promo"))
    model = AutoGASForecaster(trends=[None], parameter_uncertainty=uncertain, random_state=0)
    forecast = model.fit(y.dropna(), X).predict_quantiles(FH, X, [0.999]).loc["a"].loc[0]
    assert forecast.to_numpy().max() <= 10 * table["sales"].max()
