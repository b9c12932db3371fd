"""The progress bar: who sees it, and when."""

import io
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
        monkeypatch.setattr(module, "_REFRESH", 0.005)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return use


def appears(text, stream, seconds=20):
    deadline = time.monotonic() + seconds
    while text not in stream.getvalue() and time.monotonic() < deadline:
        time.sleep(0.005)
    return text in stream.getvalue()


def test_a_bar_appears_before_the_first_unit_ends_and_counts_what_threads_report(screen):
    terminal = screen(Terminal())
    with progress(40, "Fitting", "series") as advance:
        assert appears("0/40", terminal)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(advance, [3] * 10))
        assert appears("30/40", terminal)
    assert "Fitting" in terminal.getvalue()


def test_a_notebook_gets_a_bar(screen, monkeypatch):
    output = screen(io.StringIO())
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    with progress(5, "Fitting", "series"):
        assert appears("0/5", output)


@pytest.mark.parametrize("reason", ["pipe", "quick", "setting", "worker"])
def test_silence(screen, monkeypatch, reason):
    stream = io.StringIO() if reason == "pipe" else Terminal()
    screen(stream, 60 if reason == "quick" else 0.01)
    if reason == "setting":
        monkeypatch.setenv("SKTIME_GAS_PROGRESS", "0")
    if reason == "worker":
        monkeypatch.setattr(module.multiprocessing, "parent_process", object)
    with progress(5, "Fitting", "series") as advance:
        advance(1)
        assert not appears("Fitting", stream, 0.3)
    assert stream.getvalue() == ""


def test_only_the_outermost_bar_is_drawn_and_an_error_frees_the_screen(screen):
    terminal = screen(Terminal())
    with pytest.raises(KeyError), progress(2, "Outer", "series"), progress(9, "Inner", "rows"):
        assert appears("Outer", terminal)
        raise KeyError
    with progress(3, "Next", "series"):
        assert appears("Next", terminal)
    assert "Inner" not in terminal.getvalue()
