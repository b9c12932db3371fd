"""One wild row hardly moves a forecast, and a lasting shift is followed, in `fit` and `update`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_gas import AutoGASForecaster
from sktime_gas.automatic.forecasting import forecast_warnings
from sktime_gas.automatic.forecasting.monitor import Monitor
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.series.data_types import launch_row

pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")
MONITOR = Monitor(Transform(), first_row=0, gain=0.1, drift=0.0, limit=4.0, allowance=1 / 3)
DRAWS = {
    "real": lambda rng, mean: rng.normal(mean, 1.0),
    "positive": lambda rng, mean: mean * rng.lognormal(0, 0.05, len(mean)),
    "counts": lambda rng, mean: rng.poisson(mean) * 1.0,
}


def noise(rows):
    return np.random.default_rng(0).normal(size=rows)


def fitted(y, by_update, **options):
    """Fit to y, whose last ten rows may come by an update that keeps the coefficients."""
    model = AutoGASForecaster(random_state=0, n_paths=1000, **options)
    return model.fit(y[:-10]).update(y[-10:], update_params=False) if by_update else model.fit(y)


@given(st.lists(st.floats(-50, 50) | st.just(np.nan), min_size=1, max_size=30), st.integers(0, 30))
def test_a_rows_treatment_does_not_depend_on_later_rows(later, seen):
    y = np.r_[noise(20), later]
    whole, part = (MONITOR.run(rows, np.zeros(len(rows))) for rows in (y, y[: 20 + seen]))
    for all_rows, first_rows in zip(whole, part, strict=True):
        assert_array_equal(all_rows[: len(first_rows)], first_rows)


def test_usual_rows_pass_unchanged():
    y = noise(500).clip(-3, 3)
    run = MONITOR.run(y, np.zeros(500))
    assert_array_equal(run.cleaned, y)
    assert not run.shifts.any()


def test_a_shift_is_measured_from_its_third_row_and_a_return_undoes_it():
    y = noise(100) + 30 * np.isin(np.arange(100), range(40, 60))
    shifts = MONITOR.run(y, np.zeros(100)).shifts
    assert not shifts[:43].any()
    assert_allclose(shifts[43:61], 30, atol=2)
    assert_allclose(shifts[63:], 0, atol=2)


def test_a_level_that_moved_during_a_long_gap_is_no_outlier():
    y = np.r_[noise(50), np.full(200, np.nan), 20 + noise(20)]
    run = MONITOR._replace(gain=0.3).run(y, np.zeros(len(y)))
    assert_array_equal(run.cleaned, y)


@pytest.mark.parametrize("by_update", [False, True])
@pytest.mark.parametrize("factor", [10, 1000])
@pytest.mark.parametrize("kind", DRAWS)
def test_a_mistyped_last_row_hardly_moves_the_forecast(kind, factor, by_update):
    y = pd.Series(DRAWS[kind](np.random.default_rng(1), np.full(120, 40.0)))
    y.iloc[-1] *= factor
    assert_allclose(fitted(y, by_update).predict(3), 40, rtol=0.12)


@pytest.mark.parametrize("by_update", [False, True])
@pytest.mark.parametrize("factor", [0.3, 3])
@pytest.mark.parametrize("kind", DRAWS)
def test_a_lasting_shift_is_followed(kind, factor, by_update):
    mean = np.where(np.arange(120) < 112, 100.0, 100 * factor)
    model = fitted(pd.Series(DRAWS[kind](np.random.default_rng(1), mean)), by_update)
    assert_allclose(model.predict(3), mean[-1], rtol=0.2)
    assert "Shifts in level" in model.summary().facts


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("rows", [60, 300])
@pytest.mark.parametrize("since", [3, 4, 6, 10, 20])
@pytest.mark.parametrize("size", [-50, 50, 1e5])
def test_a_shift_of_any_size_is_followed_and_its_intervals_stay_near(rows, since, size):
    y = pd.Series(100 + noise(rows) + size * (np.arange(rows) >= rows - since))
    low, median, high = fitted(y, False).predict_quantiles(1, alpha=[0.05, 0.5, 0.95]).iloc[0]
    assert abs(median - y.iloc[-1]) < abs(size) / 2
    assert high - low < forecast_warnings._FAR_TAIL * abs(size)


def test_a_closure_of_four_months_leaves_the_season_alone():
    mean = 100 * np.exp(0.3 * np.sin(np.arange(108) * np.pi / 6))
    y = pd.Series(mean * np.exp(noise(108) / 30), pd.period_range("2012-01", periods=108, freq="M"))
    y.iloc[74:78] *= 0.05
    assert_allclose(fitted(y[:96], False).predict(12), mean[96:], rtol=0.1)


def test_one_code_for_unknown_among_positive_values_drops_no_model():
    y = pd.Series(np.r_[10 * np.exp(noise(100) / 10), -999.0])
    model = fitted(y, True)
    assert "log_t" in set(model.candidates_.query("weight > 0")["distribution"])
    assert_allclose(model.predict(2), 10, rtol=0.1)


@pytest.mark.parametrize("depth", [8, 15, 40])
def test_dips_that_build_up_gradually_leave_no_shift_behind(depth):
    dip = np.r_[np.linspace(0, -depth, 8), np.zeros(112)]
    shifts = MONITOR.run(
        noise(1300) + np.r_[np.zeros(100), np.tile(dip, 10)], np.zeros(1300)
    ).shifts
    assert abs(shifts[-1]) < MONITOR.limit


@pytest.mark.parametrize("mean", [8, 100, 5000])
def test_the_zeros_before_a_launch_do_not_widen_the_forecast(mean):
    sales = np.random.default_rng(mean).poisson(mean, 20) * 1.0
    launched = AutoGASForecaster(None, random_state=0).fit(pd.Series(np.r_[np.zeros(40), sales]))
    expected = mean + np.array([-1.645, 1.645]) * mean**0.5
    assert_allclose(
        launched.predict_quantiles(1, alpha=[0.05, 0.95]).iloc[0], expected, atol=mean**0.5 * 1.2
    )
    assert launched.summary().facts["Launch"].startswith("40;")


@pytest.mark.parametrize(
    "y",
    [
        [0] * 11 + [5, 9, 4] + [0] * 9 + [7, 3, 8],
        [0] * 50 + [3],
        [0] * 30 + [1] * 9,
        [0, 0, 4, 5, 6],
    ],
)
def test_a_season_a_lone_sale_a_flag_or_a_few_zeros_are_no_launch(y):
    assert launch_row(np.array(y, dtype=float)) == 0
