"""Speed against the alternatives, as ratios from one run. Usage: python benchmarks/speed.py."""

import math
import os
import re
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numba
import numpy as np
import pandas as pd
from arch import arch_model
from common import GARCH, VOLATILITY, data_file, describe_machine, race, sp500_returns
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster, compare_models
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.jit.bfgs import GRADIENT
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.recursion import backward, forward, run_paths
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.terms import recursion_of


def report(work, ours, baseline, target, faster=True):
    ratio = f"{baseline / ours:.1f}x faster" if faster else f"{ours / baseline:.2f}x its time"
    print(f"{work:<46}{1e3 * ours:9.3f} ms {1e3 * baseline:9.3f} ms  {ratio:<16}({target})")


def against_arch():
    y, returns = data_file("bg96.csv")["ret"], sp500_returns()
    garch = GASForecaster(**GARCH)
    times = race(lambda: garch.fit(y), lambda: arch_model(y).fit(disp="off"))
    report("GARCH(1,1) fit, against arch", *times, "6x faster")
    ours = GASForecaster(**VOLATILITY)
    times = race(lambda: ours.fit(returns), lambda: arch_model(returns, dist="t").fit(disp="off"))
    report("t volatility fit, against arch", *times, "6x faster")
    theirs = arch_model(returns, dist="t").fit(disp="off")
    times = race(
        lambda: ours.simulate(12),
        lambda: theirs.forecast(horizon=12, method="simulation", simulations=10_000),
    )
    report("12 steps x 10,000 paths, against arch", *times, "4x faster")


@numba.njit
def inflation_loglik(y, coef):
    """Return the inflation model's likelihood, from a loop written for it alone."""
    omega_mu, omega_scale, log_nu, a_mu, a_scale, b_mu, b_scale = coef
    nu = math.exp(log_nu)
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * nu) / 2
    mu, f, total = omega_mu / (1 - b_mu), omega_scale / (1 - b_scale), 0.0
    for value in y:
        error, spread = value - mu, nu * math.exp(f)
        total += constant - f / 2 - (nu + 1) / 2 * math.log1p(error * error / spread)
        score = (nu + 1) * error / (spread + error * error)
        mu = omega_mu + a_mu * score + b_mu * mu
        f = omega_scale + a_scale * (score * error - 1) / 2 + b_scale * f
    return total


def likelihood_and_gradient(y, coef):
    """Time the objective, which has no public form, on enough rows to drown the calls."""
    spec = specify("t", scaling=0)
    for count, repeats, target in ((64, 1, "at most 0.6x"), (1, 20, "at most 2x")):
        own, series = np.tile(y, repeats), np.zeros(count, dtype=np.int64)
        sample = sample_of(spec, own, np.empty((len(own), 0)))
        objective = Problem(spec, Options(enforce_stability=False), [sample]).objective
        z = objective.coordinates.locate(series, np.tile(coef, (count, 1)))
        assert math.isclose(-objective.at(series, z).value[0], inflation_loglik(own, coef))
        both, bare = partial(objective.run, series, z, GRADIENT), np.tile(own, count)
        ours, floor = race(both, partial(inflation_loglik, bare, coef), seconds=2)
        report(f"Value and gradient, {count} series of {len(own)} rows", ours, floor, target, False)
        print(f"{'':4}{1e9 * ours / len(bare):.0f} ns a row against {1e9 * floor / len(bare):.0f}")


def count_vector_instructions():
    """Read the generated assembly, which exists only where nothing came from the cache."""
    for family in ("normal", "t", "skew_t", "gamma_mean", "poisson", "negative_binomial_mean"):
        shares = []
        for drawing in (False, True):
            code = recursion_of(specify(family)).step(WIDTH, drawing).library.get_asm_str()
            shares.append(packed_share(code))
        print(
            f"Packed arithmetic in the step of {family}: {shares[0]:.0%}, drawing {shares[1]:.0%}"
        )
    GASForecaster("t", n_paths=100).fit(pd.Series(np.arange(50.0) % 7)).simulate(2)
    for name, code in (("paths", run_paths), ("forward", forward), ("backward", backward)):
        widest = max(map(packed_share, code.inspect_asm().values()))
        print(f"Packed arithmetic in the loop {name}: {widest:.0%}")


def packed_share(assembly):
    """Return the share of x86's floating-point arithmetic that works on whole vectors."""
    kinds = re.findall(
        r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\b", assembly, re.M
    )
    return kinds.count("p") / max(len(kinds), 1)


def vectorisation():
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-W", "ignore", __file__, "assembly"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": empty}, check=True)


def the_papers_fits():
    y, inflation = data_file("cpichg.csv")["cpichg"], GASForecaster("t", scaling=0)
    likelihood_and_gradient(y.to_numpy(), inflation.fit(y).coef_.to_numpy())
    report(
        "Inflation fit, against R's stated 700 ms", *race(lambda: inflation.fit(y)), 0.7, "10 ms"
    )
    inflow, lags = data_file("ane_northeastern.csv")["ane"][:400], [1, 2, 11, 12]
    ours = GASForecaster("lognormal", lags, lags, 0, ["mu"], initialization="seasonal")
    simplex = ours.clone().set_params(optimizer="nelder-mead")
    times = race(lambda: ours.fit(inflow), lambda: simplex.fit(inflow))
    report("Hydropower fit, against Nelder-Mead", *times, "10x faster")


def updates():
    fitted = GASForecaster(**VOLATILITY, random_state=0).fit(sp500_returns())
    y = fitted.draw_series(120_000)

    def updater(history):
        forecaster = fitted.clone().set_params(fixed=dict(fitted.coef_)).fit(y[:history])
        rows = iter(range(history, len(y)))
        return lambda: forecaster.update(y.iloc[[next(rows)]], update_params=False)

    times = race(updater(100_000), updater(1_000), seconds=2)
    report("One-row update, 100,000 against 1,000 rows", *times, "at most 2x", False)


def backtest():
    y = pd.Series(data_file("cpichg.csv")["cpichg"].to_numpy())
    folds = ExpandingWindowSplitter(fh=1, initial_window=len(y) - 100)

    def run(forecaster):
        scores = evaluate(
            forecaster, folds, y, strategy="update", scoring=CRPS(), error_score="raise"
        )
        assert len(scores) == 100

    times = race(lambda: run(GASForecaster("t")), lambda: run(NaiveForecaster()))
    report("100-fold backtest, against NaiveForecaster", *times, "at most 2x", False)


def search_by_backtest():
    y = data_file("ane_northeastern.csv")["ane"][:400]
    lags = [1, 2, 3, [1, 12]]
    model = GASForecaster("lognormal", time_varying_params="first", random_state=0)
    grid = {"score_lags": lags, "ar_lags": lags}
    folds = ExpandingWindowSplitter(fh=range(1, 13), initial_window=208, step_length=12)
    assert folds.get_n_splits(y) == 16
    theirs = ForecastingGridSearchCV(model, folds, grid, scoring=CRPS(), refit=False, backend=None)
    times = race(lambda: compare_models(model, grid, y, None, "crps", folds), lambda: theirs.fit(y))
    report("16 lag sets x 16 folds, against sktime's search", *times, "4x faster")


def crps():
    forecast = GASForecaster(**VOLATILITY).fit(sp500_returns()).predict_proba
    outcomes = forecast(12).mean()
    alone, scored = race(lambda: forecast(12), lambda: CRPS()(outcomes, forecast(12)))
    print(f"{'CRPS of 12 steps x 10,000 paths':<46}{1e3 * (scored - alone):9.3f} ms (under 30 ms)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["assembly"]:
        sys.exit(count_vector_instructions())
    describe_machine()
    print(f"{'':<46}{'ours':>12} {'baseline':>12}", flush=True)
    parts = against_arch, the_papers_fits, updates, backtest, search_by_backtest, crps
    for part in (*parts, vectorisation):
        part()
        sys.stdout.flush()
