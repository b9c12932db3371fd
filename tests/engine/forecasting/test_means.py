"""A mean that a few paths decide gives way to the median, in every method that shows one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_gas import GASForecaster, GASWarning

Y = pd.Series([1.0, 2, 1, 3])
FEW_PATHS = "few extreme paths decide the forecast mean.*median is given"


def lognormal(loading, **arguments):
    fixed = {"omega[mu]": 0, "omega[sigma2]": -0.2, "A1[sigma2]": loading, "B1[sigma2]": 0.7}
    model = GASForecaster("lognormal", time_varying_params="sigma2", fixed=fixed, random_state=0)
    return model.set_params(enforce_stability=False, **arguments).fit(Y)


@pytest.mark.parametrize("loading", [0.3, 0.6])
@pytest.mark.parametrize("n_paths", [2_000, 20_000])
@pytest.mark.filterwarnings("ignore:.*simulated paths explode")
def test_the_median_stands_in_wherever_a_mean_is_shown(loading, n_paths):
    model, fh = lognormal(loading, n_paths=n_paths), [1, 8]
    mu, variance = model.predict_params([1]).iloc[0]
    expected = [np.exp(mu + variance / 2), model.predict_quantiles(fh, alpha=0.5).iloc[1, 0]]
    for method in (
        lambda: model.predict(fh),
        lambda: model.predict_table(fh)["mean"],
        lambda: model.predict_proba(fh).mean(),
        lambda: model.predict_components(fh).sum(axis=1),
        lambda: -model.predict_residuals(pd.Series(0.0, [4, 11])),
    ):
        with pytest.warns(GASWarning, match=FEW_PATHS):
            assert_allclose(np.ravel(method()), expected)
    with pytest.warns(GASWarning, match=FEW_PATHS):
        rolled = model.rolling_forecast(pd.Series(1.0, range(4, 12)), fh=[8])
    assert_allclose(rolled["mean"], rolled["q0.5"])


def test_a_parameter_has_the_same_rule():
    model = lognormal(0.9)
    with pytest.warns(GASWarning) as caught:
        expected, median = (model.predict_params([8], alpha=a)["sigma2"] for a in (None, 0.5))
    assert any("median is given" in str(w.message) for w in caught)
    assert_allclose(np.ravel(expected), np.ravel(median))


@pytest.mark.parametrize("n_paths", [10, 10_000])
@pytest.mark.parametrize(
    "family, fixed",
    [
        ("poisson", {"omega[rate]": -3, "A1[rate]": 0.002, "B1[rate]": 0.5}),
        ("t", {"omega[mu]": 0, "omega[sigma2]": 0, "omega[nu]": 0.2, "A1[mu]": 0.5, "B1[mu]": 0.9}),
        ("lognormal", {"omega[mu]": 0, "omega[sigma2]": -2, "A1[mu]": 0.5, "B1[mu]": 0.95}),
    ],
)
def test_a_sound_mean_stays_however_sparse_or_skewed_the_draws(family, fixed, n_paths):
    model = GASForecaster(family, 1, 1, 1, "first", fixed=fixed, n_paths=n_paths, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (model.fit(Y).predict(12) != 0).all()


def test_a_point_needs_only_most_paths_to_survive():
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0.5, "A1[sigma2]": -0.15, "B1[sigma2]": 0.5}
    links = {"sigma2": "identity"}
    model = GASForecaster(time_varying_params="sigma2", links=links, fixed=fixed, random_state=0)
    model.set_params(enforce_stability=False).fit(pd.Series([1.0, -1, 1]))
    with pytest.raises(ValueError, match="too many for a forecast"):
        model.predict_quantiles(30)
    with pytest.warns(GASWarning, match="simulated paths explode"):
        assert (model.predict(30) == 0).all()


def test_a_regressor_far_outside_its_past_warns_unless_it_has_no_effect():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(1, 2, (62, 2)), columns=["price", "idle"])
    y = pd.Series(rng.poisson(np.exp(4 - X["price"][:60])))
    X.loc[60, "idle"], X.loc[61, "price"] = 50, 5
    model = GASForecaster("poisson", 0, 0, fixed={"beta[rate,idle]": 0}).fit(y, X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict([1], X)
    with pytest.warns(GASWarning, match="far outside its past range in 'price'.*extrapolated"):
        model.predict([2], X)


def test_paths_that_explode_at_one_step_only_are_reported():
    X = pd.DataFrame({"x": [0.0, 1, 0, 1, 0, 1, 0]})
    fixed = {"omega[nu]": 2.0, "beta[nu,x]": -9.0}
    model = GASForecaster("standard_t", 0, 0, fixed=fixed, random_state=0).fit(Y[:4], X)
    with pytest.raises(ValueError, match="too many for a forecast"):
        model.predict_quantiles(3, X)


def test_components_add_up_where_the_mean_underflows():
    X = pd.DataFrame({"x": [0.0, 1, 0, 1, 1], "z": [1.0, 1, 0, 0, 1]})
    fixed = {"omega[rate]": 0.0, "omega[dispersion]": -9.0, "beta[rate,x]": -3, "beta[rate,z]": -3}
    model = GASForecaster("double_poisson", 0, 0, 0, fixed=fixed).fit(pd.Series([0.0, 0, 1, 0]), X)
    assert model.predict_components(1, X).sum(axis=1).equals(model.predict(1, X))
