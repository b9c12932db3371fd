"""One start for all lags, and the optimum after a shift."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from sktime_gas import GASForecaster, GASWarning, compare_models
from tests.helpers import count_series, t_series

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
lag_sets = st.sets(st.integers(2, 13), max_size=3).map(lambda lags: [1, *sorted(lags)])


def autoregression(seed, size, persistence):
    shocks = np.random.default_rng(seed).normal(size=size + 500)
    return pd.Series(lfilter([1], [1, -persistence], shocks)[500:])


@given(
    lag_sets,
    lag_sets,
    st.sampled_from([0.3, 0.99]),
    st.sampled_from([{}, {"exog_mode": "joint"}, {"trend": "level", "sp": 4}]),
)
def test_extra_lags_at_zero_change_nothing(score_lags, ar_lags, persistence, arguments):
    y, X = autoregression(0, 120, persistence), pd.DataFrame({"x": np.sin(np.arange(120))})
    y[[0, 50]] = np.nan
    smaller = GASForecaster("t", **arguments).fit(y, X)
    extra = [f"A{lag}" for lag in score_lags[1:]] + [f"B{lag}" for lag in ar_lags[1:]]
    zeros = {f"{stem}[{name}]": 0 for stem in extra for name in ("mu", "sigma2")}
    larger = GASForecaster("t", score_lags, ar_lags, **arguments, fixed={**smaller.coef_, **zeros})
    assert larger.fit(y, X).loglik_ == pytest.approx(smaller.loglik_, abs=1e-4)
    assert_allclose(larger.filtered_params_, smaller.filtered_params_, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["normal", "gamma_mean", "poisson"])
def test_a_table_never_ranks_a_model_below_one_that_it_contains(family, seed):
    y = np.round(20 + np.arange(150) / 3 + 6 * np.sin(np.arange(150)) + count_series(150, seed))
    model = GASForecaster(family, time_varying_params="first")
    table = compare_models(model, {"score_lags": [1, 3, 4, 5]}, y).sort_values("score_lags")
    assert (table["loglik"].diff()[1:] > -0.01).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_long_run_mean_is_an_armas_wherever_the_first_row_lies(seed):
    y = autoregression(seed, 1500, 0.97)
    y[:100] += (3 * y.std() - y[0]) * 0.97 ** np.arange(100)
    model = GASForecaster(time_varying_params="mu").fit(y)
    mean = model.coef_["omega[mu]"] / (1 - model.coef_["B1[mu]"])
    assert mean == pytest.approx(ARIMA(y[100:], order=(1, 0, 1)).fit().params["const"], abs=0.3)
    assert model.aic_ == pytest.approx(2 * (len(model.coef_) + 1) - 2 * model.loglik_)
    assert "fitted and counted" in model.summary().facts["Starting values"]


def test_a_level_that_does_not_wander_starts_at_its_long_run_mean():
    y = t_series()
    auto, named = (GASForecaster("t", initialization=i).fit(y) for i in ("auto", "unconditional"))
    assert_allclose(auto.coef_, named.coef_, atol=1e-3)
    assert "Starting values" not in auto.summary().facts


def test_a_persistence_on_its_bound_asks_for_a_trend_and_goes_on_rising():
    y = pd.Series(np.random.default_rng(0).gamma(4, np.linspace(0.1, 0.3, 200)).cumsum())
    with pytest.warns(GASWarning, match=r"B1\[mu\] is on its bound.*add a trend"):
        model = GASForecaster(time_varying_params="mu", random_state=0).fit(y)
    assert (model.predict(12).diff()[1:] > 0).all()


def test_noise_gets_no_persistence_under_which_a_shock_would_swing_wider():
    draws = np.random.default_rng(0).negative_binomial(2, 0.1, (60, 200))
    model = GASForecaster("negative_binomial_mean", time_varying_params="mean")
    assert model.fit(pd.DataFrame(draws.T)).coef_["B1[mean]"].min() > -0.62


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["t", "skew_t", "log_t"])
@pytest.mark.parametrize("arguments", [{}, {"trend": "level"}])
def test_a_heavy_tailed_level_follows_a_shift(family, arguments, seed):
    y = 100 + autoregression(seed, 240, 0.5) + 30 * (np.arange(240) >= 200)
    model = GASForecaster(family, time_varying_params="mu", point="median", **arguments).fit(y)
    assert model.predict([1]).item() == pytest.approx(130, abs=8)
