"""An automatic forecast stays near its history, or says that it does not."""

import numpy as np
import pandas as pd
import pytest

from sktime_gas import AutoGASForecaster, GASWarning
from sktime_gas.automatic.forecasting import forecast_warnings

pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")


def auto(**options):
    return AutoGASForecaster(random_state=0, n_paths=1000, **options)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_a_trend_carried_far_warns_at_the_callers_line():
    model = auto().fit(pd.Series(np.exp(np.arange(40) / 5 + noise(40) / 50)))
    model.predict_quantiles(2)
    with pytest.warns(GASWarning) as caught:
        model.predict_quantiles(60)
    assert any("forecast lies far outside all past" in str(w.message) for w in caught)
    assert {w.filename for w in caught} == {__file__}


def test_tails_that_grow_far_beyond_the_history_warn():
    model = auto(trends=["level"]).fit(pd.Series(noise(12).cumsum() - 3))
    model.predict_quantiles(3)
    with pytest.warns(GASWarning, match="tails reach far outside"):
        model.predict_quantiles([20_000])


@pytest.mark.parametrize("since", [4, 8, 15])
def test_a_jump_by_powers_of_ten_does_not_spread_the_forecast_over_more(since):
    y = pd.Series(np.exp(noise(60) / 3) * np.where(np.arange(60) < 60 - since, 1, 1000))
    assert auto().fit(y).predict_quantiles(3, alpha=0.9).max(axis=None) < 10 * y.max()


def test_tails_are_checked_when_only_step_1_is_asked_for(monkeypatch):
    model = auto().fit(pd.Series(noise(60)))
    monkeypatch.setattr(forecast_warnings, "_FAR_TAIL", 0.1)
    with pytest.warns(GASWarning, match="tails reach far outside"):
        model.predict_quantiles(1)


def test_the_end_of_a_promotion_is_no_shift_in_level():
    X = pd.DataFrame({"promo": (np.arange(201) % 50 >= 46) * 1.0})
    y = 100 + noise(200) + 500 * X["promo"][:200]
    assert auto(sp=None).fit(y, X).predict(1, X).item() == pytest.approx(100, abs=10)


def test_regressors_beyond_the_most_that_are_used_are_named():
    X = pd.DataFrame(noise(30, 403)).add_prefix("x").assign(x0=1.0)
    with pytest.warns(GASWarning, match="first 400 columns .* from 'x401' on"):
        auto().fit(X.pop("x402"), X)


def test_small_values_that_pass_1_say_how_to_declare_shares():
    y = pd.Series(np.linspace(0.5, 0.97, 60) + noise(60) / 100)
    with pytest.warns(GASWarning, match="support='unit'"):
        assert auto().fit(y).predict_quantiles(12, alpha=0.9).max(axis=None) > 1
    assert auto(support="unit").fit(y).predict_quantiles(12, alpha=0.99).max(axis=None) <= 1


def test_rare_counts_that_never_passed_1_are_not_taken_for_shares():
    y = pd.Series([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 0])
    assert auto(sp=None).fit(y).predict_quantiles(12, alpha=0.999).max(axis=None) > 1
