import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from sktime_gas import GASForecaster, Link, trigamma
from sktime_gas.engine.compiler import scalar_math
from sktime_gas.engine.compiler.expression import symbol
from sktime_gas.engine.distributions.negative_binomial_mean import size_information
from sktime_gas.engine.kernels import paths, sweeps
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.terms import recursion_of
from tests.helpers import run_python, t_series


@numba.njit
def polygamma(order, x):
    return scalar_math.polygamma(float(order), x) if order else scalar_math.digamma(x)


@given(order=st.integers(0, 3), log_x=st.floats(-8, 20))
def test_polygamma_matches_scipy(order, log_x):
    x = math.exp(log_x)
    assert polygamma(order, x) == pytest.approx(special.polygamma(order, x), rel=1e-11)


@given(order=st.integers(0, 120), log_x=st.floats(-1, 12))
def test_log_bessel_matches_scipy(order, log_x):
    x = math.exp(log_x)
    assert scalar_math.log_bessel(float(order), x) == pytest.approx(
        np.log(special.ive(order, x)), abs=1e-9
    )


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


def test_lags_links_and_scaling_compile_nothing():
    from numba.core import event

    y = t_series(200)
    GASForecaster("t").fit(y).predict(3)
    with event.install_recorder("numba:compile") as recorder:
        for options in (
            {"score_lags": [1, 4], "ar_lags": 2, "scaling": 0.5, "time_varying_params": "mu"},
            {"links": {"sigma2": "identity"}, "fisher": "full", "time_varying_params": "sigma2"},
            {"trend": "damped", "sp": 5.5, "leverage": True, "parameter_uncertainty": True},
        ):
            GASForecaster("t", **options).fit(y).predict_quantiles(3)
    assert not recorder.buffer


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
    for kernel in (sweeps.forward, sweeps.backward, paths.advance, paths.absorb):
        assert kernel.targetoptions["nogil"]
