"""A panel that is updated week after week: corrections, endings, bad series and launches."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    GASWarning,
    JointGASForecaster,
    bulk,
    forecast_table,
)
from tests.helpers import t_series

WEEKS = pd.date_range("2021-01-04", periods=130, freq="W-MON", name="week")
MODELS = {
    "automatic": lambda **more: AutoGASForecaster(random_state=0, n_paths=1000, **more),
    "plain": lambda **more: GASForecaster("normal", 1, 1, 1.0, ["mu"], random_state=0, **more),
}
each_model = pytest.mark.parametrize("new", MODELS.values(), ids=MODELS)


def panel(ends=(120, 120, 120), starts=(0, 0, 0), index=WEEKS):
    """Return wandering sales for the items a, b, c and so on, and their promotions."""
    rng, y, X = np.random.default_rng(0), {}, {}
    for item, start, end in zip("abcdefghijkl", starts, ends, strict=False):
        promo = pd.Series(rng.random(len(index)) < 0.2, index, dtype=float)
        sales = 100 + 20 * promo + rng.normal(0, 1.5, len(index)).cumsum() + rng.normal(size=130)
        y[item], X[item] = sales[start:end], promo[start : end if end < 100 else None]
    return (pd.concat(part, names=["item"]).to_frame(n) for part, n in ((y, "sales"), (X, "promo")))


@each_model
@pytest.mark.parametrize("refit", [False, True])
def test_a_correction_is_as_if_the_whole_corrected_series_were_sent(new, refit):
    y, X = panel()
    corrected = y.copy()
    corrected.loc[("b", WEEKS[110])] += 3
    one_row = new().fit(y, X).update(corrected.loc[[("b", WEEKS[110])]], None, refit)
    whole = new().fit(y, X).update(corrected.loc[["b"]], X, refit)
    assert one_row.cutoff[0] == WEEKS[119]
    assert_frame_equal(one_row.predict_table([1, 2], X), whole.predict_table([1, 2], X))


@each_model
def test_a_correction_beside_new_rows_or_of_the_only_latest_series_moves_nothing_back(new):
    y, X = panel(ends=(121, 121, 121))
    old = y.index.get_level_values("week") < WEEKS[120]
    model = new().fit(y[old], X).update(y.loc[[("a", WEEKS[120]), ("b", WEEKS[30])]], X)
    assert set(model.predict_table([1], X)["week"]) == {WEEKS[121]}
    model.update(y.loc[[("a", WEEKS[30])]], X)
    assert set(model.predict_table([1], X)["week"]) == {WEEKS[121]}


def test_old_rows_of_every_series_take_the_panel_back():
    y, _ = panel()
    model = MODELS["plain"]().fit(y)
    assert model.update(y.query("week < @WEEKS[60]"), update_params=False).cutoff[0] == WEEKS[59]
    moved = model.update_predict(y, SlidingWindowSplitter(1, 20, 50), update_params=False)
    assert list(moved.loc["a"].index) == list(WEEKS[[20, 70]])


@each_model
def test_a_lagging_series_is_forecast_for_the_same_weeks_with_wider_intervals(new):
    y, X = panel(ends=(120, 120, 116))
    with warnings.catch_warnings(action="error"):
        model = new().fit(y, X)
    table = model.predict_table([1], X).set_index("item")
    assert set(table["week"]) == {WEEKS[120]}
    own = model.predict_quantiles(WEEKS[[116, 120]], X, [0.05, 0.95]).loc["c"].to_numpy()
    assert_allclose(table.loc["c", ["q0.05", "q0.95"]].astype(float), own[1])
    assert np.ptp(own[1]) > 1.3 * np.ptp(own[0])
    assert model.get_series("c").predict([1], X.loc["c"]).index[0] == WEEKS[120]


@each_model
def test_a_stopped_series_is_named_once_and_needs_no_future_regressors(new):
    y, X = panel(ends=(120, 120, 70))
    with pytest.warns(GASWarning, match="Series c: y stopped") as caught:
        model = new().fit(y, X)
    assert sum("stopped" in str(one.message) for one in caught) == 1
    assert list(model.predict_table([1], X)["item"]) == ["a", "b"]
    assert len(model.predict([0], X)) == 3


def test_a_series_stops_during_updates_and_leaves_the_total_until_it_returns():
    y, _ = panel()
    joint = JointGASForecaster(MODELS["plain"](), random_state=0).fit(y.query("week < @WEEKS[90]"))
    with pytest.warns(GASWarning, match="Series c: y stopped"):
        joint.update(y.drop("c"), update_params=False)
    means = joint.predict([1])["sales"]
    assert_allclose(joint.predict_totals([1], alpha=0.5), means[["a", "b"]].sum(), rtol=0.01)
    joint.update(y.loc[["c"]], update_params=False)
    assert_allclose(
        joint.predict_totals([1], alpha=0.5), joint.predict([1]).sum().item(), rtol=0.01
    )


def test_series_that_are_only_numbered_keep_their_own_steps():
    y, _ = panel(ends=(120, 118, 70), index=pd.RangeIndex(130, name="row"))
    with warnings.catch_warnings(action="error"):
        assert list(MODELS["automatic"]().fit(y).predict_table([1])["row"]) == [120, 118, 70]


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
def test_a_table_has_the_same_endings_in_one_fit_in_chunks_and_on_dask(monkeypatch):
    dask = pytest.importorskip("dask.dataframe")
    y, X = panel(ends=(70, 72, 117, 120, 120, 113), starts=(0,) * 6)
    model, table = MODELS["automatic"](), X.join(y).reset_index()
    names = {"time": "week", "target": "sales", "keys": "item", "regressors": "promo", "fh": 2}
    expected = model.clone().fit(y, X, 2).predict_table(2, X)
    monkeypatch.setattr(bulk, "_SERIES_AT_ONCE", 2)
    lazy = forecast_table(model, dask.from_pandas(table, 4), **names)
    for found in (forecast_table(model, table, **names), lazy.compute(scheduler="synchronous")):
        found = found.sort_values(["item", "week"], ignore_index=True)
        assert_frame_equal(found, expected, check_dtype=False)


def spoiled(frame, fault):
    if fault == "repeated":
        return pd.concat([frame, frame.loc[[("b", WEEKS[50])]]])
    frame = frame.astype(object if fault == "text" else float)
    frame.loc[("b", WEEKS[50])] = "12o" if fault == "text" else np.inf
    return frame


@each_model
@pytest.mark.parametrize("fault", ["repeated", "infinite", "text"])
@pytest.mark.parametrize("where", ["y", "X", "update", "predict"])
def test_skip_covers_bad_rows_wherever_they_come(new, fault, where):
    (y, X), model = panel(), new(on_error="skip")
    with pytest.warns(GASWarning, match="Skipped 1 of 3 series: b"):
        model.fit(
            spoiled(y, fault) if where == "y" else y, spoiled(X, fault) if where == "X" else X
        )
        model.update(spoiled(y, fault) if where == "update" else y.drop("b"), X, False)
        table = model.predict_table([1], spoiled(X, fault) if where == "predict" else X)
    assert list(model.failures_) == ["b"]
    assert "2021-12-20" in model.failures_["b"]
    assert set(table["item"]) == {"a", "c", *["b"] * (where == "update")}


def test_a_failed_forecast_is_listed_until_one_succeeds():
    y, X = panel()
    model = MODELS["plain"](on_error="skip").fit(y, X)
    with pytest.warns(GASWarning, match="Skipped"):
        model.predict([1], X.drop("c"))
    assert "X is missing" in pickle.loads(pickle.dumps(model)).failures_["c"]
    model.predict([1], X)
    assert not model.failures_


def test_a_series_that_breaks_the_pool_is_left_out_of_it(monkeypatch):
    from sktime_gas.automatic.search import model_search

    def fails_on_huge_values(sample, *rest, original=model_search.learn_effects):
        if any(np.nanmax(data.y) > 1e6 for data in sample):
            raise np.linalg.LinAlgError("Singular matrix")
        return original(sample, *rest)

    monkeypatch.setattr(model_search, "learn_effects", fails_on_huge_values)
    y, X = panel(ends=(120,) * 5, starts=(0,) * 5)
    y.loc["e", "sales"] = 1e6 * y.loc["e", "sales"].to_numpy()
    facts = MODELS["automatic"]().fit(y, X).get_series("a").summary().facts
    assert facts["Borrowed"].startswith("from 4 series")


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("end", [60, 117])
def test_no_forecast_depends_on_other_series_rows_after_its_own_end(end):
    y, X = panel(ends=(end, *[120] * 5), starts=(0,) * 6)
    X = pd.concat({item: X.loc["b"] for item in "abcdef"}, names=["item"])
    later = y.index.get_level_values("week") >= WEEKS[end]
    changed = y + 50 * later[:, None] * (1 + X.reindex(y.index).to_numpy())
    first, second = (MODELS["automatic"]().fit(own, X).predict_table(3, X) for own in (y, changed))
    assert_frame_equal(first[:3], second[:3])


@pytest.mark.parametrize("offset", [2, 30])
def test_a_backtest_by_position_pools_without_a_leak_and_keeps_its_dates(offset):
    y, X = panel(ends=(120,) * 6, starts=(0, *[offset] * 5))
    changed = y + 50 * (y.index.get_level_values("week") >= WEEKS[80])[:, None]
    cv, forecasts = ExpandingWindowSplitter([1], 80, 999), []
    for own in (y, changed):
        table = evaluate(MODELS["automatic"](), cv, own, X, return_data=True, error_score="raise")
        assert table["y_pred"][0].index.equals(table["y_test"][0].index)
        forecasts.append(table["y_pred"][0].loc["a"])
    assert_frame_equal(*forecasts)
    fold = MODELS["automatic"]().fit(table["y_train"][0], X)
    assert "promo" in fold.get_series("a").summary().facts["Borrowed"]


def products(prices, rows=80, seed=0):
    """Return sales that fall with the square of the price over its usual level."""
    rng, days = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=rows + 28)
    index = pd.MultiIndex.from_product([range(len(prices)), days], names=["item", "day"])
    relative = rng.uniform(0.8, 1.2, (len(prices), len(days)))
    levels = rng.lognormal(4, 0.5, (len(prices), 1))
    y = pd.DataFrame({"sales": rng.poisson(levels / relative**2).ravel()}, index, dtype=float)
    X = pd.DataFrame({"price": (relative * np.c_[prices]).ravel()}, index)
    return y, X, y.index.get_level_values("day") < days[rows], y.index.get_level_values("item")


@pytest.mark.filterwarnings("ignore:.*no value yet")
def test_totals_of_products_with_no_sales_hold_their_level():
    y, X, past, item = products([5.0] * 260)
    future = X[(item < 60) | ~past]
    model = AutoGASForecaster(random_state=0, n_paths=500).fit(y[past & (item < 60)], future)
    table = model.predict_table([28], future, [0.05, 0.95], cumulative=True).set_index("item")[60:]
    totals = y[~past].groupby("item")["sales"].sum()[60:]
    assert 0.85 <= totals.between(table["q0.05"], table["q0.95"]).mean() <= 0.95


@pytest.mark.filterwarnings("ignore:.*no value yet")
@pytest.mark.parametrize("spread", [1.0, 4.0])
@pytest.mark.parametrize("rows", [0, 6])
def test_a_price_is_judged_against_the_products_own_level(spread, rows):
    forecasts = []
    for price in (5.0, 50.0):
        y, X, past, item = products([*np.geomspace(5, 5 * spread, 30), price])
        is_known = (item < 30) | (np.tile(np.arange(108), 31) >= 80 - rows)
        model = AutoGASForecaster(random_state=0).fit(y[past & is_known], X[is_known])
        forecasts.append(model.predict(28, X[is_known]).loc[30, "sales"])
    assert_allclose(*forecasts, rtol=0.03)
    slope = np.polyfit(np.log(X.loc[30, "price"][80:]), np.log(forecasts[1]), 1)[0]
    assert slope == pytest.approx(-2, abs=0.4)


def test_young_series_are_as_wide_as_the_pools_errors_after_as_few_rows():
    """Each series has a season of its own, which six rows cannot show."""
    rng, months = np.random.default_rng(0), pd.period_range("2015-01", periods=108, freq="M")
    waves = np.sin(2 * np.pi * (np.arange(108)[:, None] / 12 + rng.random(120)))
    wide = pd.DataFrame(np.exp(5 + 0.2 * waves + rng.normal(0, 0.03, waves.shape)), months)
    y = wide[:96].unstack().to_frame("y")
    y = y[(y.index.codes[0] % 2 == 0) | (y.index.codes[1] >= 90)]
    found = AutoGASForecaster(random_state=0).fit(y, fh=12).predict_interval(coverage=0.8)
    low, high = found.to_numpy().reshape(120, 12, 2)[1::2].T
    outcomes = wide[96:].to_numpy()[:, 1::2]
    assert 0.72 < np.mean((low <= outcomes) & (outcomes <= high)) < 0.92


@each_model
def test_a_panels_diagnostics_are_those_of_each_series(new):
    model = new().fit(next(panel()))
    table = model.diagnostics()
    assert table.index.names == ["item", "hypothesis"]
    assert_frame_equal(table.loc["b"], model.get_series("b").diagnostics(), check_names=False)


def test_a_correction_from_before_the_other_series_began_moves_nothing_back():
    y = pd.concat({"old": t_series(100), "young": t_series(100, 1)[40:]}).to_frame()
    model = GASForecaster(random_state=0).fit(y)
    before = model.predict_interval([1])
    assert model.update(y[5:6], update_params=False).predict_interval([1]).equals(before)
