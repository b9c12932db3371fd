"""The private names of sktime and skpro, which only the adapters use."""

import ast
import inspect
from importlib.metadata import version

import pandas as pd
import pytest
from skpro.distributions import Normal
from skpro.distributions.base import BaseDistribution
from sktime.forecasting.base import BaseForecaster, _base
from sktime.forecasting.naive import NaiveForecaster

from tests.helpers import ROOT

# Each function with its parameters, as in sktime 1.3 and skpro 2.16.
FUNCTIONS = {
    _base: {"_format_moving_cutoff_predictions": "y_preds cutoffs"},
    BaseForecaster: {
        "_check_X_y": "self X y y_inner_mtype multivariate",
        "_check_fh": "self fh pred_int",
        "_set_cutoff_from_y": "self y",
        "_fit": "self y X fh",
        "_update": "self y X update_params",
        "_predict": "self fh X",
        "_predict_quantiles": "self alpha kwargs",
        "_predict_interval": "self coverage kwargs",
        "_predict_var": "self cov kwargs",
        "_predict_proba": "self marginal kwargs",
    },
    BaseDistribution: {
        "_boilerplate": "self method columns kwargs",
        "_get_indexer_like_pandas": "self index keys",
        "_loc": "self rowidx colidx",
        "_iloc": "self rowidx colidx",
        "_at": "self rowidx colidx",
        "_iat": "self rowidx colidx",
        "_mean": "self",
        "_var": "self",
        "_log_pdf": "self x",
        "_pmf": "self x",
        "_log_pmf": "self x",
        "_cdf": "self x",
        "_ppf": "self p",
        "_energy_self": "self",
        "_energy_x": "self x",
        "_sample": "self n_samples",
    },
}
# What a fitted forecaster holds.
STATE = {
    "_cutoff": lambda value: list(value) == [2],
    "_fh": lambda value: list(value) == [1],
    "_y_mtype_last_seen": lambda value: value == "pd.Series",
    "_converter_store_y": lambda value: isinstance(value, dict),
    "_y_metadata": lambda value: {"mtype", "scitype", "feature_names"} <= value.keys(),
    "_tags": lambda value: isinstance(value, dict),
}
ADAPTERS = [ROOT / "sktime_gas" / "base" / name for name in ("adapter.py", "proba.py")]
FITTED = NaiveForecaster().fit(pd.Series([1.0, 2.0, 3.0]), fh=1)
ADVICE = (
    f"in sktime {version('sktime')} or skpro {version('skpro')}. Adapt its use in "
    "sktime_gas/base, then this list."
)


@pytest.mark.parametrize("owner, name", [(o, name) for o in FUNCTIONS for name in FUNCTIONS[o]])
def test_a_private_function_is_as_the_adapters_expect(owner, name):
    assert hasattr(owner, name), f"{owner.__name__}.{name} is gone {ADVICE}"
    parameters = " ".join(inspect.signature(getattr(owner, name)).parameters)
    assert parameters == FUNCTIONS[owner][name], f"{name} has other parameters {ADVICE}"


@pytest.mark.parametrize("name", STATE)
def test_a_private_attribute_is_as_the_adapters_expect(name):
    assert hasattr(FITTED, name), f"A fitted forecaster has no {name} {ADVICE}"
    assert STATE[name](getattr(FITTED, name)), f"{name} holds something else {ADVICE}"


def private_names(path):
    """Yield what a file defines in classes, reads on objects, or imports from the two packages."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.ClassDef) and node.bases:
            for member in node.body:
                yield getattr(member, "name", "")
                yield from (getattr(target, "id", "") for target in getattr(member, "targets", []))
        elif isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in ("sktime", "skpro"):
            yield from (alias.name for alias in node.names)


def theirs_in(paths):
    known = {*dir(BaseForecaster), *vars(FITTED), *dir(Normal(0, 1)), *vars(_base)}
    return {
        (name, path.relative_to(ROOT).as_posix())
        for path in paths
        for name in private_names(path)
        if name in known and name.startswith("_") and not name.endswith("__")
    }


def test_the_adapters_use_no_other_private_name():
    listed = {*STATE, *(name for names in FUNCTIONS.values() for name in names)}
    used = {name for name, _ in theirs_in(ADAPTERS)}
    assert used == listed, f"These names are unlisted, unused, or clash with new ones {ADVICE}"


def test_only_the_adapters_use_private_names():
    paths = set(ROOT.glob("sktime_gas/**/*.py"))
    paths -= set(ADAPTERS)
    for package in ("engine", "automatic"):  # test_architecture.py keeps sktime out of these
        paths -= set(ROOT.glob(f"sktime_gas/{package}/**/*.py"))
    assert theirs_in(paths) == set()
