"""A progress bar for work that turns out to be long."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm.std import TqdmDefaultWriteLock, tqdm

_DELAY = 2.0  # seconds before a bar appears
_drawing = threading.Lock()  # only the main thread takes it


class _Bar(tqdm):
    """A bar that leaves no monitor thread behind, nor fixes how the program starts processes."""

    monitor_interval = 0


_Bar.set_lock(TqdmDefaultWriteLock.th_lock)  # the default adds a lock of multiprocessing's


@contextmanager
def progress(total: int, description: str, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call, from any thread, with the number of units just finished.

    Only the outermost of nested bars is drawn, and workers draw none: whoever collects their
    results advances the bar.
    """
    if not _is_visible() or _drawing.locked():
        yield lambda count: None
        return
    # The text bar serves notebooks too, where the widget would need another package.
    style = {"delay": _DELAY, "leave": False, "miniters": 1, "smoothing": 0}
    with _drawing, _Bar(total=total, desc=description, unit=f" {unit}", **style) as bar:
        yield bar.update


def _is_visible() -> bool:
    """Return whether a person would see a bar, and has not turned bars off."""
    if os.environ.get("SKTIME_GAS_PROGRESS", "").lower() in ("0", "false", "no", "off"):
        return False
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()
