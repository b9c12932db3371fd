"""Imports point one way, and the public API stays as it was released."""

import ast
import graphlib
import inspect
import re
import sys
import tomllib
from collections import Counter
from itertools import chain, groupby
from pathlib import Path

import pytest
from sktime.datasets import load_lynx

import sktime_gas
from tests.helpers import ROOT, run_python

# Each part may import those before it.
ENGINE = [
    "distributions",
    "jit",
    "model",
    "estimation",
    "forecasting",
    "dependence",
    "multivariate",
]
AUTOMATIC = [
    *["defaults", "averages", "forecasting", "penalised", "pool", "series", "effects"],
    *["candidates", "weights", "pooling", "search"],
]
LAYERS = [
    *(f"engine.{part}" for part in ENGINE),
    *(f"automatic.{part}" for part in AUTOMATIC),
    *["calendars", "tables", "panel", "portfolio", "storage", "reports", "base"],
    *["forecaster", "auto", "joint", "multivariate", "bulk", "comparison"],
]
# The distribution that installs a module, where the two names differ.
PACKAGES = {"sklearn": "scikit-learn", "skbase": "scikit-base", "distributed": "dask"}


def imports():
    graph = {}
    for path in ROOT.glob("sktime_gas/**/*.py"):
        names = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
        graph[".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")] = (
            names
        )
    return {
        module: {name if name in graph else name.rpartition(".")[0] or name for name in names}
        for module, names in graph.items()
    }


@pytest.mark.parametrize("packages", [("engine",), ("automatic", "engine")], ids="_and_".join)
def test_numerical_packages_import_only_themselves_and_array_libraries(packages):
    own = tuple(f"sktime_gas.{package}" for package in packages)
    modules = {module: names for module, names in imports().items() if module.startswith(own[0])}
    assert len(modules) > 30
    for module, names in modules.items():
        for name in names:
            assert name.split(".")[0] not in ("sktime", "skpro", "pandas", "statsmodels"), module
            assert not name.startswith("sktime_gas") or name.startswith(own), module


def test_the_engine_has_no_word_for_the_automatic_search_or_for_old_files():
    foreign = re.compile(r"ensemble|hurdle|calibrat|holiday|pooled|automatic|format \d", re.I)
    texts = {path.name: path.read_text("utf-8") for path in ROOT.glob("sktime_gas/engine/**/*.py")}
    assert {name: found for name, text in texts.items() if (found := foreign.findall(text))} == {}


def test_a_plain_forecast_runs_no_code_of_the_automatic_search():
    files = set()
    y, forecaster = load_lynx(), sktime_gas.GASForecaster("gamma_mean", random_state=0)
    forecaster.fit(y)  # so that compiling is not traced
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        forecaster.fit(y[:-5]).update(y[-5:], update_params=False).predict_table([1, 2, 3])
    finally:
        sys.setprofile(None)
    package = Path(sktime_gas.__file__).parent
    assert any(file.is_relative_to(package / "engine") for file in files)
    assert [file for file in files if file.is_relative_to(package / "automatic")] == []


def test_a_fit_enters_each_file_once_on_its_way_to_the_estimation(monkeypatch):
    files = []

    def record(*_):
        files.extend(frame.filename for frame in reversed(inspect.stack(0)))
        raise KeyError

    monkeypatch.setattr("sktime_gas.engine.estimation.single_model.estimate", record)
    with pytest.raises(KeyError):
        sktime_gas.GASForecaster().fit(load_lynx())
    package = Path(sktime_gas.__file__).parent
    ours = [Path(file) for file, _ in groupby(files) if Path(file).is_relative_to(package)]
    contributing = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    described = re.findall(r"^\d\. `([\w/]+\.py)`:", contributing, re.MULTILINE)
    assert [file.relative_to(package).as_posix() for file in ours] == described[:4]


def test_imports_point_one_way():
    def layer(module):
        return next(
            (i for i, part in enumerate(LAYERS) if f"{module}.".startswith(f"sktime_gas.{part}.")),
            None,
        )

    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, names in graph.items():
        if layer(module) is not None:
            assert [name for name in names if (layer(name) or 0) > layer(module)] == [], module


def test_every_part_has_its_place_among_the_layers():
    parts = {".".join(module.split(".")[1:3]) for module in imports() if module.count(".") > 2}
    parts |= {module.split(".")[1] for module in imports() if "." in module}
    assert parts - {*LAYERS, "engine", "automatic", "extras"} == set()


def test_no_name_of_a_module_or_a_class_means_two_things():
    paths = [path for path in ROOT.glob("sktime_gas/**/*.py") if path.stem != "__init__"]
    nodes = chain(*(ast.parse(path.read_text("utf-8")).body for path in paths))
    classes = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    counts = Counter([*classes, *(path.stem for path in paths)])
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize("name", [name for name in sktime_gas.__all__ if "Forecaster" in name])
def test_methods_are_defined_under_their_own_names(name):
    for owner in getattr(sktime_gas, name).__mro__:
        for member, value in vars(owner).items() if "sktime_gas" in owner.__module__ else ():
            function = getattr(value, "fget", value)
            if inspect.isfunction(function) and member != "__annotate_func__":  # Python's own
                assert function.__qualname__ == f"{owner.__name__}.{member}"


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][extra] for extra in ("plot", "dask", "polars")]
    declared = {re.split(r"[^\w-]", line)[0] for line in chain(project["dependencies"], *extras)}
    imported = {name.split(".")[0] for names in imports().values() for name in names}
    foreign = imported - sys.stdlib_module_names - {"sktime_gas"}
    assert {PACKAGES.get(name, name) for name in foreign} - declared == set()


def test_no_source_changes_the_warning_filters_that_all_threads_share():
    changing = re.compile(r"\b(catch_warnings|simplefilter|filterwarnings)\(")
    paths = ROOT.glob("sktime_gas/**/*.py")
    assert [path.name for path in paths if changing.search(path.read_text("utf-8"))] == []


def test_importing_compiles_nothing_and_needs_no_extra(tmp_path):
    script = """
import sys
sys.modules.update(matplotlib=None, dask=None, distributed=None)
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import sktime_gas
print(len(recorder.buffer))
"""
    assert run_python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout.strip() == "0"


def describe(name, value):
    if not callable(value):
        return name
    signature = inspect.signature(value)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def public_api():
    for name in sktime_gas.__all__:
        value = getattr(sktime_gas, name)
        yield name if value is sktime_gas.GASWarning else describe(name, value)
        ours = [c for c in getattr(value, "__mro__", []) if c.__module__.startswith("sktime_gas")]
        for member in sorted({m for c in ours for m in vars(c) if not m.startswith("_")}):
            yield describe(f"{name}.{member}", getattr(value, member))


def test_the_public_api_is_pinned():
    assert list(public_api()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_public_names_have_docstrings():
    for line in public_api():
        name, _, member = line.partition("(")[0].partition(".")
        value = getattr(sktime_gas, name)
        if member and not isinstance(getattr(value, member), str | float):
            value = getattr(value, member)
        assert inspect.getdoc(value), line
