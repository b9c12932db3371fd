"""Saved forecasters open in new processes, and in every later release.

Run as a module, this adds the files of the current format to tests/saved.
"""

import inspect
import io
import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.base import load

from examples.custom_family import Gumbel, Softplus
from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    JointGASForecaster,
    Log,
    Logit,
    MultivariateGASForecaster,
)
from sktime_gas.automatic.forecasting.ensemble import Ensemble, Member
from sktime_gas.automatic.forecasting.known_effects import LinearSpline, SeasonalPattern
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.calendars.frequency import Frequency
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.model.specification import Season, Spec
from sktime_gas.panel.layout import Layout
from sktime_gas.storage import schema
from sktime_gas.storage.formats import FORMAT_VERSION
from tests.helpers import ROOT, count_series, panel, run_python, t_series

SAVED = ROOT / "tests" / "saved"
FUTURE = SAVED / "future_quantiles.json"  # each file's, by the release that wrote it
DAYS = pd.bdate_range("2024-01-01", periods=124).delete([17, 60])
X = pd.DataFrame({"wave": np.sin(np.arange(len(DAYS)))}, DAYS)
HOURS = pd.date_range("2024-03-28", periods=120, freq="h", tz="Europe/Paris")
MONTHS = pd.period_range("2010-01", periods=120, freq="M")
pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")


def trading_days():
    links = {"nu": Logit(2, 30), "sigma2": Log(0.01)}
    model = GASForecaster("t", 1, [1, 2], leverage=True, links=links, bounds={"B2[mu]": (0, 1)})
    y = t_series(120, index=DAYS[:120])
    return model.fit(y[:110], X, fh=[1, 2]).update(y[110:], X, update_params=False)


def hourly_counts():
    model = GASForecaster("poisson", 0, 0, trend="damped", sp=[4, 24], harmonics=[2, 1])
    return model.fit(count_series(120).set_axis(HOURS).drop(HOURS[50]))


def automatic():
    season = np.tile(np.arange(12) / 6, 10)
    return AutoGASForecaster(12).fit(np.exp(t_series(120, index=MONTHS) / 9 + season))


def panel_with_a_failure():
    y = np.exp(panel())
    y.loc[("s1", 5)] = -1.0
    return GASForecaster("gamma_mean", initialization="static", on_error="skip").fit(y)


def own_family():
    model = GASForecaster(Gumbel(), time_varying_params="loc", links={"scale": Softplus()})
    return model.fit(t_series(120))


def automatic_with_zeros():
    rng, y = np.random.default_rng(0), np.exp(X["wave"][:120])
    return AutoGASForecaster().fit(y * rng.gamma(30, 1, 120) * (rng.random(120) < 0.8), X)


def automatic_with_seasonal_zeros():
    rng, chance = np.random.default_rng(0), np.tile([0.1, 0.95, 0.9, 0.95], 30)
    y = rng.gamma(30, 1, 120) * (rng.random(120) < chance)
    return AutoGASForecaster(4).fit(pd.Series(y, MONTHS))


def automatic_counts():
    return AutoGASForecaster().fit(count_series(120).set_axis(HOURS))


def automatic_with_holidays():
    days = pd.date_range("2023-01-01", periods=500)
    closed = days[10::45]
    y = np.exp(t_series(500, index=days) / 9 + days.isin(closed) + (days.day == 1))
    return AutoGASForecaster(holidays=[*closed, "2024-12-25"]).fit(y)


def joint():
    y = pd.DataFrame({"a": t_series(120), "b": t_series(120) + t_series(120, 1)})
    return JointGASForecaster(GASForecaster("t", time_varying_params="mu")).fit(y)


CASES = [trading_days, hourly_counts, automatic, panel_with_a_failure, own_family]


def pooled_panel():
    y = panel((60, 60, 60, 6)).groupby(level=0, group_keys=False).apply(with_a_season)
    return AutoGASForecaster(4).fit(y)


def with_a_season(y):
    return np.exp(y / 9 + (np.arange(len(y)) % 4 == 0)[:, None])


def wandering_with_gaps():
    y = t_series(160).cumsum()
    y[:3] = y[60:90] = y[-2:] = np.nan
    y[120] += 40
    return GASForecaster(links={"sigma2": "identity"}).fit(y)


def automatic_with_a_gap():
    return AutoGASForecaster().fit(t_series(160).cumsum().mask(np.arange(160) // 30 == 4))


def by_parameter():
    varying = ["sigma2", "beta[mu,wave]"]
    model = GASForecaster("t", {"sigma2": 2}, 1, 1, varying, sp={"sigma2": 5}, leverage="sign")
    return model.fit(t_series(120, index=DAYS[:120]), X)


def with_an_exposure():
    model = GASForecaster("poisson", known={"exposure": "wave"})
    return model.fit(count_series(120).set_axis(DAYS[:120]), X + 2)


def counts_by_category():
    y = pd.DataFrame({name: count_series(120, seed) for seed, name in enumerate("abc")})
    model = MultivariateGASForecaster("multinomial", trend="level", sp=5)
    return model.fit(y.set_axis(DAYS[:120]), X)


def rounded_shares():
    y = pd.DataFrame({name: count_series(120, seed).cumsum() for seed, name in enumerate("abc")})
    return MultivariateGASForecaster().fit((100 * y.div(y.sum(axis=1), axis=0)).round())


SINCE = {  # by the first format
    1: [*CASES, automatic_with_seasonal_zeros],
    2: [automatic_with_zeros, automatic_counts, joint],
    3: [automatic_with_holidays, pooled_panel],
    4: [
        wandering_with_gaps,
        automatic_with_a_gap,
        by_parameter,
        with_an_exposure,
        counts_by_category,
        rounded_shares,
    ],
}
FILES = [
    (version, case)
    for first, cases in SINCE.items()
    for case in cases
    for version in range(first, FORMAT_VERSION + 1)
]


def regressors_of(model):
    if getattr(model, "known", None):
        return X + 2
    return X if str(model.cutoff[0]) == str(DAYS[119]) else None


def report(model):
    """Return what a user can read of a forecaster, short of simulated numbers."""
    if isinstance(model, JointGASForecaster):
        return report(model.forecaster_) | {
            "fit": np.ravel(model.filtered_correlation_[-2:]).tolist()
        }
    regressors = regressors_of(model)
    fit = model.candidates_[["aic", "weight"]] if hasattr(model, "combine") else model.coef_
    return {
        "labels": [str(label) for label in model.predict([1, 2], regressors).index],
        "failures": list(getattr(model, "failures_", [])),
        "fit": np.ravel(fit).tolist(),
        "quantiles": np.ravel(model.predict_quantiles([-3, 0], alpha=[0.1, 0.9])).tolist(),
    }


@pytest.mark.parametrize("version, case", FILES)
def test_files_of_every_released_format_open_whole(version, case):
    path = SAVED / f"{case.__name__}_v{version}.pickle"
    model, expected = pickle.loads(path.read_bytes()), path.with_suffix(".json").read_text()
    found = report(model)
    for key, values in json.loads(expected).items():
        assert found[key] == (pytest.approx(values) if key in ("fit", "quantiles") else values)
    assert model.get_params(deep=False).keys() == type(model)().get_params(deep=False).keys()


def future_quantiles(model):
    """Return the 5%, 50% and 95% quantiles of a few future steps, from 100,000 paths."""
    getattr(model, "forecaster_", model).n_paths = 100_000
    regressors = regressors_of(model)
    steps, levels = [1, 2, 6, 13] if regressors is None else [1, 2], [0.05, 0.5, 0.95]
    rows = [model.predict_quantiles(steps, regressors, alpha=levels).to_numpy().reshape(-1, 3)]
    if isinstance(model, JointGASForecaster):
        rows.append(model.predict_totals(steps, alpha=levels))
    return np.vstack(rows)


@pytest.mark.parametrize("version, case", FILES)
def test_files_forecast_as_the_release_that_wrote_them_did(version, case):
    name = f"{case.__name__}_v{version}"
    expected = np.array(json.loads(FUTURE.read_text())[name])
    found = future_quantiles(pickle.loads((SAVED / f"{name}.pickle").read_bytes()))
    # The first two releases drew other random numbers.
    tolerance = 0.02 if version < 3 else 1e-6
    assert np.all(np.abs(found - expected) <= tolerance * np.ptp(expected, axis=1, keepdims=True))


@pytest.mark.parametrize("version, case", [file for file in FILES if file[0] < FORMAT_VERSION])
def test_an_old_file_is_saved_again_in_the_current_format_without_loss(version, case):
    old = pickle.loads((SAVED / f"{case.__name__}_v{version}.pickle").read_bytes())
    again = pickle.loads(pickle.dumps(old))
    regressors = regressors_of(old)
    before, after = (model.predict_table([-3, 1, 2], regressors) for model in (old, again))
    assert after.equals(before)


def test_an_old_file_keeps_its_horizon_and_can_be_updated():
    model = pickle.loads((SAVED / "trading_days_v1.pickle").read_bytes())
    assert list(model.predict(X=X).index) == list(DAYS[120:])
    model.update(pd.Series([0.5], DAYS[120:121]), X)
    assert (model.n_obs_, model.cutoff[0]) == (121, DAYS[120])


def test_an_old_file_keeps_the_textbook_recursion_until_it_is_refitted():
    saved, spike = (SAVED / "own_family_v3.pickle").read_bytes(), pd.Series([-6.0], [120])
    kept, refitted = (pickle.loads(saved).update(spike, None, refit) for refit in (False, True))
    textbook = kept.clone().set_params(fixed=dict(kept.coef_), enforce_stability=False)
    textbook.set_params(initialization="unconditional").fit(pd.concat([t_series(120), spike]))
    assert_allclose(kept.predict_params([1]), textbook.predict_params([1]))
    assert "Step limit" not in kept.summary().facts and "Step limit" in refitted.summary().facts


def test_an_automatic_forecaster_from_before_pooling_opens_without_it():
    saved = (SAVED / "automatic_counts_v2.pickle").read_bytes()
    assert pickle.loads(saved).get_params()["pool"] is False


def test_a_new_process_gives_the_same_forecasts(tmp_path):
    models = {case.__name__: case() for case in CASES[1:]}
    for name, model in models.items():
        model.save(tmp_path / name)
    script = """
import pathlib, pickle, sys
from sktime.base import load
for path in pathlib.Path(sys.argv[1]).glob("*.zip"):
    path.with_suffix(".out").write_bytes(pickle.dumps(load(path).predict_quantiles(5)))
"""
    run_python("-c", script, tmp_path)
    for name, model in models.items():
        assert pd.read_pickle(tmp_path / f"{name}.out").equals(model.predict_quantiles(5))


@pytest.mark.parametrize("case", CASES[:-1])
def test_the_saved_state_is_plain_data(case):
    model = case()
    assert model.__getstate__()["format_version"] == FORMAT_VERSION
    opcodes = pickletools.genops(pickle.dumps(model, protocol=2))
    classes = {name for opcode, name, _ in opcodes if opcode.name == "GLOBAL"}
    ours = {name.split()[1] for name in classes if name.startswith(("sktime", "skpro", "numba"))}
    assert ours <= {"GASForecaster", "AutoGASForecaster", "Log", "Logit"}


@pytest.mark.parametrize("case", [*CASES, *SINCE[2]])
def test_a_file_is_saved_again_with_every_key_that_it_had(case):
    """Renaming an attribute must not rename its key."""

    class Unopened:
        def __setstate__(self, state):
            self.state = state

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            return Unopened if name.endswith("Forecaster") else super().find_class(module, name)

    def keys(value, path=""):
        if isinstance(value, Unopened):
            return keys(value.state, path)
        if isinstance(value, dict):
            return {k for key, own in value.items() for k in keys(own, f"{path}/{key}")}
        items = value if isinstance(value, list | tuple) else []
        return {path}.union(*(keys(item, path) for item in items))

    saved = (SAVED / f"{case.__name__}_v{FORMAT_VERSION}.pickle").read_bytes()
    before, after = (
        Reader(io.BytesIO(b)).load() for b in (saved, pickle.dumps(pickle.loads(saved)))
    )
    assert keys(before) <= keys(after)


@pytest.mark.parametrize(
    "record, kind",
    [
        (schema.LAYOUT, Layout),
        (schema.FREQUENCY, Frequency),
        (schema.ENSEMBLE, Ensemble),
        (schema.MEMBER, Member),
        (schema.TRANSFORM, Transform),
        (schema.SEASONAL_PATTERN, SeasonalPattern),
        (schema.SPLINE, LinearSpline),
        (schema.OPTIONS, Options),
        (schema.SPEC, Spec),
        (schema.SEASON, Season),
    ],
)
def test_the_schema_leaves_no_field_out(record, kind):
    saved = {name for key, name in record.attributes.items() if key not in record.optional}
    saved_apart = {Ensemble: {"members"}, Member: {"transform"}}.get(kind, set())
    assert saved | saved_apart == set(inspect.signature(kind).parameters)


def test_loading_in_memory_keeps_the_inference():
    model = trading_days()
    assert_allclose(load(model.save()).standard_errors(), model.standard_errors())


def test_a_file_from_a_later_release_is_refused():
    state = GASForecaster().__getstate__() | {"format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade sktime-gas"):
        GASForecaster().__setstate__(state)


if __name__ == "__main__":
    pins = json.loads(FUTURE.read_text())
    for _, case in FILES:
        if not (path := SAVED / f"{case.__name__}_v{FORMAT_VERSION}.pickle").exists():
            path.write_bytes(pickle.dumps(model := case()))
            path.with_suffix(".json").write_text(json.dumps(report(model), indent=1) + "\n")
            pins[path.stem] = future_quantiles(model).tolist()
    entries = (f" {json.dumps(name)}: {json.dumps(rows)}" for name, rows in pins.items())
    FUTURE.write_text("{\n" + ",\n".join(entries) + "\n}\n")
