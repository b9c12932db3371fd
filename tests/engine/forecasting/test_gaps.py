"""Missing last rows are steps of the horizon, and a long gap restarts the level."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASForecaster, JointGASForecaster

LEVELS = [0.05, 0.95]
FORECASTERS = {
    "plain": lambda: GASForecaster(time_varying_params="mu", random_state=0),
    "automatic": lambda: AutoGASForecaster(random_state=0),
    "joint": lambda: JointGASForecaster(FORECASTERS["plain"](), random_state=0),
}
pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")


def walks(size=300, seed=0):
    steps = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], size)
    return pd.DataFrame(200 + steps.cumsum(axis=0), columns=["a", "b"])


def widths(quantiles):
    return np.diff(np.reshape(quantiles, (-1, 2))).ravel()


@pytest.mark.parametrize("kind", FORECASTERS)
@pytest.mark.parametrize("route", ["fit", "update", "refit", "rolling"])
def test_step_one_after_six_missing_rows_is_step_seven(kind, route):
    y = walks(307)
    y[300:306] = np.nan
    model = FORECASTERS[kind]().fit(y[:300])
    expected = widths(model.predict_quantiles([7], alpha=LEVELS))
    if route == "rolling":
        table = model.rolling_forecast(y, alpha=LEVELS)
        found = table.loc[table["time"] == 306, ["q0.05", "q0.95"]]
    else:
        model.fit(y[:306]) if route == "fit" else model.update(y[300:306], None, route == "refit")
        found = model.predict_quantiles([1], alpha=LEVELS)
    assert_allclose(widths(found), expected, rtol=0.1)
    assert_allclose(expected, 3.29 * 7**0.5, rtol=0.2)


def test_a_total_shares_what_happened_in_the_gap():
    y = walks(306)
    model = FORECASTERS["joint"]().fit(y[:300])
    expected = widths(model.predict_totals([7], alpha=LEVELS))
    model.update(y[300:] * np.nan, update_params=False)
    assert_allclose(widths(model.predict_totals([1], alpha=LEVELS)), expected, rtol=0.05)


def test_a_sum_over_steps_starts_at_the_cutoff():
    y = walks(306)["a"].mask(np.arange(306) >= 300)
    model = FORECASTERS["plain"]().fit(y)
    total = model.predict_table([2], cumulative=True)["mean"].item()
    assert total == pytest.approx(model.predict(2).sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model",
    [
        GASForecaster(),
        GASForecaster(time_varying_params="mu"),
        GASForecaster("t", 0, 0, time_varying_params="mu", trend="level"),
        GASForecaster("gamma_mean"),
        AutoGASForecaster(random_state=0),
    ],
    ids=repr,
)
def test_a_long_gap_does_not_inflate_the_variance(model, seed):
    y = walks(300, seed)["a"] + 30 * (np.arange(300) >= 200)
    y[150:250] = np.nan
    quantiles = model.clone().fit(y).predict_quantiles([1], alpha=LEVELS)
    assert widths(quantiles).item() == pytest.approx(3.29, rel=0.3)
    assert quantiles.mean(axis=None) == pytest.approx(y.iloc[-1], abs=2)


def test_an_update_across_a_long_gap_restarts_as_a_fit_does_and_is_saved():
    y = walks()["a"].mask(np.arange(300) // 20 == 12)
    model = GASForecaster("normal", 0, 0, 1, "mu", trend="level").fit(y[:230])
    whole = model.clone().set_params(fixed=dict(model.coef_)).fit(y)
    by_row = copy.deepcopy(model)
    for row in range(230, 300):
        by_row.update(y[row : row + 1], update_params=False)
    for own in model.update(y[230:], update_params=False), pickle.loads(pickle.dumps(by_row)):
        assert own.loglik_ == pytest.approx(whole.loglik_)
        assert own.summary().facts["Long gaps"].startswith("1;")
        assert np.isnan(own.residuals()[260]) and np.isfinite(own.residuals()[261])


def test_a_rolling_total_widens_after_a_gap():
    y = walks(307)
    y[300:306] = np.nan
    model = FORECASTERS["joint"]().fit(y[:300])
    expected = widths(model.predict_totals([7], alpha=LEVELS))
    table = model.rolling_forecast(y, alpha=LEVELS, weights=[1, 1])
    assert_allclose(widths(table.iloc[-1][["q0.05", "q0.95"]].astype(float)), expected, rtol=0.05)
