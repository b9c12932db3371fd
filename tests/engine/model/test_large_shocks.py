"""A shock moves a parameter in proportion, and never out of its range."""

import copy
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from examples.custom_family import Gumbel, Softplus
from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.jit.bfgs import GRADIENT
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import coefficients_of
from tests.helpers import count_series, t_series

COUNTS = {"omega[rate]": 0.3, "A1[rate]": 0.3, "B1[rate]": 0.8}
GARCH = {"time_varying_params": "sigma2", "links": {"sigma2": "identity"}}
pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")


def manuals_step(step):
    if (d := abs(step) - math.log(4)) <= 0:
        return step
    return math.copysign(math.log(4 + d + 3 * d / (1 - 2 * d / 3 + 4 * d * d)), step)


def with_row(model, value, refit=False):
    new = pd.Series([float(value)], [model.cutoff[0] + 1])
    return copy.deepcopy(model).update(new, update_params=refit)


@given(st.lists(st.integers(0, 12) | st.integers(0, 10**6), min_size=2, max_size=30))
def test_the_filter_follows_the_manuals_rule_and_counts_its_rows(counts):
    model = GASForecaster("poisson", fixed=COUNTS, initialization="unconditional")
    model.fit(pd.Series(counts))
    f, damped = [1.5], 0
    for count in counts:
        step = 0.3 * (count / math.exp(f[-1]) - 1)
        f.append(0.3 + 0.8 * f[-1] + manuals_step(step))
        damped += abs(manuals_step(step) - step) > 1e-9 * abs(step)
    assert_allclose(model.filtered_params_["rate"], np.exp(f[:-1]), rtol=1e-9)
    assert model.summary().facts["Step limit"] == f"acted in {damped} of {len(counts)} rows"


def test_the_textbook_recursion_is_one_argument_away():
    model = GASForecaster("poisson", fixed=COUNTS, initialization=[[5.0]], enforce_stability=False)
    expected = math.exp(0.3 + 0.8 * math.log(5) + 0.3 * (100 / 5 - 1))
    assert model.fit(pd.Series([100])).predict([1]).item() == pytest.approx(expected)
    assert "Step limit" not in model.summary().facts


MODELS = [
    ("normal", {}, t_series),
    ("normal", {"scaling": 0, "links": {"sigma2": Softplus()}}, t_series),
    ("normal", GARCH, t_series),
    ("skew_normal", {}, t_series),
    (Gumbel(), {}, t_series),
    ("poisson", {"scaling": 0.5}, count_series),
    ("poisson", {"score_lags": [1, 2], "trend": "level", "sp": 4}, count_series),
    ("negative_binomial", {}, count_series),
    ("gamma", {}, lambda: np.exp(t_series() / 3)),
    ("weibull", {}, lambda: np.exp(t_series() / 3)),
]


@pytest.mark.parametrize("family, arguments, load", MODELS)
def test_a_forecast_stays_in_proportion_to_a_shock(family, arguments, load):
    y = load()
    model = GASForecaster(family, **arguments, n_paths=500, random_state=0).fit(y)
    for shock in np.round(y.max() * np.array([3, 30, 1e3, 1e6])):
        quantiles = with_row(model, shock).predict_quantiles([1, 2, 6], alpha=[0.05, 0.95])
        assert (quantiles.abs() < 10 * shock).all(axis=None)


@pytest.mark.parametrize("family, arguments, load", MODELS)
@pytest.mark.parametrize("refit", [False, True])
def test_no_finite_value_makes_an_update_fail(family, arguments, load, refit):
    model = GASForecaster(family, **arguments).fit(load())
    for value in 1e30, 1e300:
        assert with_row(with_row(model, value, refit), 1).n_obs_ == 302


def test_a_family_named_to_the_automatic_search_has_the_same_rule():
    y = np.exp(t_series().cumsum() / 20 + t_series(seed=1) / 10)
    model = AutoGASForecaster(distributions=["gamma_mean"], random_state=0).fit(y)
    quantiles = with_row(model, 1e3 * y.max()).predict_quantiles([1, 2], alpha=[0.95])
    assert (quantiles < 1e4 * y.max()).all(axis=None)


def test_a_value_that_overflows_is_passed_over_aloud():
    model = GASForecaster().fit(t_series())
    with pytest.warns(GASWarning, match="its density cannot be computed"):
        moved = with_row(model, 1e300)
    assert moved.loglik_ == -np.inf and np.isfinite(moved.predict_var([1])).all(axis=None)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(0.0), min_size=2, max_size=20), st.floats(-1, 1))
def test_a_variance_under_the_identity_link_stays_positive(values, loading):
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0.5, "A1[sigma2]": loading, "B1[sigma2]": 0.2}
    variance = GASForecaster(**GARCH, fixed=fixed).fit(pd.Series(values)).filtered_params_["sigma2"]
    assert variance.min() >= 0.75 * 0.5 / 2


@pytest.mark.parametrize("family, links", [("poisson", None), ("poisson", {"rate": "identity"})])
def test_paths_follow_the_same_rules_as_the_filter(family, links):
    fixed = {"omega[rate]": -0.5 if links is None else 0.5, "A1[rate]": 0.9, "B1[rate]": 0.5}
    model = GASForecaster(family, links=links, fixed=fixed, n_paths=20, random_state=0)
    model.fit(pd.Series([1, 0, 1]))
    path, rates = model.simulate(200)[7], model.simulate_params(200).xs(7, axis=1, level=1)
    model.update(path, update_params=False)
    assert not model.summary().facts["Step limit"].startswith("acted in 0 ")
    assert_allclose(model.filtered_params_[3:], rates, rtol=1e-9)


@pytest.mark.parametrize(
    "family, arguments, coef",
    [
        ("normal", {"score_lags": 2}, [0.1, 0, 0.2, 0.2, 0.1, 0.1, 0.6, 0.8, 0.3]),
        ("normal", GARCH, [0.1, 0.5, 0.5, 0.2]),
        ("skew_normal", {}, [0.1, 0, 0.5, 0.3, 0.2, 0.6, 0.8, 0.3]),
        (Gumbel(), {"links": {"scale": Softplus()}}, [0.1, 0.5, 0.2, 0.2, 0.6, 0.6, 0.3]),
    ],
)
def test_the_gradient_is_exact_where_the_rules_act(family, arguments, coef):
    y, X = t_series(90).to_numpy().copy(), np.empty((90, 0))
    y[[10, 40, 70]], y[11], y[50:58] = [25, -9, 14], 0.1, np.nan
    spec = specify(family, **arguments, enforce_stability=True)
    spec = replace(spec, initialization="auto", long_gap=5).with_restarts(y)
    spec = replace(spec, fitted_starts=(0,) * (0 in spec.varying))
    assert spec.restarts == (58,) and len(coefficients_of(spec)) == len(coef)
    model, only = Model(spec, np.array(coef)), np.array([0])
    assert model.limited_rows(model.filter(y, X)[-90:]).any()
    objective = Problem(spec, Options(enforce_stability=False), [sample_of(spec, y, X)]).objective
    z = objective.coordinates.locate(only, model.coef[None])
    steps = 1e-6 * np.eye(z.size)
    changes = [objective.at(only, z + h).value - objective.at(only, z - h).value for h in steps]
    exact = objective.run(only, z, GRADIENT).gradient[0]
    assert_allclose(exact, np.ravel(changes) / 2e-6, rtol=1e-5, atol=1e-5)


def test_two_parameters_that_set_the_level_are_scaled_alone():
    stable = [specify(name, enforce_stability=True) for name in ("gamma", "beta", "weibull")]
    assert [spec.fisher for spec in stable] == ["diagonal", "diagonal", "varying"]
    assert specify("gamma", enforce_stability=False).fisher == "varying"
