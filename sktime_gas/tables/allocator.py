"""Lets a Dask worker reuse freed memory while it forecasts."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator

_TRIM, _MAP = -1, -3  # the options of glibc's mallopt
_FIRST_MAP = 128 * 2**10
_ROOMY = {_TRIM: 64 * 2**20, _MAP: 32 * 2**20}  # the most that glibc would adapt them to


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend the setting by which a Dask worker hands each freed array back to the system.

    Every series makes and frees its paths, so the next one would fault those pages in again.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    mapped = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
    _configure(_ROOMY)
    try:
        yield
    finally:
        _configure({_TRIM: int(trim), _MAP: int(mapped) if mapped.isdecimal() else _FIRST_MAP})


def _configure(options: dict[int, int]) -> None:
    for option, size in options.items():
        ctypes.CDLL(None).mallopt(option, min(size, 2**31 - 1))
