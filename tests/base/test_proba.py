import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from skpro.utils import check_estimator
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    EmpiricalCoverage,
    LogLoss,
    PinballLoss,
)

from sktime_gas import GASForecaster
from sktime_gas.base.proba import GASDistribution
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import probability, support_of
from tests.helpers import SCIPY, count_series, scipy_logpdf, t_series


def score(metric, y, forecast):
    return float(np.asarray(metric(y, forecast)).item())


def constant_model(name, params=None):
    from sktime_gas.engine.model.arguments import specify

    params, spec = np.array(params or SCIPY[name][0]), specify(name)
    fixed = {f"omega[{n}]": f for n, f in zip(spec.family.names, spec.to_link(params), strict=True)}
    y = pd.Series(spec.family.ppf(np.array([0.3, 0.6]), *params))
    return GASForecaster(name, 0, 0, fixed=fixed, random_state=0).fit(y)


@pytest.mark.filterwarnings("ignore")
def test_skpro_checks():
    assert set(check_estimator(GASDistribution, raise_exceptions=True, verbose=False).values()) == {
        "PASSED"
    }


@pytest.mark.parametrize("name", [name for name in SCIPY if name != "log_t"])
@pytest.mark.parametrize("level", [0.2, 0.9])
def test_crps_and_log_loss_match_their_definitions(name, level):
    family, params = FAMILIES[name], SCIPY[name][0]
    x, model = float(family.ppf(np.array(level), *params)), constant_model(name)

    def gap(v):
        return (probability(family, np.asarray(v), *params) - (v >= x)) ** 2

    if support_of(family).discrete:
        expected = gap(np.arange(-100.0, 500)).sum()
    else:
        expected = (
            integrate.quad(gap, support_of(family).lower, x)[0] + integrate.quad(gap, x, np.inf)[0]
        )
    for step, tolerance in ((1, 2e-4), (3, 0.04)):
        outcome, forecast = pd.Series([x], [1 + step]), model.predict_proba([step])
        assert score(CRPS(), outcome, forecast) == pytest.approx(expected, rel=tolerance)
        assert score(LogLoss(), outcome, forecast) == pytest.approx(
            -scipy_logpdf(name, np.array(x), params)
        )


def test_huge_counts_are_scored_like_their_normal_limit():
    forecast = constant_model("poisson", [1e9]).predict_proba([1])
    expected = 1e9**0.5 * (2 * stats.norm.pdf(0) - np.pi**-0.5)
    assert score(CRPS(), pd.Series([1e9], [2]), forecast) == pytest.approx(expected, rel=1e-3)


def test_crps_stays_finite_without_a_mean():
    forecast = constant_model("t", [0.0, 1.0, 1.0]).predict_proba([1])
    assert score(CRPS(), pd.Series([0.0], [2]), forecast) == pytest.approx(
        np.log(4) / np.pi, rel=1e-2
    )


def test_later_steps_are_the_mixture_over_paths():
    model = GASForecaster("t", random_state=0).fit(t_series())
    forecast, params = model.predict_proba([4]), model.simulate_params([4])
    members = stats.t(params["nu"], params["mu"], params["sigma2"] ** 0.5)
    assert forecast.pdf(1.0).iloc[0, 0] == pytest.approx(members.pdf(1.0).mean())
    assert forecast.cdf(1.0).iloc[0, 0] == pytest.approx(members.cdf(1.0).mean())
    assert forecast.cdf(forecast.ppf(0.8)).iloc[0, 0] == pytest.approx(0.8, abs=0.01)
    assert_allclose(forecast.mean()["y"], model.predict([4]))
    assert_allclose(forecast.sample(4000).std(), model.predict_var([4]).iloc[0] ** 0.5, rtol=0.1)


def test_pinball_loss_and_coverage_on_counts():
    y = count_series(2000)
    model, steps = GASForecaster("poisson").fit(y), np.arange(-1999, 1)
    lower, upper = stats.poisson.ppf([[0.05], [0.95]], model.filtered_params_["rate"].to_numpy())
    loss = np.maximum(0.95 * (y - upper), -0.05 * (y - upper)).mean()
    assert PinballLoss()(y, model.predict_quantiles(steps, alpha=[0.95])) == pytest.approx(loss)
    coverage = EmpiricalCoverage()(y, model.predict_interval(steps, coverage=0.9))
    assert ((lower < y) & (y < upper)).mean() <= coverage <= y.between(lower, upper).mean()
    assert_allclose(sum(model.predict_proba([1, 3]).pmf(k) for k in range(60)), 1)


def test_an_unknown_label_is_an_error_and_not_the_last_row():
    forecast = GASForecaster().fit(t_series(100)).predict_proba([1, 2])
    with pytest.raises(KeyError, match="no forecast for 102"):
        forecast.log_pdf(pd.DataFrame({"y": [0.0, 0.0]}, [101, 102]))
    assert_allclose(
        forecast.cdf(pd.DataFrame({"y": [1.0, 0.0]}, [101, 100])), forecast.cdf([[0], [1]])[::-1]
    )
