"""The copulas against SciPy, finite differences, a plain version and simulated truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from sktime_gas.engine.dependence import sums
from sktime_gas.engine.dependence.copula_estimation import estimate, margins_log_density, to_t
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients, State, run
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds, mean_log_density
from sktime_gas.engine.dependence.elliptical_copula import EllipticalCopula
from sktime_gas.engine.dependence.empirical_copula import EmpiricalCopula
from sktime_gas.engine.dependence.normal_scores import find_repeats

MOVING = CopulaCoefficients(6.0, 0.03, 0.97, 0.15, 0.9)


def equicorrelation(n, rho):
    return np.full((n, n), rho) + (1 - rho) * np.eye(n)


def random_correlation(n, rng):
    return np.atleast_2d(np.corrcoef(rng.normal(size=(n, 3 * n + 3)) + rng.normal(size=3 * n + 3)))


def plain_correlation(Q, f, S):
    u = np.linalg.eigh(S)[1][:, -1]
    M = Q + np.expm1(f) * np.outer(Q @ u, Q @ u) / (u @ Q @ u)
    return M / np.sqrt(np.outer(np.diag(M), np.diag(M)))


def scipy_density(z, R, nu):
    seen = ~np.isnan(z)
    if not seen.any():
        return 0.0
    R = R[np.ix_(seen, seen)]
    joint = (
        stats.multivariate_t(shape=R, df=nu) if nu < np.inf else stats.multivariate_normal(cov=R)
    )
    return joint.logpdf(z[seen])


def simulate(rows, S, coef, rng):
    """Return normal scores drawn from the model."""
    z, state = np.empty((rows, len(S))), State(S, 0.0)
    for t in range(rows):
        z[t] = np.linalg.cholesky(plain_correlation(*state, S)) @ rng.normal(size=len(S))
        z[t] /= np.sqrt(rng.chisquare(coef.nu) / coef.nu)
        state = run(z[t : t + 1], S, coef, state).state
    return special.ndtri(special.stdtr(coef.nu, z))


@given(st.integers(1, 11), st.sampled_from([2.5, 9.0, np.inf]), st.sampled_from([0, 0.3, 0.8]))
def test_the_filter_follows_its_equations(n, nu, gaps):
    rng = np.random.default_rng(n)
    S, coef, z = random_correlation(n, rng), MOVING._replace(nu=nu), rng.standard_t(5, (12, n))
    z[rng.random(z.shape) < gaps] = np.nan
    got, Q, f = run(z, S, coef, keep=True), S, 0.0
    for t, row in enumerate(z):
        R, o = plain_correlation(Q, f, S), ~np.isnan(row)
        assert_allclose(got.correlations[t], R, atol=1e-7)
        assert_allclose(got.log_density[t], scipy_density(row, R, nu), atol=1e-6)
        up, down = (scipy_density(row, plain_correlation(Q, f + h, S), nu) for h in (1e-5, -1e-5))
        assert_allclose(got.score[t], score := (up - down) / 2e-5, atol=1e-6)
        inverse = np.linalg.inv(R[np.ix_(o, o)])
        w = (nu + o.sum()) / (nu + row[o] @ inverse @ row[o]) if nu < np.inf else 1.0
        expected = R[:, o] @ inverse @ row[o]
        outer = w * np.outer(expected, expected) + R - R[:, o] @ inverse @ R[o]
        Q = (1 - coef.b) * S + coef.b * Q + coef.a * (outer - Q)
        f = coef.d * f + coef.kappa * score


def test_a_constant_correlation_is_factorised_again_when_the_gaps_change():
    rng = np.random.default_rng(0)
    S, z = random_correlation(4, rng), rng.normal(size=(60, 4))
    z[rng.random(z.shape) < 0.3] = np.nan
    expected = [scipy_density(row, S, 5.0) for row in z]
    assert_allclose(run(z, S, CopulaCoefficients(5.0)).log_density, expected, atol=1e-10)


@pytest.mark.parametrize("nu", [2.0, 40.0, np.inf])
def test_the_margins_are_scipys(nu):
    scores = np.array([[-8.0, -1.0, np.nan], [0.0, 0.3, 8.0]])
    z = to_t(scores, nu)
    assert_allclose(stats.t.sf(np.abs(z), nu), stats.norm.sf(np.abs(scores)), rtol=1e-9)
    assert_allclose(margins_log_density(z, nu), np.nansum(stats.t.logpdf(z, nu), axis=1))


@pytest.mark.parametrize("gaps", [0.0, 0.15])
def test_estimates_recover_the_truth(gaps):
    rng = np.random.default_rng(1)
    S = random_correlation(5, rng)
    scores = simulate(4000, S, MOVING, rng)
    scores[rng.random(scores.shape) < gaps] = np.nan
    fit = estimate(scores, True, True)
    assert fit.converged
    for name, truth in MOVING._asdict().items():
        assert abs(getattr(fit.coef, name) - truth) < 3 * fit.errors[name] < 0.9 * truth, name
    assert_allclose(fit.target, S, atol=0.08)


def test_the_standard_error_of_nu_matches_its_spread():
    rng, fits = np.random.default_rng(2), []
    for _ in range(30):
        z = stats.multivariate_t(shape=equicorrelation(4, 0.5), df=5).rvs(500, rng)
        fits.append(estimate(special.ndtri(special.stdtr(5, z)), True, False))
    spread = np.std([fit.coef.nu for fit in fits])
    assert np.mean([fit.errors["nu"] for fit in fits]) == pytest.approx(spread, rel=0.35)


def test_few_rows_are_shrunk_and_many_are_not():
    rng = np.random.default_rng(3)
    few = estimate(
        rng.multivariate_normal(np.zeros(20), equicorrelation(20, 0.4), 45), False, False
    )
    assert np.abs(few.target - equicorrelation(20, 0.4)).mean() < 0.08
    blocks = np.kron(np.eye(2), equicorrelation(2, 0.95))
    many = estimate(rng.multivariate_normal(np.zeros(4), blocks, 2000), False, False)
    assert_allclose(many.target, blocks, atol=0.06)
    assert many.target[0, 1] == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("n", [2, 6])
def test_a_series_with_two_rows_is_not_tied_to_the_others(n):
    scores = np.random.default_rng(4).normal(size=(300, n))
    scores[:-2, 0] = np.nan
    assert np.linalg.eigvalsh(estimate(scores, True, False).target)[0] > 0.2


def sparse_bounds(latent, zeros):
    edge, sold = special.ndtri(zeros), latent > special.ndtri(zeros)
    return ScoreBounds(np.where(sold, edge, -8.2), np.where(sold, 8.2, edge))


def test_sparse_counts_show_their_whole_correlation():
    latent = np.random.default_rng(5).multivariate_normal(
        np.zeros(3), equicorrelation(3, 0.6), 3000
    )
    copula = EllipticalCopula.fit(sparse_bounds(latent, 0.85), False, False, 0)
    assert_allclose(copula.estimate.target, equicorrelation(3, 0.6), atol=0.09)


def test_filtering_counts_in_batches_changes_nothing():
    latent = np.random.default_rng(6).multivariate_normal(np.zeros(3), equicorrelation(3, 0.6), 230)
    whole = batched = EllipticalCopula.fit(sparse_bounds(latent[:200], 0.5), True, True, 0)
    whole = whole.ending_with(200, sparse_bounds(latent[200:], 0.5))
    for row in range(200, 230, 10):
        batched = batched.ending_with(row, sparse_bounds(latent[row : row + 10], 0.5))
    assert_allclose(batched.scores.between(), whole.scores.between(), atol=1e-10)
    assert_allclose(batched.state().Q, whole.state().Q)


@pytest.mark.parametrize("nu", [4.0, np.inf])
def test_the_probability_of_intervals_is_scipys(nu):
    R = random_correlation(3, np.random.default_rng(7))
    lower, upper = np.array([-8.2, 0.2, -1.0]), np.array([-0.3, 1.4, 0.5])
    joint = stats.multivariate_t(shape=R, df=min(nu, 1e6), seed=0)
    box = joint.cdf(to_t(upper, nu), lower_limit=to_t(lower, nu), maxpts=50_000)
    alone = np.prod(special.ndtr(upper) - special.ndtr(lower))
    assert mean_log_density(lower, upper, R, nu) == pytest.approx(np.log(box / alone), abs=0.01)
    # An exact score is the limit of a narrow interval.
    lower[1], narrow = 1.4, np.array([-8.2, 1.3999, -1.0])
    exact = mean_log_density(lower, upper, R, nu)
    assert exact == pytest.approx(mean_log_density(narrow, upper, R, nu), abs=0.01)


def test_forecasts_decay_to_the_long_run_and_draws_follow_them():
    rng = np.random.default_rng(8)
    scores = simulate(1000, equicorrelation(3, 0.3), MOVING, rng)
    copula = EllipticalCopula.fit(ScoreBounds(scores, scores), True, True, 0)
    together = np.outer(rng.normal(size=40), np.ones(3))
    copula = copula.ending_with(1000, ScoreBounds(together, together))
    steps = np.array([1, 20, 3000])
    soon, later, last = forecasts = copula.forecast(steps)
    assert soon[0, 1] > later[0, 1] > last[0, 1] + 0.02
    assert_allclose(last, copula.estimate.target, atol=0.01)
    assert_allclose(copula.forecast(np.arange(1, 21))[-1], later)
    a, b = (copula.sampler(steps, 20_000)(series, steps) for series in (0, 1))
    taus = [stats.kendalltau(*pair)[0] for pair in zip(a, b, strict=True)]
    assert_allclose(np.sin(np.pi / 2 * np.array(taus)), forecasts[:, 0, 1], atol=0.02)


def test_the_empirical_copula_keeps_late_starters_together():
    rng = np.random.default_rng(9)
    scores = np.sqrt(0.5) * (rng.normal(size=(150, 1)) + rng.normal(size=(150, 200)))
    scores[:110, 100:] = np.nan
    step = np.array([1])
    sample = EmpiricalCopula.fit(ScoreBounds(scores, scores), 0).sampler(step, 3000)
    draws = np.vstack([sample(series, step) for series in range(200)])
    assert stats.kstest(draws[150] / 150, "uniform").statistic < 0.01
    correlation = np.corrcoef(draws)
    assert correlation[100:, :100].mean() == pytest.approx(correlation[:100, :100].mean(), abs=0.1)


def test_repeats_are_found_in_any_units_but_not_among_idle_series():
    a, b = np.random.default_rng(10).normal(size=(2, 50))
    idle = np.zeros(50)
    originals, signs = find_repeats(
        np.column_stack([a, b, a, 3 - 100 * b, idle, idle, a + 1e-3 * b])
    )
    assert originals.tolist() == [0, 1, 0, 1, 4, 5, 6]
    assert signs.tolist() == [1, 1, 1, -1, 1, 1, 1]


def test_the_density_of_a_sum_is_near_the_true_one():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[None]
    marginal = sums.marginal_of(draws)
    counts = sums.marginal_of(stats.poisson.ppf(special.ndtr(draws), 3))
    assert_allclose(sums.log_density(marginal, np.array([1.5])), stats.norm.logpdf(1.5), atol=0.02)
    assert np.isfinite(sums.log_density(marginal, np.array([50.0])))
    assert_allclose(sums.log_density(counts, np.array([2])), stats.poisson.logpmf(2, 3), atol=0.02)


def test_a_constant_series_does_not_change_the_estimates():
    scores = simulate(300, equicorrelation(3, 0.5), MOVING, np.random.default_rng(11))
    alone, beside = (estimate(x, True, False) for x in (scores, np.c_[scores, np.zeros(300)]))
    assert beside.coef.nu == pytest.approx(alone.coef.nu, rel=0.05)
    assert_allclose(beside.target[:3, :3], alone.target, atol=0.06)
