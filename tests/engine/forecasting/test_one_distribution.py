"""Every method describes the distribution that `simulate` draws from, at every kind of step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.estimation.samples import scales_at
from sktime_gas.engine.model.arguments import specify
from tests.helpers import SCIPY

STEPS, LEVELS, DRAWS = [0, 1, 3], np.array([0.05, 0.35, 0.55, 0.75, 0.95]), 60_000
SETTINGS = {"n_paths": 12_000, "random_state": 0}
RNG = np.random.default_rng(0)
WAVE = np.sin(np.arange(140) * 2 * np.pi / 7)
DATA = {
    "real": RNG.standard_t(5, 140) + WAVE,
    "returns": RNG.standard_t(5, 400) * np.exp(np.sin(np.arange(400) / 30)),
    "returns with zeros": RNG.normal(size=140) * (RNG.random(140) < 0.5),
    "positive": RNG.gamma(2, 50, 140),
    "near zero": RNG.exponential(1, 140) * (np.arange(140) % 50 != 7),
    "amounts and zeros": RNG.gamma(4, 1 + 0.5 * WAVE) * (RNG.random(140) < 0.6),
    "shares": RNG.beta(2, 3, 140),
    "shares that reach their ends": RNG.normal(0.7, 0.3, 140).clip(0, 1),
    "counts": RNG.poisson(20 + 5 * WAVE),
    "sparse counts": RNG.poisson(4, 140) * (RNG.random(140) < 0.3),
    "whole numbers": RNG.poisson(3, 140) - RNG.poisson(3, 140),
    "binary": RNG.random(140) < 0.5 + 0.3 * WAVE,
}


def known_model(name, params=None, gain=0.08):
    """Return the family with a moving first parameter, fitted to its own draws."""
    moving = {"beta_location_scale": "alpha"}.get(name, FAMILIES[name].names[0])
    spec = specify(name, scaling=0.5, time_varying_params=moving)
    centre = spec.to_link(np.array(params or SCIPY[name][0]))
    loading = scales_at(spec, centre[None], []).loading[0, spec.primary]
    fixed = {f"omega[{n}]": f for n, f in zip(spec.family.names, centre, strict=True)}
    fixed[f"omega[{moving}]"] *= 0.2
    fixed |= {f"A1[{moving}]": gain * loading, f"B1[{moving}]": 0.8}
    model = GASForecaster(name, 1, 1, 0.5, moving, fixed=fixed, **SETTINGS)
    y = model.draw_series(60)
    return model.fit(y), y.to_numpy()[-1:]


def flat(table):
    return np.asarray(table, dtype=float).reshape(len(table), -1)


def check_levels(model, forecast, sample):
    quantiles = flat(model.predict_quantiles(STEPS, alpha=list(LEVELS)))
    assert_allclose(flat(model.value_at_risk(STEPS, alpha=list(LEVELS))), quantiles)
    for level, x in zip(LEVELS, quantiles.T[..., None], strict=True):
        below, equal = (sample < x).mean(axis=1), (sample == x).mean(axis=1)
        assert np.all((below - 0.015 <= level) & (level <= below + equal + 0.015))
        assert_allclose(flat(forecast.ppf(level)), x)
        assert_allclose(flat(forecast.cdf(x))[:, 0], below + equal, atol=0.012)
        assert_allclose(mass := flat(forecast.pmf(x))[:, 0], equal, atol=0.012)
        # The log score is of the mass where there is one, and else of the slope of the cdf.
        step = 1e-6 * np.ptp(quantiles, axis=1, keepdims=True)
        slope = flat(forecast.cdf(x + step) - forecast.cdf(x - step)) / np.maximum(2 * step, 1e-300)
        expected = np.where(mass > 0, mass, slope[:, 0])
        assert_allclose(np.exp(flat(forecast.log_pdf(x)))[:, 0], expected, rtol=0.1)
    return quantiles


def check_integrals(model, forecast, sample, quantiles, infinite_tails=(False, False)):
    ordered, size = (
        np.sort(sample, axis=1),
        np.ptp(quantiles, axis=1) + 0.05 * sample.std(axis=1).clip(max=1),
    )
    tails = ordered[:, : DRAWS // 10], ordered[:, -DRAWS // 10 :]
    for level, tail, infinite in zip((0.1, 0.9), tails, infinite_tails, strict=True):
        if infinite:
            with pytest.warns(GASWarning, match="does not exist"):
                assert np.all(
                    flat(model.expected_shortfall(STEPS, alpha=level)) == np.inf * (level - 0.5)
                )
        else:
            error = flat(model.expected_shortfall(STEPS, alpha=level))[:, 0] - tail.mean(axis=1)
            assert np.all(np.abs(error) < 0.05 * size + tail.std(axis=1) / 8)
    x, levels = quantiles[:, [3]], (np.arange(DRAWS) + 0.5) / DRAWS
    crps = 2 * ((ordered - x) * ((ordered > x) - levels)).mean(axis=1)
    assert_allclose(
        flat(forecast.energy(x))[:, 0] - flat(forecast.energy())[:, 0] / 2,
        crps,
        rtol=0.06,
        atol=1e-3,
    )
    if not any(infinite_tails):
        mean = flat(model.predict(STEPS))[:, 0]
        assert_allclose(flat(forecast.mean())[:, 0], mean)
        assert np.all(np.abs(mean - sample.mean(axis=1)) <= 0.04 * sample.std(axis=1) + 1e-3)
        squares = (sample - mean[:, None]) ** 2
        noise = 4 * squares.std(axis=1) / SETTINGS["n_paths"] ** 0.5
        variance = flat(model.predict_var(STEPS))[:, 0]
        assert_allclose(flat(forecast.var())[:, 0], variance)
        assert np.all(np.abs(variance - squares.mean(axis=1)) <= noise + 0.02 * variance + 1e-3)


def check_everything(model, last, infinite_tails=(False, False)):
    sample, forecast = flat(model.simulate(STEPS, n_paths=DRAWS)), model.predict_proba(STEPS)
    check_integrals(model, forecast, sample, check_levels(model, forecast, sample), infinite_tails)
    residuals = model.residuals("pit")
    pit = flat(residuals.groupby(level=0).tail(1) if len(last) > 1 else residuals[-1:])
    in_sample, last = sample[:: len(STEPS)], np.reshape(last, (-1, 1))
    assert np.all(pit >= (in_sample < last).mean(axis=1, keepdims=True) - 0.012)
    assert np.all(pit <= (in_sample <= last).mean(axis=1, keepdims=True) + 0.012)


@pytest.mark.parametrize("name", SCIPY)
def test_every_family(name):
    gain = 0.005 if name == "standard_t" else 0.08  # or nu would fall below 1 on some paths
    check_everything(*known_model(name, gain=gain), infinite_tails=(False, name == "log_t"))


def test_a_t_with_no_mean():
    check_everything(*known_model("t", [0.5, 2.0, 0.95]), infinite_tails=(True, True))


@pytest.mark.parametrize("kind", DATA)
def test_every_kind_of_data(kind):
    y = pd.Series(DATA[kind], dtype=float)
    check_everything(AutoGASForecaster(7, point="mean", **SETTINGS).fit(y), y[-1:])


@pytest.mark.parametrize(
    "kind, families",
    [("positive", ["log_t", "gamma_mean"]), ("sparse counts", ["poisson", "lognormal"])],
)
def test_families_that_the_user_mixes(kind, families):
    y = pd.Series(DATA[kind], dtype=float)
    model = AutoGASForecaster(distributions=families, trends=[None], point="mean", **SETTINGS)
    check_everything(model.fit(y), y[-1:])


def test_a_panel_of_several_kinds():
    kinds = ["amounts and zeros", "counts", "real"]
    y = pd.concat({kind: pd.Series(DATA[kind], dtype=float) for kind in kinds}).to_frame("y")
    model = AutoGASForecaster(7, point="mean", **SETTINGS).fit(y)
    check_everything(model, [DATA[kind][-1] for kind in kinds])
