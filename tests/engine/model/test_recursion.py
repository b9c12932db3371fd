"""The compiled recursion against plain Python, statsmodels and arch."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from sktime_gas import GASForecaster, Log, Logit
from sktime_gas.engine.arrays import ChunkedArray
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.starts import Starts
from sktime_gas.engine.jit.bfgs import PRODUCTS
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from tests.helpers import t_series

lag_sets = st.sets(st.integers(1, 6), max_size=3).map(sorted)


def plain_filter(y, x, coef, score_lags, ar_lags, scaling, joint, initial):
    """The normal model with a regressor on the mean, written straight from its equations."""
    names, largest = ["mu", "sigma2"], max(score_lags + ar_lags, default=0)
    omega = np.array([coef[f"omega[{n}]"] for n in names])
    A = {i: np.array([coef[f"A{i}[{n}]"] for n in names]) for i in score_lags}
    B = {j: np.array([coef[f"B{j}[{n}]"] for n in names]) for j in ar_lags}
    g, s, params, loglik = [], [], [], 0.0
    for t, value in enumerate(y):
        effect = np.array([coef["beta[mu,x]"] * x[t], 0.0])
        outside = 0.0 if joint and largest else effect
        if t >= largest:
            past = sum(A[i] * s[t - i] for i in A) + sum(B[j] * g[t - j] for j in B)
            g.append(omega + past + effect - outside)
        elif initial is None:
            g.append(omega / (1 - sum(B.values())))
        else:
            g.append(np.array([initial[t, 0], np.log(initial[t, 1])]) - outside)
        mu, log_variance = g[t] + outside
        variance = np.exp(log_variance)
        params.append([mu, variance])
        score = np.array([(value - mu) / variance, ((value - mu) ** 2 / variance - 1) / 2])
        s.append(np.nan_to_num(score) / np.array([1 / variance, 0.5]) ** scaling)
        loglik += np.nan_to_num(stats.norm.logpdf(value, mu, variance**0.5))
    return np.array(params), loglik


@given(
    score_lags=lag_sets,
    ar_lags=lag_sets,
    scaling=st.sampled_from([0, 0.5, 1]),
    joint=st.booleans(),
    given_start=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_filter_equals_plain_python(score_lags, ar_lags, scaling, joint, given_start, seed):
    rng = np.random.default_rng(seed)
    y, x = rng.normal(size=(2, 40))
    y[rng.integers(0, 40, 4)] = np.nan
    stems = ["omega", *(f"A{i}" for i in score_lags), *(f"B{j}" for j in ar_lags)]
    coef = {f"{stem}[{n}]": rng.uniform(0, 0.1) for stem in stems for n in ("mu", "sigma2")}
    coef["beta[mu,x]"] = 0.4
    initial = (
        rng.uniform(0.5, 2, (max(score_lags + ar_lags, default=0), 2)) if given_start else None
    )
    model = GASForecaster(
        "normal",
        score_lags,
        ar_lags,
        scaling,
        fixed=coef,
        exog_mode="joint" if joint else "separate",
        initialization=initial if given_start else "unconditional",
    ).fit(pd.Series(y), pd.DataFrame({"x": x}))
    params, loglik = plain_filter(y, x, coef, score_lags, ar_lags, scaling, joint, initial)
    np.testing.assert_allclose(model.filtered_params_, params, rtol=1e-10, atol=1e-12)
    assert model.loglik_ == pytest.approx(loglik)


STRUCTURES = [
    {"score_lags": [1, 3], "ar_lags": [1, 2, 5], "leverage": True, "scaling": 0.5},
    {"trend": "damped", "sp": 4, "exog_params": "all"},
    {"trend": "linear", "sp": [4, 9.5], "seasonal": "trigonometric", "score_lags": 0, "ar_lags": 0},
    {"exog_mode": "joint", "links": {"sigma2": Log(0.01), "nu": Logit(2, 40)}, "sp": 3},
    {"links": {"sigma2": "identity"}, "leverage": True, "fisher": "full"},
    {"score_lags": {"mu": [1, 3]}, "ar_lags": {"mu": 0}, "exog_params": {"sigma2": "a"}},
    {"trend": {"sigma2": "damped"}, "sp": {"mu": 3, "sigma2": 4}, "leverage": "sign"},
]


@pytest.mark.parametrize("start", ["unconditional", "static", "given"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_gradient_and_row_scores_match_finite_differences(structure, start):
    from dataclasses import replace

    rng = np.random.default_rng(0)
    y, X = t_series(70).to_numpy().copy(), rng.normal(3, 1, (70, 2))
    y[[1, 30, 31]] = np.nan
    spec = replace(specify("t", **structure, regressors=("a", "b")), initialization=start)
    initial = None if start == "unconditional" else np.tile([0.3, 0.8, 2.0], (spec.largest_lag, 1))
    problem, only = Problem(spec, Options(), [sample_of(spec, y, X, initial)]), np.array([0])
    objective, z = problem.objective, Starts(problem).best(only, 1).z
    z, d = z + rng.normal(0, 0.005, z.shape), z.size

    def rows(z):
        coef = objective.solutions(objective.run(only, z, stability="ignored")).coef[0]
        return Model(spec, coef, initial).filter(y, X)[:, 1]

    scores = np.array([(rows(z + h) - rows(z - h)) / 2e-6 for h in 1e-6 * np.eye(d)])
    found = objective.run(only, z, PRODUCTS, stability="ignored")
    np.testing.assert_allclose(found.gradient[0], -scores.sum(axis=1), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found.products[0, :d, :d], scores @ scores.T, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.filterwarnings("ignore")
def test_a_simulated_path_is_what_the_filter_makes_of_it(structure):
    y = t_series(150)
    X = pd.DataFrame({"a": np.random.default_rng(0).normal(size=170)})
    model = GASForecaster("t", **structure, random_state=0, n_paths=200).fit(y, X)
    path, params = model.simulate(20, X)[7], model.simulate_params(20, X).xs(7, axis=1, level=1)
    model.update(path, X, update_params=False)
    np.testing.assert_allclose(model.filtered_params_[-20:], params, rtol=1e-9)


def test_garch_equals_arch(sp500):
    theirs = arch_model(sp500).fit(disp="off")
    mu, omega, alpha, beta = theirs.params
    start = [[mu, theirs.conditional_volatility.iloc[0] ** 2]]
    garch = GASForecaster(
        time_varying_params="sigma2", links={"sigma2": "identity"}, initialization=start
    )
    np.testing.assert_allclose(garch.fit(sp500).coef_, [mu, omega, alpha, alpha + beta], atol=2e-4)
    assert garch.loglik_ == pytest.approx(theirs.loglikelihood, abs=0.002)
    expected = theirs.forecast(horizon=10).variance.iloc[-1]
    np.testing.assert_allclose(
        garch.set_params(random_state=0).fit(sp500).predict_var(10).iloc[:, 0], expected, rtol=0.02
    )


def test_leverage_equals_plain_python(sp500):
    model = GASForecaster("t", scaling=0, time_varying_params="sigma2", leverage=True).fit(sp500)
    mu, omega, log_nu, a, b, leverage = model.coef_
    f, nu = [omega / (1 - b)], np.exp(log_nu)
    for value in sp500[:-1]:
        z = (value - mu) * np.exp(-f[-1] / 2)
        score = ((nu + 1) * z**2 / (nu + z**2) - 1) / 2
        f.append(omega + a * score + b * f[-1] - leverage * z / np.sqrt(1 + z**2 / 100) / 2)
    np.testing.assert_allclose(model.filtered_params_["sigma2"], np.exp(f))
    assert leverage > 5 * model.standard_errors()["leverage1[sigma2]"]


def test_leverage_chosen_on_the_first_part_beats_arch_on_the_rest(sp500):
    fits = [
        GASForecaster(family, lags, lags, 1, "sigma2", leverage=True).fit(sp500[:3018])
        for family in ("t", "skew_t")
        for lags in (1, 2)
    ]
    best = min(fits, key=lambda model: model.bic_)
    before, egarch_skew_t = best.loglik_, -1.1328
    assert (best.update(sp500, update_params=False).loglik_ - before) / 2012 > egarch_skew_t


@pytest.mark.parametrize("theta", [0.3, -0.9])
def test_constant_variance_normal_is_arma(theta):
    rng, phi = np.random.default_rng(0), 0.6
    noise, y = rng.normal(size=3000), np.zeros(3000)
    for t in range(1, len(y)):
        y[t] = 1 + phi * y[t - 1] + noise[t] + theta * noise[t - 1]
    y = pd.Series(y[100:])
    ours = GASForecaster(time_varying_params="mu", random_state=0).fit(y)
    omega, log_variance, a, b = ours.coef_
    arima = ARIMA(y, order=(1, 0, 1))
    np.testing.assert_allclose([b, a - b], arima.fit().params[1:3], atol=0.01)
    same = arima.filter([omega / (1 - b), b, a - b, np.exp(log_variance)])
    np.testing.assert_allclose(
        ours.filtered_params_["mu"][400:], same.fittedvalues[400:], atol=1e-6
    )
    np.testing.assert_allclose(ours.predict(5), same.forecast(5), atol=0.04)
    psi = np.r_[1, a * b ** np.arange(4)]
    impulse = sum(np.diag(np.full(5 - i, psi[i]), -i) for i in range(5))
    expected = np.exp(log_variance) * impulse @ impulse.T
    np.testing.assert_allclose(ours.predict_var(5, cov=True), expected, atol=0.06)


def seasonal_series(n=160, seed=0):
    rng = np.random.default_rng(seed)
    season = (
        np.tile([3.0, -1, -4, 2], n // 4)
        + np.cumsum(rng.normal(0, 0.3, (n // 4, 4)), axis=0).ravel()
    )
    return pd.Series(50 + np.cumsum(rng.normal(0.2, 0.6, n)) + season + rng.normal(size=n))


SMOOTHING = {"score_lags": 0, "ar_lags": 0, "time_varying_params": "mu"}


@pytest.mark.parametrize("trend", ["level", "damped", "linear"])
def test_normal_components_are_additive_exponential_smoothing(trend):
    y = seasonal_series()
    ours = GASForecaster(**SMOOTHING, trend=trend, sp=4, random_state=0).fit(y)
    c = ours.coef_.rename(lambda label: label.removesuffix("[mu]"))
    form = {"trend": None if trend == "level" else "add", "damped_trend": trend == "damped"}
    form |= {"seasonal": "add", "seasonal_periods": 4}
    assert ours.loglik_ >= ETSModel(y, **form).fit(disp=False).llf - 0.05

    phi, seasons = c.get("damping", 1.0), c.filter(like="season4_").tolist()
    beta = c.get("kappa_slope", 0.0) / phi**2
    known = {"initial_level": c["level0"], "initial_seasonal": [*seasons, -sum(seasons)]}
    gains = [c["kappa_level"] - phi * beta, c["kappa_season4"]]
    if trend != "level":
        known["initial_trend"] = c["slope0"] / phi
        gains = [gains[0], beta, gains[1], *[phi] * (trend == "damped")]
    same = ETSModel(y, **form, initialization_method="known", **known).smooth(gains)
    np.testing.assert_allclose(ours.filtered_params_["mu"], same.fittedvalues, rtol=1e-9)
    np.testing.assert_allclose(ours.predict(8), same.forecast(8), atol=0.1)


def test_all_harmonics_equal_dummies():
    y = seasonal_series()
    fits = [
        GASForecaster(**SMOOTHING, trend="level", sp=4, seasonal=kind).fit(y)
        for kind in ("dummy", "trigonometric")
    ]
    assert fits[0].loglik_ == pytest.approx(fits[1].loglik_, abs=1e-4)
    np.testing.assert_allclose(fits[0].predict(1), fits[1].predict(1), atol=1e-2)


def test_the_t_shrugs_off_an_outlier_that_drags_the_normal():
    clean = seasonal_series()
    dirty = clean.copy()
    dirty.iloc[[60, -1]] += 40
    moves = {}
    for family in ("normal", "t"):
        model = GASForecaster(family, **SMOOTHING, trend="linear", sp=4)
        moves[family] = abs(model.fit(dirty).predict(1) - model.fit(clean).predict(1)).iloc[0]
    assert moves["normal"] > 3
    assert moves["t"] < 1.5


@pytest.mark.parametrize("sp, n", [(52.18, 400), ([48, 336], 2500)])
def test_long_and_multiple_seasons_on_counts_with_regressors_and_gaps(sp, n):
    rng, t = np.random.default_rng(0), np.arange(n + 50)
    X = pd.DataFrame({"promo": rng.random(len(t)) < 0.2})
    rate = np.exp(
        3 + sum(0.4 * np.sin(2 * np.pi * t / p) for p in np.atleast_1d(sp)) + 0.5 * X["promo"]
    )
    y = pd.Series(rng.poisson(rate[:n]).astype(float)).mask(rng.random(n) < 0.05)
    model = GASForecaster("poisson", 0, 0, trend="level", sp=sp, random_state=0).fit(y, X)
    assert np.abs(model.predict(50, X) / rate[n:] - 1).mean() < 0.08
    parts = model.components_
    np.testing.assert_allclose(np.exp(parts.sum(axis=1)), model.filtered_params_["rate"])
    assert list(parts) == ["level", *(f"season{p:g}" for p in np.atleast_1d(sp)), "regressors"]


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9)), max_size=30))
def test_rows_behave_like_a_list(edits):
    rows, plain = ChunkedArray(np.arange(5)), list(range(5))
    for share, count in edits:
        start = len(plain) - int(share**4 * len(plain))
        new = np.arange(start, start + count)
        rows, plain = rows.ending_with(start, new), plain[:start] + new.tolist()
        assert rows.between().tolist() == plain
        assert rows.between(2, 7).tolist() == plain[2:7]
