"""Lanes side by side give what each gives alone, and never disturb each other."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from examples.custom_family import Gumbel
from sktime_gas import GASForecaster
from sktime_gas.engine.estimation.maximum_likelihood import estimate
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.forecasting.marginals.empirical import Empirical
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Season
from sktime_gas.engine.model.timeline import clock_time
from tests.helpers import count_series, t_series


@pytest.mark.parametrize(
    "spec, draw",
    [
        (specify("t"), t_series),
        (specify("t", [1, 3], 2, time_varying_params="mu", trend="level", sp=4), t_series),
        (specify("poisson"), count_series),
    ],
)
def test_a_fit_is_the_same_to_the_last_bit_in_any_batch(spec, draw):
    rng, tasks = np.random.default_rng(0), []
    for seed in range(21):
        y = draw(int(rng.integers(30, 300)), seed).to_numpy().copy()
        y[rng.random(len(y)) < 0.05] = np.nan
        tasks.append(TrainingData(y, np.empty((len(y), 0))))
    tasks[4].y[9] = 1e200  # which no filter survives
    tasks[7].y[:] = np.nan
    together = estimate(spec, Options(), tasks)
    assert isinstance(together[7].error, ValueError)
    for task, found in zip(tasks, together, strict=True):
        with np.errstate(all="ignore"):
            [alone] = estimate(spec, Options(), [task])
        assert str(alone.error) == str(found.error)
        if alone.result:
            assert_array_equal(alone.result.model.coef, found.result.model.coef)
    assert sum(found.error is None for found in together) >= 19


def test_the_first_paths_do_not_depend_on_how_many_follow():
    model = GASForecaster("t", random_state=0).fit(t_series())
    assert_array_equal(model.simulate(600, n_paths=5), model.simulate(600, n_paths=70).iloc[:, :5])


def test_a_sampler_that_cannot_be_compiled_feeds_the_same_recursion():
    class InNumPy(Gumbel):
        def sample(self, rng, size, loc, scale):
            return rng.gumbel(loc, scale, size)

    model = GASForecaster(InNumPy(), time_varying_params="loc", random_state=0, n_paths=50)
    model.fit(t_series())
    path, params = model.simulate(9)[3], model.simulate_params(9).xs(3, axis=1, level=1)
    assert_allclose(model.update(path, update_params=False).filtered_params_[-9:], params)


def test_a_family_is_traced_again_when_a_constant_elsewhere_changes():
    shift = [0.0]

    class Shifted(Gumbel):
        def logpdf(self, y, loc, scale):
            return super().logpdf(y - shift[0], loc, scale)

    model, y = GASForecaster(Shifted(), 0, 0), t_series()
    before, shift[0] = model.fit(y).coef_["omega[loc]"], 0.5
    assert model.fit(y).coef_["omega[loc]"] == pytest.approx(before - 0.5, abs=1e-3)


@pytest.mark.parametrize("season", [Season(6.0), Season(6.0, (1, 2, 3))])
@pytest.mark.parametrize("clock", [((3, 1),), ((20, 1), (41, -1)), ((20, -2),)])
def test_seasons_follow_the_wall_clock(season, clock):
    base = specify("normal", 0, 0, time_varying_params="mu")
    spec = replace(base, seasons=(season._replace(clock=clock),))
    rng, times = np.random.default_rng(0), clock_time(clock, np.arange(70))
    y, states = rng.normal(size=70), rng.normal(size=5)
    model = Model(spec, np.r_[0.0, 0.0, 0.3, states])
    pattern, expected = season.basis(np.arange(6)) @ states, []
    for value, slot in zip(y, times % 6, strict=True):
        expected.append(pattern[slot])
        change = 0.3 * (value - pattern[slot])
        pattern[slot] += change
        pattern -= change / 6 * bool(season.harmonics)  # waves have no mean
    assert_allclose(model.params(model.filter(y, np.empty((70, 0)))[-70:])[0], expected, atol=1e-12)


@given(
    n=st.sampled_from([1, 2, 7, 300, 5000]),
    kind=st.sampled_from(["standard_cauchy", "poisson", "standard_normal"]),
    unit=st.sampled_from([0.0, 1e-300, 1.0, 1e290]),
)
def test_order_statistics_equal_numpys_quantiles(n, kind, unit):
    draws, levels = getattr(np.random.default_rng(n), kind)(size=(3, n)) * unit, [0, 0.013, 0.5, 1]
    assert_allclose(
        Empirical(draws, False).ppf(np.array([levels])), np.quantile(draws, levels, axis=1).T
    )


def test_a_panels_forecasts_are_those_of_its_series_alone():
    y = pd.concat({i: t_series(40 + 13 * i, i) for i in range(5)}).to_frame()
    panel = GASForecaster("t", time_varying_params="mu").fit(y)
    for i in range(5):
        alone = GASForecaster("t", time_varying_params="mu").fit(y.loc[i])
        assert_array_equal(panel.predict_quantiles(1).loc[i], alone.predict_quantiles(1))
