"""Finds a folder for compiled code that no other user can write to, since loading it runs it."""

import contextlib
import functools
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numba

from sktime_gas.engine.messages import GASWarning


def cache_folder() -> Path | None:
    """Return the first folder that is safe to use, made if need be, or None if there is none."""
    with contextlib.suppress(RuntimeError):  # if the user has no home
        for root in _roots():
            with contextlib.suppress(OSError):
                # With its links resolved and each part checked, no one else can redirect the path.
                folder = Path(os.path.realpath(root)) / "sktime_gas"
                if (fault := _make(folder)) is None:
                    return folder
                _warn_once(folder, fault)
    return None


def is_private(path: Path) -> bool:
    """Return whether a file or folder is this user's own, not a link, and read-only to others."""
    if sys.platform == "win32":  # which shows no owner or mode, but keeps others out of a profile
        return path.resolve().is_relative_to(Path.home().resolve())
    status = path.lstat()
    open_to_others = stat.S_ISLNK(status.st_mode) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.geteuid() and not open_to_others


def _roots() -> Iterator[str | Path]:
    yield from filter(None, [numba.config.CACHE_DIR, os.environ.get("XDG_CACHE_HOME")])
    yield Path.home() / ".cache"


def _make(folder: Path) -> str | None:
    """Make a folder and its parents, or stop at the first that is unsafe and say why."""
    for parent in reversed(folder.parents):
        parent.mkdir(0o700, exist_ok=True)
        if not _protects_contents(parent):
            return f"another user owns {parent} or can write to it"
    folder.mkdir(0o700, exist_ok=True)
    if is_private(folder):
        return None
    if sys.platform == "win32":
        return "it is outside your user profile"
    return "it is a link, or another user owns it or can write to it"


def _protects_contents(parent: Path) -> bool:
    """Return whether only this user and root can replace what this user keeps in a folder."""
    if sys.platform == "win32":
        return True
    status = parent.lstat()
    if status.st_uid not in (0, os.geteuid()) or not stat.S_ISDIR(status.st_mode):
        return False
    others = stat.S_IWOTH if _is_own_group(status.st_gid) else stat.S_IWOTH | stat.S_IWGRP
    return bool(status.st_mode & stat.S_ISVTX) or not status.st_mode & others  # sticky, as /tmp is


def _is_own_group(number: int) -> bool:
    """Return whether this user is alone in a group. Many systems let such a group write."""
    import grp  # not on Windows
    import pwd

    with contextlib.suppress(KeyError):
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
        return number != 0 and group.gr_name == user and set(group.gr_mem) <= {user}
    return False


@functools.cache
def _warn_once(folder: Path, fault: str) -> None:
    message = (
        f"sktime-gas does not keep compiled code in {folder}, because {fault}. "
        "Set NUMBA_CACHE_DIR to a folder of your own that is closed to others."
    )
    warnings.warn(message, GASWarning, stacklevel=1)  # not held back as a warning of one series
