"""Optima on the edge of stability, against SciPy's constrained optimizers."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from sktime.datasets import load_airline, load_lynx

from sktime_gas import GASForecaster
from sktime_gas.engine.estimation.objective import is_on_edge
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.jit.bfgs import GRADIENT
from sktime_gas.engine.jit.likelihood import LEAST_MARGIN
from sktime_gas.engine.jit.quadratic import NORMALS
from tests.helpers import t_series

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
ONLY = np.zeros(1, dtype=np.int64)


def objective_of(forecaster):
    """Return a fitted forecaster's objective, and its estimates' coordinates."""
    fitted = forecaster._only("").fitted
    model = fitted.fit.model
    sample = sample_of(model.spec, *fitted.arrays(), model.initial)
    objective = Problem(model.spec, fitted.fit.options, [sample]).objective
    return objective, objective.coordinates.locate(ONLY, model.coef[None])[0]


def constraints(objective, z):
    record = objective.run(ONLY, z[None], stability="measured").records[0]
    return np.nan_to_num([record["stationarity"], record["invertibility"]], posinf=-1, neginf=-1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"distribution": "t", "score_lags": 2, "ar_lags": 2, "leverage": True},
        {"score_lags": [1, 4], "ar_lags": [1, 4], "scaling": 0.5},
        {"distribution": "t", "trend": "damped", "sp": 4, "initialization": "static"},
    ],
)
def test_the_constraints_gradients_match_finite_differences(arguments):
    objective, z = objective_of(GASForecaster(**arguments, max_iter=2).fit(t_series(120)))
    jobs = objective.run(ONLY, z[None], GRADIENT, stability="constrained")
    exact = jobs.edges[0, NORMALS:].reshape(2, -1)[1, : len(z)]
    steps = 1e-6 * np.eye(len(z))
    changes = [constraints(objective, z + h)[1] - constraints(objective, z - h)[1] for h in steps]
    assert np.abs(exact).max() > 1e-3
    assert_allclose(exact, np.array(changes) / 2e-6, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    "family, lags, scaling, load",
    [
        ("normal", 2, 0, load_lynx),
        ("gamma", 3, 1, load_airline),
        ("lognormal", 3, 1, load_airline),
        ("normal", 3, 0, load_airline),
    ],
)
def test_scipy_cannot_improve_an_optimum_on_the_edge(family, lags, scaling, load):
    forecaster = GASForecaster(family, lags, lags, scaling).fit(load()[:-12])
    objective, z = objective_of(forecaster)
    assert forecaster.converged_ and is_on_edge(objective.at(ONLY, z[None]).records)[0]
    assert "yes, on the edge of stability" in str(forecaster.summary())
    stable = []

    def loss(point):
        value = objective.run(ONLY, point[None], stability="ignored").records["value"][0]
        stable.append(objective.at(ONLY, point[None]).value[0])
        return min(value + forecaster.loglik_, 1e3)

    bounds = optimize.Bounds(*objective.coordinates.boxes[0])
    edge = {"type": "ineq", "fun": lambda point: constraints(objective, point)}
    options = {"maxiter": 40, "ftol": 1e-10}
    optimize.minimize(
        loss, z, method="SLSQP", jac="3-point", bounds=bounds, constraints=edge, options=options
    )
    assert -min(stable) < forecaster.loglik_ + 1e-2


def test_a_unit_root_matches_an_independent_constrained_fit():
    """A quadratic trend pushes two lags to the edge. The likelihood here is written out."""
    y = 0.002 * np.arange(150.0) ** 2 + np.random.default_rng(0).normal(size=150)
    start = [[y[0], 1.0], [y[1], 1.0]]
    forecaster = GASForecaster("normal", 1, 2, 1, "mu", initialization=start).fit(pd.Series(y))

    def loss(coef):
        omega, log_variance, a, b1, b2 = coef
        f = list(y[:2])
        for t in range(2, len(y)):
            f.append(omega + a * (y[t - 1] - f[-1]) + b1 * f[-1] + b2 * f[-2])
        sd = np.r_[1, 1, np.full(len(y) - 2, np.exp(log_variance / 2))]
        return -stats.norm.logpdf(y, f, sd).sum()

    def margin(coef):
        partials = np.array([coef[3] / (1 - coef[4]), coef[4]])
        return (1 - partials[0] ** 2) * (1 / LEAST_MARGIN - 1 / (1 - partials[1] ** 2) + 1) - 1

    edge = {"type": "ineq", "fun": margin}
    found = optimize.minimize(
        loss, [0.1, 0, 0.3, 0.9, 0.05], method="SLSQP", constraints=edge, tol=1e-10
    )
    assert forecaster.converged_ and margin(forecaster.coef_.to_numpy()) == pytest.approx(
        0, abs=1e-3
    )
    assert forecaster.loglik_ == pytest.approx(-loss(forecaster.coef_.to_numpy()))
    assert forecaster.loglik_ > -found.fun - 1e-3


def test_an_overdifferenced_series_stops_at_the_unit_root_of_its_moving_average():
    y = np.diff(np.random.default_rng(3).normal(size=300), prepend=0)
    forecaster = GASForecaster("normal", 1, 0, 1, "mu").fit(pd.Series(y))
    assert forecaster.converged_ and -1.001 < forecaster.coef_["A1[mu]"] < -0.98


@pytest.mark.parametrize("seed", range(6))
def test_more_lags_never_fit_worse_than_at_the_estimates_of_fewer(seed):
    shocks = np.random.default_rng(seed).standard_t(5, 90)
    y = pd.Series(signal.lfilter([1, 0.5], [1, -1.2, 0.6], shocks))
    pairs = [((1, 1), (1, 2)), ((1, 2), (2, 2)), ((2, 1), (2, 2)), ((2, 2), (3, 3))]
    fits = {lags: GASForecaster("normal", *lags).fit(y) for pair in pairs for lags in pair}
    for smaller, larger in ((fits[a], fits[b]) for a, b in pairs):
        padded = smaller.coef_.reindex(larger.coef_.index, fill_value=0.0).to_dict()
        with contextlib.suppress(ValueError):  # a filter that breaks down has no likelihood
            assert larger.loglik_ > larger.clone().set_params(fixed=padded).fit(y).loglik_ - 0.01


def test_an_edge_in_the_mean_leaves_the_spread_its_standard_errors():
    """The errors along the edge are those of the model whose unit root is imposed."""
    rng = np.random.default_rng(0)
    y = pd.Series(0.002 * np.arange(300.0) ** 2 + rng.normal(size=300))
    start = [[y[0], 1.0], [y[1], 1.0]]
    forecaster = GASForecaster("normal", 1, 2, 1, "mu", initialization=start).fit(y)
    assert "edge of stability" in " ".join(forecaster.summary().notes)
    covariance = forecaster.covariance()
    assert covariance.loc["omega[sigma2]", "omega[sigma2]"] == pytest.approx(2 / 298, rel=0.02)
    lags = covariance.loc[["B1[mu]", "B2[mu]"], ["B1[mu]", "B2[mu]"]].to_numpy()
    assert 0 <= lags.sum() < 1e-4 * lags[0, 0]  # their sum is held


def test_an_exact_fit_keeps_a_variance_that_new_rows_can_pass():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)))
    y = 3 + 2 * X[0]
    forecaster = GASForecaster().fit(y[:20], X).update(y[20:39], X, update_params=False)
    assert forecaster.loglik_ > 0 and forecaster.predict(1, X).iloc[0] == pytest.approx(y[39])
