"""Every Python block of the README and the manual, and every example, runs."""

import re
import runpy
import urllib.error
import urllib.request
from io import BytesIO

import numpy as np
import pytest
from matplotlib import pyplot

from sktime_gas.automatic import defaults
from sktime_gas.engine import limits
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.model.arguments import specify
from tests.helpers import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    if BLOCK.search(page.read_text("utf-8"))
]
# What each example must print, and the published data that it needs.
EXAMPLES = {
    "quickstart": ("1960-12", None),
    "retail": ("q0.95", None),
    "value_at_risk": ("acerbi_szekely", None),
    "portfolio": ("kupiec", None),
    "load": ("temperature", None),
    "custom_family": ("Gumbel", None),
    "pipeline": ("upper", None),
    "backtest": ("test_CRPS", None),
    "grid_search": ("ar_lags", None),
    "lag_search": ("crps", None),
    "paper_inflation": ("-178.2065", "cpichg"),
    "paper_hydropower": ("-779.7753", "ane_northeastern"),  # recomputed; the paper has -779.7883
    "paper_garch": ("beta = 0.8059", "bg96"),
}
SHOWN = ("Skipped 1 of 6", "Series ziti: y stopped")


def manual(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def unexpected(warnings):
    """Return what a reader would see, but for the warnings that a page sets out to show."""
    # Python hides these, unless they point at the script itself.
    hidden = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)
    shown = [
        str(w.message)
        for w in warnings
        if not issubclass(w.category, hidden) or re.search(r"\.md$|examples.\w+\.py$", w.filename)
    ]
    return [message for message in shown if not message.startswith(SHOWN)]


@pytest.fixture(autouse=True)
def offline_in_a_scratch_folder(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise urllib.error.URLError("no network")

    monkeypatch.setattr(urllib.request, "urlopen", refuse)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_a_pages_code_runs_and_doubts_nothing(page, recwarn):
    namespace = {"__name__": "page"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    assert unexpected(recwarn) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_its_result(name, reference_data, capsys, recwarn):
    expected, data = EXAMPLES[name]
    if data:
        reference_data(data)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert expected in printed and "NaN" not in printed
    assert unexpected(recwarn) == []


def test_the_gallery_shows_what_the_examples_draw():
    scripts = "".join(path.read_text("utf-8") for path in ROOT.glob("examples/*.py"))
    shown = re.findall(r"\(gallery/(.*?)\)", manual("gallery"))
    assert sorted(shown) == sorted(path.name for path in ROOT.glob("docs/gallery/*"))
    assert all(f'savefig("{name}")' in scripts for name in shown)


def test_the_account_of_the_search_names_only_defaults_that_exist():
    named = set(re.findall(r"\b[A-Z][A-Z_]{4,}\b", (ROOT / "docs/selection.md").read_text("utf-8")))
    assert len(named) > 25
    assert named <= set(vars(defaults))


def test_no_example_is_left_out():
    assert {path.stem for path in ROOT.glob("examples/*.py")} == {*EXAMPLES, "paper_data"}


def test_the_papers_data_come_from_the_web_or_else_with_a_plain_message(monkeypatch):
    monkeypatch.delenv("SKTIME_GAS_DATA", raising=False)
    path = str(ROOT / "examples" / "paper_data.py")
    with pytest.raises(SystemExit, match=r"SKTIME_GAS_DATA.*cpichg.csv is out of reach"):
        runpy.run_path(path)["load"]("cpichg")
    monkeypatch.setattr(urllib.request, "urlopen", lambda *_, **__: BytesIO(b"1.5\n2.5\n"))
    y = runpy.run_path(path)["load"]("cpichg")
    assert y.rename(str).to_dict() == {"1947Q2": 1.5, "1947Q3": 2.5}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_table_of_families_is_true(name):
    known = {p.name: "n" for p in FAMILIES[name].parameters if p.role == "known"}
    spec = specify(name, known=known, regressors=("n",))
    names = [f"**{p}**" if i in spec.varying else p for i, p in enumerate(spec.family.names)]
    links = [type(link).__name__.lower() for link in spec.links][: len(spec.unknown)]
    names = [f"*{p}*" if p in known else p for p in names]
    [row] = re.findall(rf"^\| `{name}` \| (.*?) \|.*\| (.*?) \|$", manual("families"), re.MULTILINE)
    assert row == (", ".join(names), ", ".join(links))


def test_the_limits_and_messages_in_the_manual_are_the_codes():
    page = manual("limits")
    sizes = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert np.all([f"| {size:,} " in page for size in sizes])
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("sktime_gas/**/*.py"))
    source = re.sub(r'"\n\s*f?"', "", source)
    quoted = re.findall(r"^\| `([a-zA-Z]+ [^`]+)`", page, re.MULTILINE)
    assert len(quoted) > 10 and [words for words in quoted if words not in source] == []
