"""Where compiled code is kept, and which of it is loaded again."""

import os
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

from sktime_gas import GASWarning
from sktime_gas.engine.jit import cache
from sktime_gas.engine.jit import cache_folder as module
from sktime_gas.engine.jit.cache_folder import cache_folder
from tests.helpers import ROOT, run_python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sets owners and modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Return the first choice of folder, with a value stored in it. The second is in `home`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "above" / "chosen"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cache._write("gas_a", "stored")
    assert cache._read("gas_a") == "stored"
    return tmp_path / "above" / "chosen" / "sktime_gas"


def give_away(path, monkeypatch):
    """Make a path look like another user's, which only root could really do."""
    lstat = Path.lstat

    def disguised(self):
        status = lstat(self)
        return os.stat_result((*status[:4], status.st_uid + (self == path), *status[5:]))

    monkeypatch.setattr(Path, "lstat", disguised)


def replace_by_link(path, _):
    path.symlink_to(path.rename(path.with_name("moved")))


def open_to_all(path, _):
    path.chmod(0o777)


def open_to_a_group(path, monkeypatch):
    monkeypatch.setattr(module, "_is_own_group", lambda number: False)
    path.chmod(0o770)


def assert_passed_over(folder):
    with pytest.warns(GASWarning, match="does not keep compiled code.*NUMBA_CACHE_DIR") as caught:
        assert cache._read("gas_a") is None
        cache._write("gas_b", "elsewhere")
    assert len(caught) == 1 and not (folder / "gas_b.nbc").exists()
    assert (Path.home() / ".cache" / "sktime_gas" / "gas_b.nbc").exists()


@pytest.mark.parametrize("spoil", [give_away, open_to_all, open_to_a_group, replace_by_link])
def test_a_folder_that_others_could_fill_is_passed_over(folder, spoil, monkeypatch):
    spoil(folder, monkeypatch)
    assert_passed_over(folder)


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("spoil", [give_away, open_to_all, open_to_a_group])
def test_a_folder_that_others_could_replace_is_passed_over(folder, spoil, level, monkeypatch):
    spoil(folder.parents[level], monkeypatch)
    assert_passed_over(folder)


@pytest.mark.parametrize("spoil", [give_away, open_to_all, open_to_a_group, replace_by_link])
def test_a_file_that_others_could_have_written_is_not_loaded(folder, spoil, monkeypatch):
    spoil(folder / "gas_a.nbc", monkeypatch)
    assert cache._read("gas_a") is None


def test_sticky_linked_and_personal_parents_are_safe(folder, monkeypatch):
    folder.chmod(0o755)
    folder.parent.chmod(0o1777)
    folder.parents[1].chmod(0o775)
    monkeypatch.setattr(module, "_is_own_group", lambda number: True)
    replace_by_link(folder.parent, monkeypatch)
    assert cache._read("gas_a") == "stored"


@pytest.mark.parametrize(
    ("name", "members", "own"), [("ann", [], True), ("ann", ["bob"], False), ("staff", [], False)]
)
def test_a_personal_group_has_the_users_name_and_no_one_else(name, members, own, monkeypatch):
    monkeypatch.setattr("pwd.getpwuid", lambda _: SimpleNamespace(pw_name="ann"))
    monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name=name, gr_mem=members))
    assert module._is_own_group(1000) is own


def test_what_is_made_is_closed_under_any_umask(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "new" / "newer"))
    umask = os.umask(0)
    try:
        cache._write("gas_a", "stored")
    finally:
        os.umask(umask)
    assert [path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")] == [0] * 4


def test_on_windows_the_folder_must_lie_in_the_profile(folder, monkeypatch):
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    with pytest.warns(GASWarning, match="outside your user profile"):
        assert cache_folder() == Path.home() / ".cache" / "sktime_gas"


FINGERPRINTS = """
import sys, types
sys.modules["sktime_gas"] = package = types.ModuleType("sktime_gas")  # to skip its slow imports
package.__path__ = [sys.argv[1] + "/sktime_gas"]
from sktime_gas.engine.jit import cache
parts = "sktime_gas.engine.jit", "sktime_gas.engine.dependence"
print(*map(cache._fingerprint, parts), cache._STEP_SOURCE)
"""


@pytest.mark.parametrize(
    ("edited", "changed"),
    [("jit/recursion.py", [True, True, True]), ("distributions/gamma.py", [False, False, True])],
)
def test_an_edit_in_a_zip_outdates_what_depends_on_it(edited, changed, tmp_path):
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        for path in ROOT.glob("sktime_gas/engine/**/*.py"):
            edit = b"# edited\n" if path.match(edited) else b""
            archive.writestr(path.relative_to(ROOT).as_posix(), path.read_bytes() + edit)
    zipped = run_python("-c", FINGERPRINTS, tmp_path / "package.zip").stdout.split()
    parts = "jit", "dependence", "distributions"
    here = (cache._fingerprint(f"sktime_gas.engine.{part}") for part in parts)
    assert [a != b for a, b in zip(zipped, here, strict=True)] == changed
