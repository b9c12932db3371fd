"""The line that tells a waiting user why the first fit is slow."""

import sys

import pytest

from sktime_gas.engine.jit import cache


@pytest.mark.parametrize(("terminal", "lines"), [(True, 1), (False, 0)])
def test_compiling_is_announced_once_and_only_on_a_terminal(terminal, lines, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cache._announce.cache_clear()
    assert cache._read("gas_absent") is None
    assert cache._read("gas_also_absent") is None
    assert capsys.readouterr().err.count("is compiling") == lines
