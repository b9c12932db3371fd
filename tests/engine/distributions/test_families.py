"""One suite over every family that needs no known quantity."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sktime_gas import GASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import log_density, probability, support_of
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of, scales_at
from sktime_gas.engine.estimation.static import static_fits
from sktime_gas.engine.jit.bfgs import GRADIENT
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import coefficients_of
from tests.helpers import SCIPY, scipy_logpdf

pytestmark = [pytest.mark.parametrize("name", SCIPY), pytest.mark.filterwarnings("ignore")]
LEVELS = np.array([0.003, 0.11, 0.33, 0.52, 0.77, 0.99])


@functools.cache
def reference_for(name):
    params, make = SCIPY[name]
    return make(*params)


def setting(name):
    return FAMILIES[name], np.array(SCIPY[name][0]), reference_for(name)


def numerical_score(function, point, step=1e-6):
    moves = np.eye(len(point)) * step
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    )


def information_matrix(family, params):
    rows = family.information(*params)
    k = range(len(params))
    return np.array([[float(rows[max(i, j)][min(i, j)]) for j in k] for i in k])


def engine_shocks(name, params, y, **options):
    """Return the log-density and the scaled scores that the compiled step gives."""
    spec = specify(name, 0, 0, time_varying_params="all", **options)
    model = Model(spec, spec.to_link(params))
    tape, first = model.filter(y, np.empty((len(y), 0)))[1:], model.recursion.params.stop
    return spec, tape[:, 1], tape[:, first:]


def true_model(name, scaling, varying, gain=0.1):
    """Return coefficients that hold the typical parameters as their long-run means."""
    params = setting(name)[1]
    spec = specify(name, scaling=scaling, time_varying_params=varying)
    centre = spec.to_link(params)
    loading = scales_at(spec, centre[None], []).loading[0]
    values = {"A": gain * loading, "B": np.full(len(params), 0.9), "omega": centre.copy()}
    values["omega"][list(spec.varying)] *= 0.1
    return spec, {c.label: values[c.kind][c.owner] for c in coefficients_of(spec).all}


def test_density_cdf_and_quantiles_match_scipy(name):
    family, params, reference = setting(name)
    y = reference.ppf(LEVELS)
    np.testing.assert_allclose(family.ppf(LEVELS, *params), y, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(probability(family, y, *params), reference.cdf(y), atol=1e-7)
    expected = scipy_logpdf(name, y, params)
    np.testing.assert_allclose(log_density(family, y, *params), expected, rtol=1e-10)
    np.testing.assert_allclose(engine_shocks(name, params, y)[1], expected, rtol=1e-10)


def test_moments_match_scipy(name):
    family, params, reference = setting(name)
    expected = [np.inf, np.inf] if name == "log_t" else [reference.mean(), reference.var()]
    np.testing.assert_allclose([family.mean(*params), family.var(*params)], expected, rtol=1e-6)


def test_outside_the_support_there_is_no_probability(name):
    family, params, _ = setting(name)
    ends = np.array([-np.inf, np.inf])
    assert probability(family, ends, *params).tolist() == [0, 1]
    if support_of(family).lower == 0:
        assert probability(family, np.array(-0.5), *params) == 0
        assert log_density(family, np.array(-1.0), *params) == -np.inf


def test_score_matches_numerical_derivatives(name):
    _, params, reference = setting(name)
    y = reference.ppf(LEVELS)
    spec, _, shocks = engine_shocks(name, params, y, scaling=0)
    expected = numerical_score(
        lambda f: scipy_logpdf(name, y, spec.to_natural(f)), spec.to_link(params)
    )
    np.testing.assert_allclose(shocks, expected.T, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("stretch", [1.0, 2.3])
def test_information_is_the_covariance_of_the_score(name, stretch):
    family, params, _ = setting(name)
    params = params * stretch
    if support_of(family).discrete:
        y = np.arange(
            max(support_of(family).lower, -100), min(support_of(family).upper, 2000) + 1.0
        )
        weights = np.exp(family.logpdf(y, *params))
    else:
        z, atom = np.linspace(-6.5, 6.5, 200_001), params[-1] * support_of(family).closed
        y = family.ppf(np.r_[atom + (1 - atom) * special.ndtr(z), atom or 0.5], *params)
        weights = np.r_[(1 - atom) * stats.norm.pdf(z) * (z[1] - z[0]), atom]
    with np.errstate(all="ignore"):
        score = np.nan_to_num(numerical_score(lambda p: family.logpdf(y, *p), params))
    expected = (score * weights) @ score.T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(
        information_matrix(family, params) / scale, expected / scale, atol=3e-4
    )


@pytest.mark.parametrize("scaling", [0.5, 1])
def test_scaled_score_follows_its_definition(name, scaling):
    family, params, reference = setting(name)
    y = reference.ppf(LEVELS)
    spec, _, score = engine_shocks(name, params, y, scaling=0)
    slopes = numerical_score(spec.to_natural, spec.to_link(params))
    inverse = np.linalg.inv(slopes @ information_matrix(family, params) @ slopes)
    expected = score @ (inverse if scaling == 1 else np.linalg.cholesky(inverse))
    shocks = engine_shocks(name, params, y, scaling=scaling)[2]
    np.testing.assert_allclose(shocks, expected, rtol=1e-5, atol=1e-6)


def test_sampler_follows_the_cdf(name):
    family, params, _ = setting(name)
    draws = family.sample(np.random.default_rng(1), 40_000, *params)
    assert support_of(family).contains(draws).all()
    points = family.ppf(np.linspace(0.01, 0.99, 50), *params)
    shares = (draws[:, None] <= points).mean(axis=0)
    assert np.abs(shares - probability(family, points, *params)).max() < 1.95 / np.sqrt(len(draws))


@given(level=st.floats(1e-6, 1 - 1e-6), stretch=st.floats(0.3, 2.4))
def test_a_quantile_is_the_least_value_that_reaches_its_level(name, level, stretch):
    family, params, _ = setting(name)
    params = params * stretch
    q = family.ppf(np.array(level), *params)
    step = 1.0 if support_of(family).discrete else 1e-7 * max(abs(q), 1e-300)
    assert probability(family, q - step, *params) <= level + 1e-9
    assert (
        probability(family, q + step * (not support_of(family).discrete), *params) >= level - 1e-9
    )


def test_static_fit_maximises_the_likelihood(name):
    family, params, _ = setting(name)
    y, spec = family.sample(np.random.default_rng(2), 3000, *params), specify(name)
    [found] = static_fits(spec, [sample_of(spec, y, y[:0])])

    def loglik(f):
        return family.logpdf(y, *spec.to_natural(f)).sum()

    assert 0 <= loglik(found) - loglik(spec.to_link(params)) < 10
    moves = np.random.default_rng(3).normal(0, 1e-3, (20, len(params)))
    assert max(loglik(found + move) for move in moves) < loglik(found) + 0.01


@pytest.mark.parametrize(
    "scaling, fisher",
    [(0, "varying"), (0.5, "varying"), (1, "varying"), (1, "full"), (0.5, "diagonal")],
)
def test_gradient_matches_finite_differences(name, scaling, fisher):
    family, params, _ = setting(name)
    varying = family.names[-1:] if fisher == "full" else "all"
    _, truth = true_model(name, scaling, varying, gain=0.002)
    y = family.sample(np.random.default_rng(4), 40, *params)
    y[[0, 17]] = np.nan
    spec = specify(name, scaling=scaling, time_varying_params=varying, fisher=fisher)
    sample, only = sample_of(spec, y, np.empty((40, 0))), np.array([0])
    objective = Problem(spec, Options(enforce_stability=False), [sample]).objective
    objective.coordinates.boxes[0] = [[-np.inf], [np.inf]]
    z = objective.coordinates.locate(only, np.array([list(truth.values())]))
    expected = numerical_score(lambda z: objective.at(only, z[None]).value[0], z[0], 1e-7)
    found = objective.run(only, z, GRADIENT)
    assert np.isfinite(found.records["value"][0])
    np.testing.assert_allclose(found.gradient[0], expected, rtol=2e-4, atol=2e-5)


def test_known_coefficients_are_recovered(name):
    scaling = list(SCIPY).index(name) % 3 / 2  # by turns, since each compiles steps of its own
    family = FAMILIES[name]
    # The Laplace location's score is a sign, so its likelihood has no usable curvature.
    chosen = "sigma2" if "laplace" in name else "alpha" if "location" in name else family.names[0]
    _, truth = true_model(name, scaling, chosen, gain=0.15)
    model = GASForecaster(name, scaling=scaling, time_varying_params=chosen, random_state=5)
    known = model.clone().set_params(fixed=truth)
    y = known.draw_series(1500 if name.endswith(("skellam", "double_poisson")) else 5000)
    model.fit(y)
    assert model.converged_
    assert 0 <= model.loglik_ - known.fit(y).loglik_ < 12
    errors = (model.coef_ - known.coef_) / model.standard_errors()
    assert (errors.abs() < 4).all(), errors
