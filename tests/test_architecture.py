"""Imports point one way, and the public API stays as it was released."""

import ast
import graphlib
import inspect

import sktime_gas
from tests.helpers import ROOT, run_python

# Each part may import those before it.
ENGINE = [
    "distributions",
    "kernels",
    "model",
    "estimation",
    "inference",
    "forecasting",
    "selection",
]
LAYERS = [
    *(f"engine.{part}" for part in ENGINE),
    "tables",
    "storage",
    "adapters",
    "methods",
    "forecaster",
]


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


def test_the_engine_imports_only_itself_and_array_libraries():
    engine = {module: names for module, names in imports().items() if ".engine" in module}
    assert len(engine) > 50
    for module, names in engine.items():
        for name in names:
            assert name.split(".")[0] not in ("sktime", "skpro", "pandas", "statsmodels"), module
            assert not name.startswith("sktime_gas") or ".engine" in name, module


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
