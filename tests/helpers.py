"""Independent references and small data sets that the tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas import GASForecaster

ROOT = Path(__file__).parent.parent


def run_python(*arguments, check=True, **environment):
    """Run a new interpreter at the project's root, and return the finished process."""
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


T_MODEL = {
    "omega[mu]": 0.1,
    "omega[sigma2]": -0.05,
    "omega[nu]": np.log(7),
    "A1[mu]": 0.3,
    "A1[sigma2]": 0.08,
    "B1[mu]": 0.8,
    "B1[sigma2]": 0.9,
}


def t_series(n=300, seed=0, index=None):
    y = GASForecaster("t", fixed=T_MODEL, random_state=seed).draw_series(n).rename("y")
    return y if index is None else y.set_axis(index)


def count_series(n=300, seed=0):
    fixed = {"omega[rate]": 0.15, "A1[rate]": 0.25, "B1[rate]": 0.9}
    return GASForecaster("poisson", fixed=fixed, random_state=seed).draw_series(n).rename("y")


def panel(lengths=(80, 100, 120)):
    series = {f"s{i}": t_series(n, seed=i) for i, n in enumerate(lengths)}
    return pd.concat(series, names=["id", "time"]).to_frame()


def frozen(forecaster):
    """Return an unfitted copy whose coefficients are fixed at their estimates."""
    return forecaster.clone().set_params(fixed=dict(forecaster.coef_))


class Transformed:
    """The distribution of inverse(Z), for a SciPy distribution of Z."""

    def __init__(self, base, forward, inverse, slope):
        self.cdf = lambda y: base.cdf(forward(y))
        self.ppf = lambda p: inverse(base.ppf(p))
        self.logpdf = lambda y: base.logpdf(forward(y)) + np.log(slope(y))
        self.mean = lambda: base.expect(inverse)
        self.var = lambda: base.expect(lambda z: inverse(z) ** 2) - self.mean() ** 2


class WithZeros:
    def __init__(self, base, p, discrete):
        log = base.logpmf if discrete else base.logpdf
        at_zero = np.log(p + (1 - p) * base.cdf(0))
        self.logpdf = lambda y: np.where(y > 0, np.log(1 - p) + log(y), at_zero)
        self.cdf = lambda y: np.where(y >= 0, p + (1 - p) * base.cdf(y), 0)
        self.ppf = lambda u: np.maximum(base.ppf(np.maximum(u - p, 0) / (1 - p)), 0)
        self.mean = lambda: (1 - p) * base.mean()
        self.var = lambda: (1 - p) * base.moment(2) - self.mean() ** 2


def two_piece_t(mu, sigma2, nu, skew):
    """Only the density is written out; SciPy integrates and inverts it."""

    class TwoPiece(stats.rv_continuous):
        def _pdf(self, z):
            return stats.t.pdf(z / np.where(z < 0, 1 - skew, 1 + skew), nu)

        def _munp(self, order):
            return sum(self.expect(lambda z: z**order, **{end: 0}) for end in ("lb", "ub"))

    return TwoPiece()(mu - np.sqrt(sigma2) * TwoPiece().mean(), np.sqrt(sigma2))


class TwoHalves:
    """Two SciPy distributions, each scaled, that meet at `mode` with equal densities."""

    def __init__(self, mode, left, right):
        below = right.pdf(0) / (left.pdf(0) + right.pdf(0))
        shares, halves = (2 * below, 2 - 2 * below), (left, right)

        def moment(order):
            ends = zip(shares, halves, ("ub", "lb"), strict=True)
            return sum(p * half.expect(lambda z: z**order, **{end: 0}) for p, half, end in ends)

        def either(y, function):
            return np.where(y < mode, *(function(i, y - mode) for i in (0, 1)))

        self.logpdf = lambda y: either(y, lambda i, z: np.log(shares[i]) + halves[i].logpdf(z))
        self.cdf = lambda y: either(y, lambda i, z: i + shares[i] * (halves[i].cdf(z) - i))
        self.ppf = lambda p: (
            mode + np.where(p < below, left.ppf(p / shares[0]), right.isf((1 - p) / shares[1]))
        )
        self.mean = lambda: mode + moment(1)
        self.var = lambda: moment(2) - moment(1) ** 2


def _skew_normal(mu, sigma2, skew):
    left, right = (np.sqrt(sigma2) * (1 + side * skew) for side in (-1, 1))
    shift = (right - left) * stats.halfnorm.mean()
    return TwoHalves(mu - shift, stats.norm(0, left), stats.norm(0, right))


def _asymmetric_t(mu, sigma2, skew, *nus):
    scales = np.sqrt(sigma2) * np.array([1 - skew, 1 + skew])
    return TwoHalves(mu, *(stats.t(nu, 0, scale) for nu, scale in zip(nus, scales, strict=True)))


def _tabled(counts, masses):
    return stats.rv_discrete(values=(counts, masses / masses.sum()))


def double_poisson(rate, dispersion, counts=range(200)):
    """Efron's masses are a weighted geometric mean of two Poissons'."""
    y, share = np.array(counts), 1 / dispersion
    logs = share * stats.poisson.logpmf(y, rate) + (1 - share) * stats.poisson.logpmf(y, y)
    return _tabled(y, np.exp(logs - logs.max()))


def _zero_inflated_skellam(rate1, rate2, p):
    y = np.arange(-60, 61)
    return _tabled(y, p * (y == 0) + (1 - p) * stats.skellam.pmf(y, rate1, rate2))


def _nbinom(mean, d):
    return stats.nbinom(1 / d, 1 / (1 + d * mean))


# For each family without a known quantity: typical parameters, and its twin from SciPy.
SCIPY = {
    "normal": ([0.5, 2.0], lambda m, v: stats.norm(m, v**0.5)),
    "t": ([0.5, 2.0, 7.0], lambda m, v, nu: stats.t(nu, m, v**0.5)),
    "standard_t": ([3.0], stats.t),
    "skew_t": ([0.5, 2.0, 7.0, -0.3], two_piece_t),
    "laplace": ([0.5, 2.0], lambda m, v: stats.laplace(m, v**0.5)),
    "logistic": ([0.5, 2.0], lambda m, v: stats.logistic(m, v**0.5)),
    "ged": ([0.5, 2.0, 2.5], lambda m, v, nu: stats.gennorm(nu, m, v**0.5)),
    "lognormal": ([0.5, 0.3], lambda m, v: stats.lognorm(v**0.5, scale=np.exp(m))),
    "log_t": (
        [0.5, 0.3, 7.0],
        lambda m, v, nu: Transformed(stats.t(nu, m, v**0.5), np.log, np.exp, lambda y: 1 / y),
    ),
    "exponential": ([1.7], lambda rate: stats.expon(scale=1 / rate)),
    "gamma": ([3.0, 0.7], lambda a, scale: stats.gamma(a, scale=scale)),
    "gamma_mean": ([2.0, 3.0], lambda mean, a: stats.gamma(a, scale=mean / a)),
    "weibull": ([2.0, 1.6], lambda scale, c: stats.weibull_min(c, scale=scale)),
    "generalized_gamma": ([2.0, 1.8, 1.3], lambda s, a, c: stats.gengamma(a, c, scale=s)),
    "burr": ([2.0, 3.0, 1.8], lambda s, c, d: stats.burr12(c, d, scale=s)),
    "zero_adjusted_gamma": (
        [2.0, 3.0, 0.3],
        lambda mean, a, p: WithZeros(stats.gamma(a, scale=mean / a), p, False),
    ),
    "logitnormal": (
        [0.4, 0.6],
        lambda m, v: Transformed(
            stats.norm(m, v**0.5), special.logit, special.expit, lambda y: 1 / (y * (1 - y))
        ),
    ),
    "beta": ([4.0, 6.0], stats.beta),
    "beta_mean": ([0.3, 12.0], lambda m, k: stats.beta(m * k, (1 - m) * k)),
    "beta_location_scale": (
        [-1.0, 3.0, 6.0, 7.0],
        lambda lo, hi, a, b: stats.beta(a, b, lo, hi - lo),
    ),
    "poisson": ([4.0], stats.poisson),
    "negative_binomial": ([4.0, 0.35], stats.nbinom),
    "negative_binomial_mean": ([6.0, 0.4], _nbinom),
    "zero_inflated_poisson": ([5.0, 0.25], lambda rate, p: WithZeros(stats.poisson(rate), p, True)),
    "zero_inflated_negative_binomial": (
        [8.0, 0.3, 0.25],
        lambda mean, d, p: WithZeros(_nbinom(mean, d), p, True),
    ),
    "bernoulli": ([0.4], stats.bernoulli),
    "skellam": ([5.0, 3.0], stats.skellam),
    "zero_inflated_skellam": ([5.0, 3.0, 0.25], _zero_inflated_skellam),
    "double_poisson": ([4.0, 0.6], double_poisson),
    "skew_normal": ([0.5, 2.0, -0.3], _skew_normal),
    "asymmetric_t": ([0.5, 2.0, -0.3, 5.0, 8.0], _asymmetric_t),
    "asymmetric_laplace": (
        [0.5, 2.0, -0.3],
        lambda m, v, s: stats.laplace_asymmetric(
            ((1 - s) / (1 + s)) ** 0.5, m, (v - v * s**2) ** 0.5
        ),
    ),
    "kumaraswamy": (
        [2.5, 2.0],
        lambda a, b: Transformed(
            stats.beta(1, b), lambda y: y**a, lambda z: z ** (1 / a), lambda y: a * y ** (a - 1)
        ),
    ),
    "birnbaum_saunders": ([2.0, 0.6], lambda scale, c: stats.fatiguelife(c, scale=scale)),
    "generalized_pareto": ([2.0, 0.1], lambda scale, c: stats.genpareto(c, scale=scale)),
    "gev": ([0.5, 2.0, -0.1], lambda m, scale, c: stats.genextreme(-c, m, scale)),
    "f": ([2.0, 9.0, 14.0], lambda scale, a, b: stats.f(a, b, scale=scale)),
    "von_mises": ([0.5, 3.0], lambda m, kappa: stats.vonmises_line(kappa, m)),
}


def scipy_logpdf(name, y, params):
    reference = SCIPY[name][1](*params)
    return reference.logpmf(y) if hasattr(reference, "logpmf") else reference.logpdf(y)
