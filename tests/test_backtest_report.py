"""Rolling forecasts against a loop of updates, and their report against SciPy and plain loops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    GASWarning,
    JointGASForecaster,
    plot_scores,
    score_forecasts,
)
from sktime_gas.engine.forecasting.naive import seasonal_naive_crps

DAYS = pd.date_range("2024-01-01", periods=200, name="day")
NOISE = np.random.default_rng(0).normal(size=(200, 3))
Y = pd.DataFrame(20 + 3 * (DAYS.dayofweek > 4)[:, None] + NOISE, DAYS, [*"abc"])
Y = Y.rename_axis(columns="shop").unstack().to_frame("y")
PAST = Y.query("day < @DAYS[140]")


def constant(family="normal"):
    return GASForecaster(family, 0, 0, random_state=0, n_paths=2000)


@pytest.fixture(scope="module")
def tables():
    models = {"auto": AutoGASForecaster(random_state=0, n_paths=500), "$flat$": constant()}
    options = {"fh": 3, "every": 2, "alpha": [0.05, 0.1, 0.5, 0.9, 0.95]}
    return {name: m.fit(PAST).rolling_forecast(Y, **options) for name, m in models.items()}


def normal_crps(x, mean, sd):
    below = integrate.quad(
        lambda v: stats.norm.cdf(v, mean, sd) ** 2, x - 50 * sd - abs(x - mean), x
    )
    above = integrate.quad(
        lambda v: stats.norm.sf(v, mean, sd) ** 2, x, x + 50 * sd + abs(x - mean)
    )
    return below[0] + above[0]


@pytest.mark.parametrize(("fh", "cumulative"), [([1], False), ([1, 3], False), ([1, 4], True)])
@pytest.mark.parametrize("refit_every", [None, 6])
def test_spaced_cutoffs_and_totals_are_those_of_a_loop_of_updates(fh, cumulative, refit_every):
    y, model = Y.loc["a", "y"][:160], GASForecaster(time_varying_params=["mu"], random_state=0)
    options = {"refit_every": refit_every, "every": 4, "cumulative": cumulative}
    rolled = model.fit(y[:140]).rolling_forecast(y, fh=fh, **options)
    tables = []
    for end in range(140, 160):
        model.update(y[:end], update_params=end > 140 and (end - 140) % (refit_every or 99) == 0)
        if end % 4 == 0:
            outcomes = (y[end:].cumsum() if cumulative else y[end:]).to_numpy()[np.array(fh) - 1]
            tables.append(model.predict_table(fh, cumulative=cumulative).assign(outcome=outcomes))
    expected = pd.concat(tables, ignore_index=True)
    pd.testing.assert_frame_equal(rolled[expected.columns], expected)


def test_the_crps_and_the_pit_are_scipys():
    y = Y.loc["a", "y"][:145]
    rolled = constant().fit(y[:140]).rolling_forecast(y)
    mean, sd = y[:140].mean(), y[:140].std(ddof=0)
    assert_allclose(rolled["pit"], stats.norm.cdf(y[140:], mean, sd), rtol=1e-4)
    assert_allclose(rolled["crps"], [normal_crps(x, mean, sd) for x in y[140:]], rtol=1e-4)


def test_the_pit_flags_a_wild_count_and_no_usual_zero():
    y = pd.Series(np.r_[np.random.default_rng(0).poisson(0.05, 300), 0, np.nan, 9])
    pit = constant("poisson").fit(y[:300]).rolling_forecast(y)["pit"]
    assert_allclose(pit, [np.exp(-y[:300].mean()) / 2, np.nan, 1.0], atol=1e-4)


@given(st.integers(1, 4), st.integers(1, 6), st.booleans())
def test_the_naive_loss_is_that_of_a_seasonal_random_walk(period, step, cumulative):
    y, origin = NOISE[:30, 0], 20
    ahead = np.arange(1, step + 1) if cumulative else np.array([step])
    mean = sum(y[origin - period + (h - 1) % period] for h in ahead)
    loadings = [sum(h >= i and (h - i) % period == 0 for h in ahead) for i in range(1, step + 1)]
    sd = np.sqrt(
        np.mean((y[period:origin] - y[: origin - period]) ** 2) * np.sum(np.square(loadings))
    )
    found = seasonal_naive_crps(
        y, np.array([origin + step - 1]), np.array([step]), period, cumulative
    )
    assert_allclose(found, normal_crps(y[origin + ahead - 1].sum(), mean, sd), rtol=1e-5)


def test_a_portfolio_rolls_its_totals_from_spaced_cutoffs():
    joint = JointGASForecaster(constant(), random_state=0).fit(PAST)
    rolled = joint.rolling_forecast(Y, fh=[5], weights=1, every=20, cumulative=True)
    sums = Y["y"].groupby("day").sum().rolling(5).sum()
    assert list(rolled["cutoff"]) == list(DAYS[139:199:20])
    assert_allclose(rolled["outcome"], sums[rolled["day"]])
    assert_allclose(rolled["mean"], 15 * PAST["y"].mean(), rtol=0.01)
    assert score_forecasts(rolled).notna().all(axis=None)


def test_the_report_sums_up_its_table(tables):
    table = tables["auto"]
    report = score_forecasts(table, by=["shop", "step"]).loc[("b", 2)]
    rows = table.query("shop == 'b' and step == 2")
    assert report.to_dict() == pytest.approx(
        {
            "n": 30,
            "crps": rows["crps"].mean(),
            "relative_to_naive": rows["crps"].sum() / rows["naive_crps"].sum(),
            "bias": (rows["mean"] - rows["outcome"]).mean(),
            "coverage_80": rows["outcome"].between(rows["q0.1"], rows["q0.9"]).mean(),
            "coverage_90": rows["outcome"].between(rows["q0.05"], rows["q0.95"]).mean(),
        }
    )
    # The seasonal naive error has twice the variance of the noise.
    assert score_forecasts(table)["relative_to_naive"].item() == pytest.approx(0.5**0.5, abs=0.08)
    assert list(score_forecasts(table, "keys").index) == [*"abc"]


def test_models_are_tested_against_the_best_on_their_sums_by_cutoff(tables):
    report = score_forecasts(tables, by="step")["diebold_mariano_p_value"]
    sums = [table.query("step == 1").groupby("cutoff")["crps"].sum() for table in tables.values()]
    assert report["auto", 1] == 1
    assert report["$flat$", 1] == pytest.approx(stats.ttest_rel(*sums).pvalue)
    assert score_forecasts(tables).loc["$flat$", "diebold_mariano_p_value"] < 0.001


def test_models_are_scored_on_the_rows_that_all_have_in_any_order(tables):
    fewer = tables["auto"].query("shop != 'a'")
    with pytest.warns(GASWarning, match="different rows"):
        report = score_forecasts({"all": tables["auto"], "fewer": fewer[::-1]})
    assert_allclose(report["crps"], fewer["crps"].mean())


def test_a_table_that_was_saved_as_text_gives_the_same_report(tables, tmp_path):
    read = {}
    for number, (name, table) in enumerate(tables.items()):
        table.to_csv(tmp_path / f"{number}.csv", index=False)
        read[name] = pd.read_csv(tmp_path / f"{number}.csv")
    pd.testing.assert_frame_equal(score_forecasts(read), score_forecasts(tables))


def test_bad_tables_are_refused_with_the_cause(tables):
    table = tables["auto"]
    for forecasts, by, cause in [
        (table.drop(columns="crps"), None, r"lacks the columns \['crps'\]"),
        (table, "store", "Unknown column 'store'"),
        ({}, None, "is empty"),
        (table.assign(outcome=np.nan), None, "no row with an outcome"),
        ({"a": table, "b": table.assign(outcome=1.0)}, None, "different outcomes"),
    ]:
        with pytest.raises(ValueError, match=cause):
            score_forecasts(forecasts, by)


def test_the_plot_draws_the_report_and_keeps_names_as_text(tables):
    pytest.importorskip("matplotlib")
    figure = plot_scores(tables)
    assert_allclose(
        figure.axes[0].lines[0].get_ydata(), score_forecasts(tables["auto"], "step")["crps"]
    )
    [name] = [text for text in figure.legends[0].get_texts() if text.get_text() == "$flat$"]
    assert not name.get_parse_math()
