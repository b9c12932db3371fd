"""Families at the values where their formulas change branch, and their special cases."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktime_gas import GASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.jit.elementwise import with_compiled_sums
from tests.helpers import ROOT, double_poisson


@pytest.mark.parametrize("dispersion", [0.01, 0.3, 1.0, 6.0, 300.0])
@pytest.mark.parametrize("rate", [0.02, 2.5, 40.0, 3000.0])
def test_the_double_poisson_agrees_with_a_sum_over_every_count(rate, dispersion):
    family, exact = FAMILIES["double_poisson"], double_poisson(rate, dispersion, range(25_000))
    y = np.unique(np.searchsorted(exact.pk.cumsum(), [1e-6, 0.1, 0.5, 0.9, 1 - 1e-6]))
    assert_allclose(family.logpdf(y, rate, dispersion), np.log(exact.pk[y]), atol=1e-6)
    assert_allclose(family.cdf(y, rate, dispersion), exact.pk.cumsum()[y], atol=1e-6)
    mean = exact.pk @ exact.xk
    moments = [family.mean(rate, dispersion), family.var(rate, dispersion)]
    assert_allclose(moments, [mean, exact.pk @ (exact.xk - mean) ** 2], rtol=1e-5, atol=1e-12)
    draws = family.sample(np.random.default_rng(0), 5000, rate, dispersion)
    assert_allclose((draws[:, None] <= y).mean(axis=0), exact.pk.cumsum()[y], atol=0.025)


@pytest.mark.parametrize(
    ("rate", "dispersion"),
    [(1e-200, 2000.0), (0.02, 300.0), (0.7, 0.01), (2.5, 0.3), (40.0, 6.0), (3000.0, 0.01)],
)
def test_compiled_double_poisson_draws_follow_the_masses(rate, dispersion):
    fixed = {"omega[rate]": np.log(rate), "omega[dispersion]": np.log(dispersion)}
    model = GASForecaster("double_poisson", 0, 0, fixed=fixed, random_state=0)
    draws = model.draw_series(100_000).to_numpy().astype(int)
    exact = double_poisson(rate, dispersion, range(25_000)).pk
    assert_allclose(np.bincount(draws, minlength=25_000).cumsum() / 1e5, exact.cumsum(), atol=0.006)
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.02 or draws.std() < 0.02


@pytest.mark.parametrize(("alpha", "beta"), [(1e-30, 3e-30), (1e-3, 3e-3), (0.4, 7.0)])
def test_beta_draws_hold_at_tiny_shapes(alpha, beta):
    fixed = {"omega[alpha]": np.log(alpha), "omega[beta]": np.log(beta)}
    draws = GASForecaster("beta", 0, 0, fixed=fixed, random_state=0).draw_series(50_000)
    at = np.array([1e-9, 0.05, 0.4, 0.6])
    shares = (draws.to_numpy()[:, None] <= at).mean(axis=0)
    assert_allclose(shares, special.betainc(alpha, beta, at), atol=0.008)


def test_compiled_sums_agree_with_numpy():
    family, rng = FAMILIES["double_poisson"], np.random.default_rng(0)
    compiled, y = with_compiled_sums(family), np.array([[0.0], [3.0], [70.0]])
    params = rng.lognormal(2, 2, (3, 37)), rng.lognormal(0, 1, (1, 37))
    for name, first in {"logpdf": [y], "cdf": [y], "mean": [], "var": []}.items():
        expected = getattr(family, name)(*first, *params)
        assert_allclose(getattr(compiled, name)(*first, *params), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("rate2", [1e-5, 0.08, 1.0, 30.0, 2000.0])
@pytest.mark.parametrize("rate1", [1e-4, 0.6, 8.0, 30.0])
def test_the_skellam_information_agrees_with_a_sum_over_every_count(rate1, rate2):
    y = np.arange(-2600, 200)
    masses = stats.skellam.pmf(y, rate1, rate2)
    at = np.flatnonzero(masses > 1e-30)
    score = np.array([masses[at - 1], masses[at + 1]]) / masses[at] - 1
    [first], [cross, second] = FAMILIES["skellam"].information(rate1, rate2)
    assert_allclose([[first, cross], [cross, second]], score * masses[at] @ score.T, rtol=1e-5)


def test_many_double_poissons_are_summed_as_few_are():
    rates, family = np.linspace(0.1, 500, 2500), FAMILIES["double_poisson"]
    assert_allclose(family.mean(rates, 1.0), rates, rtol=1e-7)
    assert_allclose(family.cdf(rates // 1, rates, 1.0), special.pdtr(rates // 1, rates), atol=1e-7)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        *(("kumaraswamy", [1.5, beta]) for beta in (1.0, 1.0009, 1.998, 2.0, 2.002, 1e9)),
        *(("birnbaum_saunders", [3.0, shape]) for shape in (0.01, 0.199, 0.201, 5.0)),
    ],
)
def test_the_information_holds_where_its_formula_is_singular(name, params):
    family, z = FAMILIES[name], np.linspace(-5.5, 5.5, 4001)
    y, moves = family.ppf(special.ndtr(z), *params), 1e-6 * np.diag(params)
    score = [(family.logpdf(y, *params + m) - family.logpdf(y, *params - m)) / 2e-6 for m in moves]
    expected = (score * stats.norm.pdf(z) * (z[1] - z[0])) @ np.transpose(score)
    [first], [cross, second] = family.information(*params)
    found = np.array([[first, cross], [cross, second]]) * np.outer(params, params)
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_each_tail_of_the_asymmetric_t_can_lose_its_moments():
    family, tails = FAMILIES["asymmetric_t"], np.array([[0.9, 5, 0.9, 1.5], [5, 0.9, 0.9, 5]])
    with np.errstate(all="ignore"):
        assert_allclose(family.mean(0, 1, 0, *tails)[:3], [-np.inf, np.inf, np.nan])
        assert np.isposinf(family.var(0, 1, 0, *tails)).all()


def test_the_manuals_special_cases_are_those_families():
    page, models = (ROOT / "docs" / "families.md").read_text("utf-8"), {}
    exec(re.search(r"## Special cases.*?```python\n(.*?)```", page, re.DOTALL)[1], models)
    references = {
        "fisk": lambda p: stats.fisk(p["power"], scale=p["scale"]),
        "lomax": lambda p: stats.lomax(p["tail"], scale=p["scale"]),
        "rayleigh": lambda p: stats.rayleigh(scale=p["scale"] / np.sqrt(2)),
        "geometric": lambda p: stats.geom(1 / (1 + p["mean"]), loc=-1),
    }
    y = np.ceil(stats.lomax.rvs(4, scale=30, size=200, random_state=0))
    for name, reference in references.items():
        model = models[name].set_params(score_lags=0, ar_lags=0).fit(y)
        expected = reference(model.filtered_params_.iloc[-1]).ppf([0.2, 0.9])
        assert_allclose(np.ravel(model.predict_quantiles(1, alpha=[0.2, 0.9])), expected)


def test_a_variance_that_overflows_spoils_only_its_own_quantile():
    with np.errstate(over="ignore"):
        found = FAMILIES["negative_binomial_mean"].ppf(0.5, np.array([3.0, 1e200]), 0.5)
    assert list(found) == [stats.nbinom(2, 0.4).median(), np.inf]


def test_the_double_poisson_leaves_a_path_that_has_exploded_alone():
    rates, rng = np.array([4.0, 1e308, np.inf]), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        draws = FAMILIES["double_poisson"].sample(rng, 3, rates, 1e-300 + (rates < 5))
    assert draws[0] < 20 and list(draws[1:]) == list(rates[1:])


@pytest.mark.parametrize("shape", [1e12, 1e16, 1e20])
def test_beta_quantiles_exist_for_huge_shapes(shape):
    quantiles = FAMILIES["beta"].ppf(np.array([0.05, 0.5, 0.95]), shape, 99 * shape)
    assert quantiles == pytest.approx(0.01, rel=1e-5) and (np.diff(quantiles) >= 0).all()


def test_the_information_about_nu_survives_cancellation():
    nu = np.array([999.999, 1000.001, 1e6, 1e12])
    scaled = FAMILIES["t"].information(0.0, 1.0, nu)[2][2] * nu**4
    assert scaled[0] == pytest.approx(scaled[1], rel=1e-5)
    # Near the normal, the score is (z^4 - 2 z^2 - 1) / (4 nu^2), whose variance is 3.5 / nu^4.
    assert scaled[2:] == pytest.approx(3.5, rel=1e-5)


def test_the_double_poisson_takes_a_huge_rate():
    assert FAMILIES["double_poisson"].var(1e11, 0.9) == pytest.approx(9e10, rel=1e-2)
