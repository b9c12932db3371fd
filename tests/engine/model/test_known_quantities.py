"""Trials, exposures and moving coefficients, which read a column of X in every row."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from sktime_gas import AutoGASForecaster, Distribution, GASForecaster, Parameter, compare_models
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import probability
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.starts import Starts
from sktime_gas.engine.jit.bfgs import GRADIENT
from tests.helpers import SCIPY

pytestmark = [
    pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
RNG, ROWS = np.random.default_rng(0), 300
X = pd.DataFrame({"n": RNG.integers(5, 60, ROWS + 5), "x": RNG.normal(size=ROWS + 5)}, dtype=float)
DRIFT = np.sin(np.arange(ROWS + 5) / 25)
CHANCE = special.expit(-1 + 0.6 * DRIFT + 0.3 * X.x + RNG.normal(0, 0.3, ROWS + 5))
COUNTS = pd.Series(RNG.binomial(X.n.astype(int), CHANCE), dtype=float)[:ROWS]
RETURNS = ((1 + 0.8 * DRIFT) * X.x + 0.4 * RNG.standard_t(6, ROWS + 5))[:ROWS].rename(None)
TRIALS, EXPOSURE = {"known": {"trials": "n"}}, {"known": {"exposure": "n"}}


class Measured(Distribution):
    """A normal mean, measured with a variance that is known."""

    parameters = (Parameter("mu"), Parameter("noise", 0, role="known"))

    def logpdf(self, y, mu, noise):
        return -(np.log(2 * np.pi * noise) + (y - mu) ** 2 / noise) / 2

    def cdf(self, y, mu, noise):
        return special.ndtr((y - mu) / np.sqrt(noise))

    def mean(self, mu, noise):
        return mu

    def var(self, mu, noise):
        return noise

    def guess(self, y, noise):
        return [np.average(y, weights=1 / noise)]


MODELS = {
    "binomial": (GASForecaster("binomial", **TRIALS), COUNTS),
    "beta_binomial": (GASForecaster("beta_binomial", scaling=0.5, **TRIALS), COUNTS),
    "exposure": (GASForecaster("negative_binomial_mean", 1, 1, 1, "mean", **EXPOSURE), COUNTS),
    "own": (
        GASForecaster(Measured(), scaling=0, known={"noise": "n"}),
        5 * RETURNS + 9 * DRIFT[:ROWS],
    ),
    "beta": (GASForecaster("t", time_varying_params=["sigma2", "beta[mu,x]"]), RETURNS),
    "elasticity": (GASForecaster("poisson", 1, 1, 1, ["rate", "beta[rate,x]"], **EXPOSURE), COUNTS),
}


def test_every_family_has_its_tests():
    assert FAMILIES.keys() - SCIPY.keys() == {"binomial", "beta_binomial"}


@given(
    p=st.floats(0.002, 0.998),
    precision=st.sampled_from([0.3, 4.0, 60.0, 3000.0]),
    trials=st.sampled_from([1, 7, 90, 700, 20_000]),
)
def test_the_binomials_match_scipy(p, precision, trials):
    y, a, b = np.arange(trials + 1.0), p * precision, (1 - p) * precision
    for family, params, reference in (
        (FAMILIES["binomial"], [p], stats.binom(trials, p)),
        (FAMILIES["beta_binomial"], [p, precision], stats.betabinom(trials, a, b)),
    ):
        mass, some = reference.pmf(y), slice(None, None, 1 + trials // 40)
        assert_allclose(np.exp(family.logpdf(y, *params, trials)), mass, rtol=1e-6, atol=1e-200)
        assert_allclose(
            probability(family, y[some], *params, trials), mass.cumsum()[some], atol=2e-5
        )
        moments = family.mean(*params, trials), family.var(*params, trials)
        assert_allclose(moments, [reference.mean(), reference.var()])
        steps = 1e-4 * np.diag([p * (1 - p), precision][: len(params)])
        scores = [
            (family.logpdf(y, *params + h, trials) - family.logpdf(y, *params - h, trials))
            / (2 * h.sum())
            for h in steps
        ]
        for i, row in enumerate(family.information(*params, trials)):
            assert row[i] == pytest.approx(mass @ scores[i] ** 2, rel=5e-3, abs=1e-12)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial_mean", "binomial"])
def test_a_constant_model_is_a_glm(name):
    design, n = sm.add_constant(X.x[:ROWS]), X.n[:ROWS]
    model = GASForecaster(name, 0, 0, **TRIALS if name == "binomial" else EXPOSURE).fit(COUNTS, X)
    if name == "binomial":
        glm = sm.GLM(np.c_[COUNTS, n - COUNTS], design, sm.families.Binomial()).fit()
    else:
        dispersion = np.exp(model.coef_.get("omega[dispersion]", 0))
        family = (
            sm.families.Poisson()
            if name == "poisson"
            else sm.families.NegativeBinomial(alpha=dispersion)
        )
        glm = sm.GLM(COUNTS, design, family, exposure=n).fit()
    assert model.loglik_ == pytest.approx(glm.llf, abs=1e-5)
    assert_allclose(model.coef_.iloc[[0, -1]], glm.params, atol=1e-4)
    assert_allclose(model.standard_errors().iloc[[0, -1]], glm.bse, rtol=0.03)


@pytest.mark.parametrize(
    "name",
    ["double_poisson", "zero_inflated_poisson", "zero_inflated_negative_binomial", "skellam"],
)
def test_the_mean_is_in_proportion_to_the_exposure_whatever_its_units(name):
    model, y = GASForecaster(name, 1, 1, 0.5, "first", **EXPOSURE), COUNTS[:100]
    other = model.clone().fit(y, X[["n"]] * 1e6)
    assert model.fit(y, X[["n"]]).loglik_ == pytest.approx(other.loglik_, abs=1e-3)
    means = [model.predict(1, pd.DataFrame({"n": [n]}, [100])).item() for n in (0, 40, 80)]
    assert means[0] == 0 and means[2] == pytest.approx(2 * means[1], rel=0.01)


@pytest.mark.parametrize("scaling", [0, 0.5, 1])
def test_the_binomial_recursion(scaling):
    fixed = {"omega[p]": -0.1, "A1[p]": 0.05, "B1[p]": 0.9}
    model = GASForecaster("binomial", 1, 1, scaling, fixed=fixed, initialization="unconditional")
    model.set_params(**TRIALS, enforce_stability=False).fit(COUNTS, X[["n"]])
    f, expected = -1.0, []
    for y, n in zip(COUNTS, X.n, strict=False):
        expected.append(p := special.expit(f))
        f = -0.1 + 0.9 * f + 0.05 * (y - n * p) / (n * p * (1 - p)) ** scaling
    assert_allclose(model.filtered_params_, np.c_[expected])


def test_the_recursion_of_a_moving_coefficient():
    name = "beta[mu,x]"
    fixed = {"omega[mu]": 0.1, "omega[sigma2]": 0.0, f"omega[{name}]": 0.05}
    fixed |= {f"A1[{name}]": 0.1, f"B1[{name}]": 0.95}
    model = GASForecaster(time_varying_params=name, fixed=fixed).fit(RETURNS, X[["x"]])
    beta, expected = 1.0, []
    for y, x in zip(RETURNS, X.x, strict=False):
        expected.append([0.1 + beta * x, 1.0, beta])
        beta = 0.05 + 0.95 * beta + 0.1 * x * (y - expected[-1][0])
    assert_allclose(model.filtered_params_, expected)
    assert model.predict_components(1, X[["x"]])["x"].item() == pytest.approx(beta * X.x[ROWS])


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_moving_coefficient_does_not_depend_on_units(unit):
    model = GASForecaster("t", time_varying_params="beta[mu,x]")
    scaled = model.clone().fit(RETURNS, X[["x"]] * unit).filtered_params_["beta[mu,x]"]
    beta = model.fit(RETURNS, X[["x"]]).filtered_params_["beta[mu,x]"]
    assert_allclose(scaled * unit, beta, atol=1e-3)
    assert np.std(beta - 0.8 * DRIFT[:ROWS]) < 0.25


def test_one_huge_regressor_does_not_throw_its_coefficient():
    model = GASForecaster(time_varying_params="beta[mu,x]").fit(RETURNS, X[["x"]])
    rows = pd.DataFrame({"x": [60.0, 1.0]}, [ROWS, ROWS + 1])
    model.update(pd.Series([120.0], [ROWS]), rows, update_params=False)
    assert abs(model.predict_params(1, rows)["beta[mu,x]"].item()) < 15


@pytest.mark.parametrize("name", MODELS)
def test_gradient_matches_finite_differences(name):
    model, y = MODELS[name]
    y = y[:80].mask(np.arange(80) % 17 == 3).mask(np.arange(80) == 40, 1)
    small = X[:80].mask((X.index[:80] == 40)[:, None] & (X.columns == "n"), 1)
    spec, only = model.clone().fit(y, X)._panel.spec, np.array([0])
    problem = Problem(spec, Options(), [sample_of(spec, y.to_numpy(), small.to_numpy())])
    objective, z = problem.objective, Starts(problem).best(only, 1).z
    values = [
        objective.at(only, z + h).value - objective.at(only, z - h).value
        for h in 1e-6 * np.eye(z.size)
    ]
    found = objective.run(only, z, GRADIENT).gradient[0]
    assert_allclose(found, np.ravel(values) / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_it_works_with_gaps_updates_saving_and_inference(name):
    model, y = MODELS[name]
    y, gappy = y.copy(), X.copy()
    y[[0, 50, 51]], gappy.loc[50] = np.nan, np.nan
    model = model.clone().set_params(random_state=0, n_paths=400).fit(y[:250], gappy)
    model = pickle.loads(pickle.dumps(model)).update(y[250:], X, update_params=False)
    errors = model.standard_errors().filter(like="A1")
    assert model.converged_ and errors.notna().any() and "Log-likelihood" in str(model.summary())
    filtered, bands = model.filtered_params_, model.filtered_bands()
    assert "n" not in filtered and list(bands.columns.levels[0]) == sorted(filtered)
    assert model.smoothed_params().notna().all(axis=None)
    assert model.residuals("pit").mean() == pytest.approx(0.5, abs=0.06)
    path, params = model.simulate(5, X)[7], model.simulate_params(5, X).xs(7, axis=1, level=1)
    assert_allclose(model.predict_components(5, X).sum(axis=1), model.predict(5, X))
    assert len(model.bootstrap(2)) == 2
    assert_allclose(model.update(path, X, update_params=False).filtered_params_[ROWS:], params)


@pytest.mark.parametrize("name", ["binomial", "exposure", "beta"])
def test_it_works_in_panels_comparisons_and_backtests(name):
    model, y = MODELS[name]
    model = model.clone().set_params(n_paths=200, random_state=0)
    both = pd.concat({"a": y, "b": y[:200]}).to_frame("y"), pd.concat({"a": X, "b": X})
    assert_allclose(
        model.clone().fit(*both).coef_.loc["a"], model.clone().fit(y, X).coef_, atol=1e-6
    )
    for criterion in ("bic", "crps"):
        table = compare_models(model, {"score_lags": [0, 1]}, y, X, criterion)
        assert list(table["score_lags"]) == [1, 0]
    folds = evaluate(
        model, ExpandingWindowSplitter([1, 2], 290, 5), y, X[:ROWS], error_score="raise"
    )
    assert folds.iloc[:, 0].notna().all()
    assert model.fit(y[:280], X).rolling_forecast(y[280:], X)["crps"].notna().all()


@pytest.mark.parametrize("start", ["static", "seasonal", "given"])
def test_each_start_reads_the_known_quantity_from_x(start):
    start = [[0.3]] if start == "given" else start
    model = GASForecaster("binomial", initialization=start, **TRIALS).fit(COUNTS, X[["n"]])
    assert model.predict([1 - ROWS]).item() == pytest.approx(0.3 * X.n[0], rel=0.15)


@pytest.mark.parametrize("name", ["binomial", "beta_binomial", "exposure"])
def test_a_size_of_zero_carries_no_information(name):
    model, y = MODELS[name]
    empty = X.index % 9 == 4
    sizes = X.assign(n=X.n.mask(empty, 0))
    model = model.clone().set_params(random_state=0)
    missing = model.clone().fit(y.mask(empty[:ROWS]), X)
    model.fit(y.mask(empty[:ROWS], 0), sizes)
    assert model.loglik_ == pytest.approx(missing.loglik_, abs=1e-4)
    assert model.n_obs_ == missing.n_obs_
    for steps in ([2, 3], [-7, 1]):  # the first of each has a size of 0
        table = model.predict_quantiles(steps, sizes, [0.01, 0.99]).to_numpy()
        assert table[0].tolist() == [0, 0] and table[1, 1] > 0


@pytest.mark.parametrize(
    "name, size, message",
    [
        ("binomial", 1, "fewer trials than the count"),
        ("binomial", 70.5, "no whole number of trials"),
        ("exposure", -1, "outside the range of exposure"),
        ("exposure", 0, "allows no y but 0"),
    ],
)
def test_an_impossible_row_is_named(name, size, message):
    days = pd.date_range("2024-01-01", periods=ROWS + 5)
    model, y, right = MODELS[name][0].clone(), COUNTS.set_axis(days[:ROWS]), X.set_axis(days)
    wrong = right.copy()
    wrong.loc["2024-10-01", "n"] = size
    with pytest.raises(ValueError, match=f"2024-10-01.*{message}"):
        model.fit(y, wrong)
    with pytest.raises(ValueError, match=f"2024-10-01.*{message}"):
        model.fit(y[:270], right).update(y[270:], wrong)
    assert model.n_obs_ == 270
    if size in (70.5, -1):
        with pytest.raises(ValueError, match=f"2024-10-01.*{message}"):
            model.predict(9, wrong)


@pytest.mark.parametrize(
    "model, regressors, message",
    [
        (GASForecaster("binomial"), X, "needs each row's trials"),
        (GASForecaster("binomial", **TRIALS), None, "Pass X to fit"),
        (GASForecaster("poisson", **TRIALS), X, "Choose from: exposure"),
        (GASForecaster("poisson", known={"exposure": "km"}), X, "Choose from: n, x"),
        (GASForecaster("negative_binomial", **EXPOSURE), X, "negative_binomial_mean"),
        (GASForecaster("poisson", 1, 1, 1, "beta[rate,x]"), None, "fit needs X"),
        (GASForecaster("poisson", 1, 1, 1, "beta[mean,x]"), X, r"mean 'beta\[rate,x\]'"),
        (AutoGASForecaster(distributions=["binomial"]), X, "Use GASForecaster"),
    ],
)
def test_a_model_that_cannot_be_is_refused(model, regressors, message):
    with pytest.raises(ValueError, match=message):
        model.fit(COUNTS, regressors)


def test_one_event_on_a_tiny_exposure_hardly_moves_the_rate():
    model = GASForecaster("poisson", **EXPOSURE).fit(COUNTS, X[["n"]])
    rows, before = (
        pd.DataFrame({"n": [0.001, 30]}, [ROWS, ROWS + 1]),
        model.filtered_params_["rate"],
    )
    model.update(pd.Series([1.0], [ROWS]), rows, update_params=False)
    assert model.predict(1, rows).item() < 1.5 * 30 * before[-3:].max()


def test_a_forecast_needs_the_future_trials():
    with pytest.raises(ValueError, match="X is missing"):
        GASForecaster("binomial", **TRIALS).fit(COUNTS, X[["n"]]).predict(1)


def test_glarma(reference_data):
    table = reference_data("robbery_convictions")
    model = GASForecaster(
        "binomial", 1, 1, 0.5, known={"trials": "cases"}, initialization="unconditional"
    )
    model.set_params(fixed={"A1[p]": 0.08175, "B1[p]": 0.08175})
    model.fit(table["convictions"], table[["cases", "since_2001", "feb_jul", "aug_dec"]])
    assert model.loglik_ == pytest.approx(-335.338, abs=1e-3)
    assert_allclose(model.coef_[-3:], [0.82203, -0.35677, -0.50039], atol=1e-3)
