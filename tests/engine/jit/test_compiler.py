import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sktime_gas import Distribution, GASForecaster, Link, Parameter, trigamma
from sktime_gas.engine.distributions.negative_binomial import size_information
from sktime_gas.engine.distributions.special import bessel
from sktime_gas.engine.jit import bfgs, cache, recursion
from sktime_gas.engine.jit.expression import node, symbol
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.terms import recursion_of
from tests.engine.jit.evaluate import compiled
from tests.helpers import run_python, t_series

RNG = np.random.default_rng(0)
EVERY_SIZE = np.r_[10 ** RNG.uniform(-323, 308, 20_000), RNG.uniform(0, 30, 20_000)]
NEAR_ZEROS = np.ravel([[1], [2]] + RNG.choice([-1, 1], 2000) * 10 ** RNG.uniform(-15, -0.3, 2000))
ODD = np.array([0.0, -0.0, 1.0, -1.0, 2.0, np.inf, -np.inf, np.nan, 5e-324, 1.79e308, -2.5])


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(
    "function, x",
    [
        (np.exp, np.r_[RNG.uniform(-760, 720, 40_000), EVERY_SIZE, -EVERY_SIZE]),
        (np.expm1, np.r_[RNG.uniform(-2, 2, 40_000), EVERY_SIZE, -EVERY_SIZE]),
        (np.log, np.r_[EVERY_SIZE, NEAR_ZEROS]),
        (np.log1p, np.r_[EVERY_SIZE, -EVERY_SIZE]),
    ],
)
def test_elementary_functions_over_their_whole_range(function, x, lanes):
    x = np.r_[x, ODD]
    with np.errstate(all="ignore"):
        expected = function(x)
    np.testing.assert_allclose(compiled(function, x, lanes), expected, rtol=5e-15, atol=1e-323)


def test_the_log_gamma_function_over_its_whole_range():
    import mpmath

    x = np.r_[EVERY_SIZE[::40], NEAR_ZEROS[::8]]
    expected = [float(mpmath.loggamma(value)) for value in x]
    np.testing.assert_allclose(compiled(special.gammaln, x), expected, rtol=1e-14)
    np.testing.assert_allclose(compiled(special.gammaln, ODD[:6]), special.gammaln(ODD[:6]))
    assert np.isnan(compiled(special.gammaln, np.array([np.nan])))


@pytest.mark.parametrize("order", range(4))
def test_polygamma_matches_scipy(order):
    x = np.exp(np.linspace(-8, 20, 500))
    found = compiled(lambda x: node("polygamma", x, data=order), x)
    np.testing.assert_allclose(found, special.polygamma(order, x), rtol=1e-11)


@given(order=st.integers(0, 120), log_x=st.floats(-1, 12))
def test_bessel_matches_scipy(order, log_x):
    here, above = special.ive([order, order + 1], x := math.exp(log_x))
    assert bessel(order, x) == pytest.approx((np.log(here), above / here), abs=1e-9)


class Drawn(Distribution):
    parameters = (Parameter("a", 0),)
    logpdf = cdf = mean = var = guess = lambda self, y, a=0: -a * y * y

    def __init__(self, method):
        self.method = method

    def sample(self, rng, size, a):
        return getattr(rng, self.method)(a, size)


@pytest.mark.parametrize(
    "method, reference, values",
    [
        ("standard_t", stats.t, [0.7, 5, 300]),
        ("standard_gamma", stats.gamma, [0.05, 0.9, 1, 40, 1e7]),
        ("poisson", stats.poisson, [0.01, 3, 9.99, 10, 500, 1e8, 1e11]),
    ],
)
def test_compiled_draws_have_the_right_distribution(method, reference, values):
    for a in values:
        model = GASForecaster(Drawn(method), 0, 0, 0, fixed={"omega[a]": np.log(a)}, random_state=1)
        draws = model.draw_series(200_000).to_numpy()
        spread = RNG.random(len(draws)) * (reference(a).pmf(draws) if method == "poisson" else 0)
        levels = reference(a).cdf(draws) - spread
        assert stats.kstest(levels, "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(levels[1:], levels[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize("mean, r", [(0.05, 0.1), (3, 0.2), (3, 500), (2000, 4), (20, 2e4)])
def test_negative_binomial_information_matches_the_sum_over_counts(mean, r):
    from scipy.stats import nbinom

    y = np.arange(60_000)
    score = (
        special.digamma(y + r) - special.digamma(r) - np.log1p(mean / r) + (mean - y) / (r + mean)
    )
    expected = np.sum(nbinom.pmf(y, r, r / (r + mean)) * score**2)
    assert size_information(mean, r) == pytest.approx(expected, rel=3e-4)


class Formula(Link):
    def __init__(self, function):
        self.function = function

    def forward(self, value):
        return value

    def inverse(self, f):
        return self.function(f)


def every_function(f):
    smooth = np.tanh(f) + np.arctan(f) + np.sin(f) * np.cos(f) + special.ndtr(f) + special.expit(f)
    gammas = special.betaln(f, 2) + special.digamma(f) + trigamma(f) + special.logit(f / 3)
    powers = np.square(f) + f**-2 + 2**f + f**1.5 + np.expm1(f) + np.logaddexp(f, 1) + abs(-f)
    return (
        smooth
        + gammas
        + powers
        + np.where(f >= 1, np.maximum(f, 2), np.minimum(f, 0.9) + np.floor(f))
    )


@pytest.mark.parametrize("f", [0.4, 1.3])
def test_every_traceable_function_has_the_right_value_and_slope(f):
    spec = specify("normal", 0, 0, 0, "mu", links={"mu": Formula(every_function)})
    from sktime_gas.engine.model.filter import Model

    tape = Model(spec, np.array([f, 0.0])).filter(np.zeros(1), np.empty((1, 0)))
    slope = (every_function(f + 1e-6) - every_function(f - 1e-6)) / 2e-6
    assert tape[-1, recursion_of(spec).params.stop] == pytest.approx(-every_function(f) * slope)


@pytest.mark.parametrize(
    "formula, remedy",
    [
        (lambda x: x if x > 0 else 0, "np.where"),
        (math.log, "np.log"),
        (np.arccos, "cannot be compiled"),
    ],
)
def test_a_formula_that_cannot_be_traced_says_what_to_use(formula, remedy):
    with pytest.raises(TypeError, match=remedy):
        formula(symbol("x"))


def test_lags_and_components_compile_nothing():
    from numba.core import event

    y = t_series(200)
    GASForecaster("t").fit(y).predict_quantiles(3)
    steps = len(cache._libraries)
    with event.install_recorder("numba:compile") as recorder:
        for options in ({"score_lags": [1, 4], "ar_lags": 2}, {"trend": "damped", "sp": 5.5}):
            GASForecaster("t", **options).fit(y).predict_quantiles(3)
    assert not recorder.buffer and len(cache._libraries) == steps


COUNT_COMPILES = """
import sys
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    from sktime_gas import GASForecaster
    on_import = len(passes.buffer)
    import pandas as pd
    model = GASForecaster("poisson", fixed={"omega[rate]": 0.1, "A1[rate]": 0.1, "B1[rate]": 0.5})
    print(on_import, model.fit(pd.Series([1, 0, 3, 2])).loglik_, len(passes.buffer))
"""


def test_workers_share_an_empty_cache_and_later_processes_compile_nothing(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    def run(_=None):
        return run_python("-c", COUNT_COMPILES, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()

    with ThreadPoolExecutor(3) as pool:
        cold = list(pool.map(run, range(3)))
    assert {(on_import, loglik) for on_import, loglik, _ in cold} == {("0", cold[0][1])}
    assert max(int(passes) for *_, passes in cold) > 0
    assert run() == ["0", cold[0][1], "0"]
    for number, file in enumerate(sorted(tmp_path.rglob("*.nbc"))):
        content = file.read_bytes()
        file.write_bytes(content[:-9] if number % 2 else content[:99] + b"?" * 50 + content[149:])
    assert run()[1] == cold[0][1]
    assert run() == ["0", cold[0][1], "0"]


def test_a_cpu_without_vector_extensions_gives_the_same_answer(tmp_path):
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    script = COUNT_COMPILES + "print(model.set_params(random_state=0).draw_series(50).sum())"
    generic, native = (run_python("-c", script, **env).stdout.split() for env in (plain, {}))
    assert float(generic[1]) == pytest.approx(float(native[1]), rel=1e-14)
    assert generic[3] == native[3]


def test_the_cache_evicts_what_was_unused_for_longest(tmp_path, monkeypatch):
    import os

    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 3500)
    for age, name in enumerate(["gas_a", "gas_b", "gas_c"]):
        cache._write(name, bytes(1000))
        os.utime(tmp_path / f"{name}.nbc", (age, age))
    assert cache._read("gas_a") == bytes(1000)
    cache._write("gas_d", bytes(1000))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["gas_a", "gas_c", "gas_d"]


def test_it_runs_where_nothing_can_be_written(tmp_path):
    import shutil

    from tests.helpers import ROOT

    # Files in the place of every cache folder stop root too, whom permissions would not.
    package = tmp_path / "sktime_gas"
    shutil.copytree(ROOT / "sktime_gas", package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [tmp_path, package, *(p for p in package.rglob("*") if p.is_dir())]:
        (blocked / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__")
    script = COUNT_COMPILES + "import sktime_gas; print(sktime_gas.__file__)"
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    output = run_python("-P", "-c", script, PYTHONPATH=str(tmp_path), **folders).stdout.split()
    assert float(output[1]) < 0
    assert output[3].startswith(str(tmp_path))


def test_kernels_release_the_gil():
    for kernel in (recursion.run_filter, bfgs.run_optimizer, recursion.run_paths):
        assert kernel.targetoptions["nogil"]
