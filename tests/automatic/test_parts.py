"""Each part of the search against a known truth or an independent calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tsa.arima_process import ArmaProcess

from sktime_gas import AutoGASForecaster
from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates import autoregression
from sktime_gas.automatic.candidates.dynamics import location_dynamics
from sktime_gas.automatic.candidates.model_classes import LocationModel
from sktime_gas.automatic.effects.borrowing import estimate_loadings
from sktime_gas.automatic.effects.decomposition import Wanted, decompose, log_link_response
from sktime_gas.automatic.effects.regression import TermGroups, evidence_regression, whitened
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.penalised import estimate_penalised
from sktime_gas.automatic.series.cross_validation import LEVELS, pinball, rolling_origin_splits
from sktime_gas.automatic.series.data_types import infer_data_type
from sktime_gas.automatic.series.groups import SearchData, SeriesGroup, setting_of
from sktime_gas.automatic.series.periods import find_periods
from sktime_gas.automatic.weights import calibration
from sktime_gas.automatic.weights.weighting import log_weights, normalised
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.specification import coefficients_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the search silences NumPy


def group_of(y, X=None, periods=()):
    data = SearchData(y, np.empty((len(y), 0)) if X is None else X)
    return SeriesGroup(setting_of(data, periods, False), [data], None)


def test_the_penalised_estimator_finds_the_posterior_mode():
    y = np.random.default_rng(0).normal(2.0, 3.0, 30)
    spec = specify(FAMILIES["normal"], 0, 0, 0.0, ["mu"])
    assert list(coefficients_of(spec).labels) == ["omega[mu]", "omega[sigma2]"]
    priors = np.array([[[0.0, 0.0]], [[0.5, 1.0]], [[-9.0, -9.0]], [[9.0, 9.0]]])
    found = estimate_penalised(spec, y[None, :, None], priors, np.ones(2, dtype=bool))

    def loglik(point):
        return stats.norm.logpdf(y, point[0], np.exp(point[1] / 2)).sum()

    def cost(point):
        return -loglik(point) - stats.norm.logpdf(point, 0, [0.5, 1.0]).sum()

    assert cost(found.coef[0]) < optimize.minimize(cost, [0, 0]).fun + 0.02
    assert found.loglik[0] == pytest.approx(loglik(found.coef[0]))


def test_whitening_gives_the_errors_of_exponential_smoothing():
    y = np.random.default_rng(0).normal(size=200).cumsum()
    found = whitened(y[None, :, None].copy(), np.ones((1, 200)), np.array([0.4]))[0, :, 0]
    errors = y - pd.Series(y).ewm(alpha=0.4, adjust=False).mean().shift().to_numpy()
    assert_allclose(found[60:], errors[60:], rtol=0.01)


def test_the_evidence_rule_leaves_a_strong_effect_whole_and_drops_useless_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 400, 4))
    table = np.concatenate([2 * X[..., :1] + rng.normal(size=(200, 400, 1)), X], axis=2)
    runs = TermGroups(np.arange(4), np.arange(4), defaults.LEAST_EVIDENCE)
    slopes = evidence_regression(table, np.full(200, 400.0), runs, np.array([400]))[0][:, 0]
    assert slopes[:, 0].mean() == pytest.approx(2, abs=0.01)
    assert np.count_nonzero(slopes[:, 1:]) < 0.06 * slopes[:, 1:].size


def test_a_folds_slopes_come_from_earlier_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    table = np.column_stack([np.where(np.arange(400) < 200, 1, 3) * x, x])[None]
    runs = TermGroups(np.arange(1), np.arange(1), 0.0)
    slopes, _ = evidence_regression(table, np.array([400.0]), runs, np.array([200, 400]))
    assert_allclose(slopes[0, :, 0], [1, 2], atol=0.15)


def test_a_season_and_a_regressor_that_follows_it_are_told_apart():
    rng, time = np.random.default_rng(0), np.arange(5000)
    pattern = np.array([3.0, -1, 0, 0, -2, 1, -1])
    X = (rng.random(5000) < np.where(time % 7 == 0, 0.7, 0.1))[:, None] * 1.0
    y = (
        rng.normal(0, 0.1, 5000).cumsum()
        + pattern[time % 7]
        + 2 * X[:, 0]
        + rng.normal(0, 0.3, 5000)
    )
    group = group_of(y, X, [7.0])
    wanted = Wanted(group.setting.cycles, regressors=True)
    effects = decompose(group, wanted, lambda _: (group.y, 1.0), True).effects[0]
    season, effect = effects.each(RowTimes(time[:7], None), np.arange(7)[:, None] % 2.0)
    assert_allclose(season, pattern, atol=0.15)
    assert effect[1] - effect[0] == pytest.approx(2, abs=0.1)


def test_the_gain_of_a_local_level_is_the_kalman_filters():
    rng = np.random.default_rng(0)
    y = rng.normal(0, 0.3, 1000).cumsum() + rng.normal(size=1000)
    found = LocationModel(group_of(y), [Transform()]).fit(location_dynamics(8)[:1])
    steady = (np.sqrt(0.09**2 + 4 * 0.09) - 0.09) / 2
    assert found.coefficient("kappa_level[mu]")[0, 0] == pytest.approx(steady, abs=0.05)


def test_the_long_autoregression_recovers_its_coefficients():
    process = ArmaProcess([1, -0.5, 0, 0, 0, -0.3])
    y = process.generate_sample(4000, distrvs=np.random.default_rng(0).standard_normal)
    found = autoregression.fit_autoregression(LocationModel(group_of(y), [Transform()]))
    slopes = [found.coefficient(f"B{lag}[mu]")[0, 0] for lag in range(1, 8)]
    assert_allclose(slopes, [0.5, 0, 0, 0, 0.3, 0, 0], atol=0.06)


@given(st.lists(st.floats(-1.2, 1.2), min_size=3, max_size=3))
def test_stationarity_agrees_with_the_roots(slopes):
    largest = np.abs(np.roots([1, -slopes[0], -slopes[1], 0, 0, -slopes[2]])).max()
    found = autoregression._is_stationary(np.array([slopes]), np.array([1, 2, 5]))[0]
    assert abs(largest - 1) < 0.02 or found == (largest < 1)


@given(st.integers(1, 3000), st.sampled_from([[], [7.0], [24.0, 168.0]]), st.integers(1, 60))
def test_no_fold_learns_from_a_row_that_it_forecasts(n, periods, horizon):
    splits = rolling_origin_splits(n, n, periods, horizon)
    for cut, start, stop in zip(splits.cuts, splits.folds, splits.folds[1:], strict=False):
        assert cut <= splits.columns[start:stop].min()
    assert splits.weights.sum() == pytest.approx(1)


def test_the_loss_is_least_at_the_true_quantiles():
    outcomes = np.random.default_rng(0).normal(size=(1, 50_000, 1))
    quantiles = stats.norm.ppf(LEVELS)[:, None] * [0.8, 1.0, 1.25]
    losses = pinball(quantiles[:, None, :, None, None], outcomes, np.full(outcomes.shape, 2e-5))
    assert losses.argmin() == 1
    assert losses.min() == pytest.approx(2 * stats.norm.pdf(quantiles[:, 1]).mean(), rel=0.01)


def test_weights_move_from_the_prior_to_the_best_as_errors_come_in():
    losses = np.tile(np.array([1.0, 1.2, np.inf])[:, None], (2, 1, 2))
    logs = log_weights(losses, np.array([1, 2]), np.array([0.0, 1e3]), np.array([1, 3, 9.0]), 1.0)
    assert_allclose(normalised(logs, True)[..., 0], [[0.25, 0.75, 0], [1, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_widths_follow_the_errors_where_the_models_expected_otherwise(power):
    splits = rolling_origin_splits(2000, 2000, [], 8)
    shape, grid = (100, *splits.columns.shape), calibration.step_grid(splits.steps)
    errors = 2 * splits.steps**power * np.random.default_rng(0).standard_t(10, shape)
    flat, nu = np.ones((100, len(grid))), np.full(100, 10.0)
    found = calibration.calibrate(splits, errors, np.ones(shape), nu, flat)
    assert_allclose(np.exp(found.log_factor[:, :8]).mean(axis=0), 2 * splits.steps**power, rtol=0.2)


def test_loadings_are_the_prior_without_evidence_and_the_truth_with_it():
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(1, 2000, 2)) * [1, 0]
    table = np.concatenate([0.3 * terms[..., :1] + rng.normal(size=(1, 2000, 1)), terms], axis=2)
    means, variances = estimate_loadings(table, np.array([2000.0]), np.array([0.5, 0.5]))
    assert_allclose(means[0], [0.3, 1], atol=0.05)
    assert_allclose(variances[0], [1 / 2004, 0.25], rtol=0.1)


def test_a_period_is_found_in_a_season_and_not_in_noise():
    rng = np.random.default_rng(0)
    assert list(find_periods(np.resize(rng.normal(0, 2, 9), 300) + rng.normal(size=300))) == [9]
    assert sum(bool(find_periods(rng.normal(size=300).cumsum())) for _ in range(100)) <= 2


def test_a_ceiling_and_a_running_total_are_read_only_where_they_hold():
    draws = np.random.default_rng(0).gamma(2, 10, 300)
    plain, capped, total = (
        infer_data_type(y, "auto") for y in (draws, draws.clip(max=30), draws.cumsum())
    )
    assert (plain.ceiling, plain.never_falls) == (False, False)
    assert capped.limits == (0, 30)
    assert total.never_falls
    assert not infer_data_type(draws.clip(max=30), "positive").ceiling


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("trends", [None, [None, "damped"]])
def test_a_running_totals_paths_rise_and_still_follow_its_quantiles(trends):
    y = pd.Series(np.random.default_rng(1).lognormal(0, 2, 60).cumsum())
    model, levels = AutoGASForecaster(trends=trends, random_state=0).fit(y), [0.25, 0.5, 0.75]
    paths, quantiles = model.simulate(12).to_numpy(), model.predict_quantiles(12, alpha=levels)
    assert (np.diff(paths, axis=0) >= 0).all() and paths.min() >= y.max()
    reached = (paths[..., None] <= quantiles.to_numpy()[:, None] * (1 + 1e-9)).mean(axis=1)
    assert (reached > np.array(levels) - 0.05).all()


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize(("trends", "is_total"), [(["linear"], True), ([None, "level"], False)])
def test_a_running_total_needs_a_trend_that_can_keep_rising(trends, is_total):
    y = pd.Series(np.random.default_rng(1).lognormal(0, 2, 60).cumsum())
    facts = AutoGASForecaster(trends=trends).fit(y).summary().facts
    assert ("running total" in facts.get("Limits", "")) == is_total


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
def test_a_named_family_takes_an_exact_line_in_large_units():
    y = pd.Series(1e9 * np.arange(1.0, 9))
    forecast = AutoGASForecaster(distributions="t", trends="linear").fit(y).predict(1)
    assert 7e9 < forecast.iloc[0] < 10e9


@pytest.mark.parametrize("y", [[5393.0, 23507, 53438], [2.0, 39, 74, 610]])
def test_a_few_rising_rows_set_no_explosive_drift(y):
    assert AutoGASForecaster().fit(pd.Series(y)).predict(12).max() < 10 * max(y)


@pytest.mark.parametrize("rows", [27, 48, 130])
def test_rare_events_make_no_season_and_no_far_quantile(rows):
    rng = np.random.default_rng(rows)
    y = pd.DataFrame(rng.poisson(6, (rows, 150)) * (rng.random((rows, 150)) < 0.04))
    y = y.loc[:, y.any()]
    model = AutoGASForecaster(12 if rows < 100 else 52.18, pool=False, n_paths=500).fit(y)
    assert model.summary().series["seasons"].map(len).mean() < 0.1
    assert model.predict_quantiles(range(1, 13), alpha=0.975).max().max() < 3 * y.max().max()


def test_an_event_in_a_quiet_season_has_a_bounded_response_and_keeps_its_score():
    y = np.zeros((1, 200))
    y[0, 100] = 3.0
    effect = np.where(np.arange(200) == 100, -3.0, 0.0)[None]
    signal, precision = log_link_response(y, 24, 0.0)(effect)
    assert signal.max() < 10
    assert precision[0, 100] > np.median(precision)


def test_spiky_prices_are_also_tried_on_the_asinh_scale():
    rng = np.random.default_rng(0)
    calm = 40 + np.convolve(rng.normal(size=1529), 0.8 ** np.arange(30), "valid")
    for y, is_tried in (
        (40 + np.sinh((calm - 40) / 1.5), True),
        (rng.uniform(30, 50, 1500), False),
    ):
        candidates = AutoGASForecaster(None).fit(pd.Series(y)).candidates_
        assert (candidates["distribution"][0] == "asinh_t") == is_tried
