"""The progress bar: who sees it, and when."""

import io
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from sktime_gas.panel import progress as module
from sktime_gas.panel.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def screen(monkeypatch):
    """Return a function that makes bars appear at once, and sends them to a stream."""
    monkeypatch.delenv("SKTIME_GAS_PROGRESS", raising=False)

    def use(stream, delay=0.01):
        monkeypatch.setattr(module, "_DELAY", delay)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return use


def work(advance, count=1):
    time.sleep(0.15)  # tqdm draws at most ten times a second
    advance(count)


def test_a_bar_counts_what_other_threads_report(screen):
    terminal = screen(Terminal())
    with progress(40, "Fitting", "series") as advance, ThreadPoolExecutor(1) as pool:
        list(pool.map(work, [advance] * 2, [3, 27]))
    assert "Fitting" in terminal.getvalue() and "30/40" in terminal.getvalue()


def test_a_notebook_gets_a_bar(screen, monkeypatch):
    output = screen(io.StringIO())
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    with progress(5, "Fitting", "series") as advance:
        work(advance)
    assert "1/5" in output.getvalue()


@pytest.mark.parametrize("reason", ["pipe", "quick", "setting", "worker"])
def test_silence(screen, monkeypatch, reason):
    stream = io.StringIO() if reason == "pipe" else Terminal()
    screen(stream, 60 if reason == "quick" else 0.01)
    if reason == "setting":
        monkeypatch.setenv("SKTIME_GAS_PROGRESS", "0")
    if reason == "worker":
        monkeypatch.setattr(module.multiprocessing, "parent_process", object)
    with progress(5, "Fitting", "series") as advance:
        work(advance)
    assert stream.getvalue() == ""


def test_only_the_outermost_bar_is_drawn_and_an_error_frees_the_screen(screen):
    terminal = screen(Terminal())
    with (
        pytest.raises(KeyError),
        progress(2, "Outer", "series") as outer,
        progress(9, "Inner", "rows") as inner,
    ):
        work(outer)
        work(inner)
        raise KeyError
    with progress(3, "Next", "series") as advance:
        work(advance)
    assert set(re.findall("Outer|Inner|Next", terminal.getvalue())) == {"Outer", "Next"}
