"""predict_table and rolling_forecast."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning
from tests.helpers import count_series, t_series

DAYS = pd.date_range("2024-01-01", periods=160, name="date", tz="Europe/Berlin")
QUICK = {"random_state": 0, "n_paths": 300}


def shops():
    """Three shops that start and end on different days, and their promotions."""
    rng = np.random.default_rng(0)
    spans = {("north", "007"): DAYS, ("north", "12"): DAYS[20:150], ("south", "007"): DAYS[:120]}
    X = pd.concat(
        {key: pd.DataFrame({"promo": 1.0 * (rng.random(160) < 0.3)}, DAYS) for key in spans},
        names=["region", "shop"],
    )
    rows = [(*key, day) for key, days in spans.items() for day in days]
    return pd.DataFrame({"units": rng.poisson(10 + 10 * X.promo)}, X.index).loc[rows], X


def test_the_table_holds_what_the_other_methods_give():
    y, X = shops()
    train = y[y.index.get_level_values("date") < DAYS[130]]
    model = GASForecaster("poisson", **QUICK)
    with warnings.catch_warnings(action="ignore", category=GASWarning):  # one shop ends early
        model.fit(train, X)
        table, totals = (model.predict_table([1, 4], X, cumulative=c) for c in (False, True))
        quantiles = model.predict_quantiles([1, 4], X, [0.05, 0.5, 0.95])
        means, paths = model.predict(4, X), model.simulate(4, X)
    names = ["region", "shop", "date"]
    assert list(table) == [*names, "step", "mean", "q0.05", "q0.5", "q0.95"]
    assert table.set_index(names).index.equals(quantiles.index)
    assert table["step"].tolist() == [1, 4] * 3 and table["step"].dtype == np.int64
    assert_allclose(table.filter(like="q0"), quantiles)
    assert_allclose(table["mean"], means.loc[quantiles.index, "units"])
    assert_allclose(totals["mean"], means.groupby(names[:2]).cumsum().loc[quantiles.index, "units"])
    sums = paths.groupby(names[:2]).cumsum().loc[quantiles.index]
    assert_allclose(totals["q0.95"], np.quantile(sums, 0.95, axis=1), atol=1)


def test_columns_without_names_or_with_taken_names():
    y = pd.DataFrame({"a": t_series(60), "b": t_series(60) + 100})
    table = GASForecaster("t", 0, 0, **QUICK).fit(y).predict_table(2, alpha=[0.5, 0.5])
    assert list(table) == ["variable", "time", "step", "mean", "q0.5"]
    assert table["variable"].tolist() == [*"aabb"] and table["time"].tolist() == [60, 61] * 2
    assert (table["mean"] > 50).tolist() == [False, False, True, True]
    stacked = pd.concat(dict(y.items()), names=[None, "step"]).to_frame("y")
    table = GASForecaster("t", 0, 0, **QUICK).fit(stacked).predict_table(1)
    assert list(table)[:3] == ["series", "step_", "step"]


def test_a_mean_that_does_not_exist_is_flagged_and_the_quantiles_stay():
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0, "omega[nu]": np.log(0.8)}
    model = GASForecaster("t", 0, 0, fixed=fixed).fit(t_series(50))
    with pytest.warns(GASWarning, match="mean does not exist"):
        table = model.predict_table(1)
    assert not np.isfinite(table["mean"][0])
    assert table["q0.95"][0] == pytest.approx(stats.t(0.8).ppf(0.95))


def by_hand(model, y, X, steps, refit_every, alpha):
    """Roll with update and the predict methods, which cannot see what they were not given."""
    model, rows = copy.copy(model), []
    for done in range(len(y)):
        if ahead := [step for step in steps if done + step <= len(y)]:
            table = model.predict_table(ahead, X, alpha).assign(cutoff=model.cutoff[0])
            table["outcome"] = y.to_numpy()[done + np.array(ahead) - 1]
            table[f"es{alpha}"] = model.expected_shortfall(ahead, X, alpha).to_numpy()
            rows.append(table)
        refit = bool(refit_every) and (done + 1) % refit_every == 0
        model.update(y[done : done + 1], X, update_params=refit)
    return pd.concat(rows, ignore_index=True)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize(
    "model, steps, refit_every",
    [
        (GASForecaster("gamma_mean", sp=7, **QUICK), [1], None),
        (GASForecaster("gamma_mean", **QUICK), [1], 4),
        (GASForecaster("lognormal", **QUICK), [1, 3], 5),
        (GASForecaster("lognormal", 1, 0, parameter_uncertainty=True, **QUICK), [1], None),
        (AutoGASForecaster(**QUICK), [1], 5),
        (AutoGASForecaster(**QUICK), [2], None),
    ],
)
def test_rolling_is_a_loop_of_updates_and_leaves_the_forecaster_alone(model, steps, refit_every):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"heat": rng.normal(size=160)}, DAYS)
    y = (rng.gamma(9, 1, 160) * np.exp(0.3 * X.heat + np.sin(np.arange(160) / 9))).rename("load")
    y.iloc[153] = np.nan
    before = pickle.dumps(model.fit(y[:151], X))
    rolled = model.rolling_forecast(y, X, steps, 0.9, refit_every)
    assert pickle.dumps(model) == before
    expected = by_hand(model, y[151:], X, steps, refit_every, 0.9)
    assert_frame_equal(rolled[list(expected)], expected, rtol=1e-5)
    assert rolled["log_score"].isna().equals(rolled["outcome"].isna())


def test_one_step_scores_and_shortfalls_match_scipy():
    y = t_series(300, index=pd.bdate_range("2020", periods=320).delete(np.arange(7, 320, 16)))
    model = GASForecaster("t").fit(y[:280])
    rolled = model.rolling_forecast(y[280:], alpha=0.05)
    mu, sigma2, nu = model.update(y, update_params=False).filtered_params_[280:].to_numpy().T
    q = stats.t.ppf(0.05, nu)
    tail = -(nu + q**2) / (nu - 1) * stats.t.pdf(q, nu) / 0.05
    assert_allclose(rolled["log_score"], stats.t.logpdf(y[280:], nu, mu, sigma2**0.5))
    assert_allclose(rolled["es0.05"], mu + sigma2**0.5 * tail, rtol=1e-6)
    assert rolled["time"].tolist() == list(y.index[280:])
    assert rolled["cutoff"].tolist() == list(y.index[279:-1])


@pytest.fixture(scope="module")
def shares():
    y = pd.Series(np.random.default_rng(2).beta(5, 5, 88))
    model = AutoGASForecaster(**QUICK).fit(y[:80])
    return y, model, model.rolling_forecast(y, alpha=0.9)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@settings(max_examples=12)
@given(st.integers(80, 87), st.sampled_from([0.0, 0.99, 1.2, 3.0, np.nan]))
def test_no_forecast_depends_on_a_later_row_even_one_that_drops_a_model(shares, row, value):
    y, model, unchanged = shares
    changed = y.mask(y.index == row, value)
    try:
        copy.copy(model).update(changed, update_params=False)
    except ValueError:
        with pytest.raises(ValueError, match=f"row {row}"):
            model.rolling_forecast(changed)
        return
    forecasts, rolled = ["mean", "q0.9", "es0.9"], model.rolling_forecast(changed, alpha=0.9)
    assert_frame_equal(rolled.loc[: row - 80, forecasts], unchanged.loc[: row - 80, forecasts])


@pytest.mark.filterwarnings("ignore:.*(ended|ends? before)")
@pytest.mark.parametrize("fh", [1, 2])
def test_each_series_of_an_uneven_panel_goes_on_from_its_own_cutoff(fh):
    y, X = shops()
    y, X = (data.drop(DAYS[140], level="date") for data in (y, X))
    dates = y.index.get_level_values("date")
    model = GASForecaster("poisson", **QUICK).fit(y[dates < DAYS[135]], X)
    rolled = model.rolling_forecast(y, X, fh, refit_every=10)
    first = rolled[rolled["step"] == 1].set_index(list(y.index.names))
    assert first["outcome"].equals(y["units"][dates >= DAYS[135]].astype(float))
    key = "north", "12"
    alone = model.get_series(*key).rolling_forecast(y.loc[key], X.loc[key], fh, refit_every=10)
    assert_frame_equal(rolled[rolled["shop"] == "12"].iloc[:, 2:].reset_index(drop=True), alone)
    with_new_series = pd.concat([y, y.loc[["south"]].rename({"south": "west"})])
    with pytest.warns(GASWarning, match=r"did not see.*\(west, 007\)"):
        assert_frame_equal(model.rolling_forecast(with_new_series, X, fh, refit_every=10), rolled)


def test_what_cannot_be_rolled_is_explained():
    y = count_series(120)
    X = pd.DataFrame({"heat": np.sin(np.arange(120))})
    model = GASForecaster("poisson").fit(y[:100], X)
    for arguments, message in [
        ((y[:100], X), "no row to forecast"),
        ((y[10:].reset_index(drop=True), X), "differs from the fitted series"),
        ((y, X, [30]), "no row to forecast at step 30"),
        ((y, X, [0, 1]), "fh must count steps"),
        ((y, X, 1, 0.5, 0), "refit_every must be"),
        ((y, X[:-1]), "X is missing.*119"),
        ((y.mask(y.index == 110, -1), X), "-1 at row 110"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.rolling_forecast(*arguments)
    with pytest.raises(ValueError, match="look ahead"):
        model.update(y[:50], X, update_params=False).rolling_forecast(y, X)
