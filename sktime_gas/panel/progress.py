"""A progress bar for work that turns out to be long."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_PATIENCE = 2.0  # seconds before a bar appears
_TICK = 0.2
_drawing = threading.Lock()


@contextmanager
def progress(total: int, doing: str, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call, from any thread, with the number of units just finished.

    Only the outermost of nested bars is drawn, and workers draw none: whoever collects their
    results advances the bar.
    """
    if not _is_watched() or not _drawing.acquire(blocking=False):
        yield lambda count: None
        return
    try:
        with _ticking_bar(total, doing, unit) as advance:
            yield advance
    finally:
        _drawing.release()


def _is_watched() -> bool:
    """Return whether a person would see a bar, and has not turned bars off."""
    if os.environ.get("SKTIME_GAS_PROGRESS", "").lower() in ("0", "false", "no", "off"):
        return False
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


@contextmanager
def _ticking_bar(total: int, doing: str, unit: str) -> Iterator[Callable[[int], None]]:
    """Draw from a thread, so that the bar appears on time even if the first unit is slow."""
    counts: list[int] = []
    finished = threading.Event()

    def draw() -> None:
        while not finished.wait(_TICK):
            bar.update(sum(counts.pop() for _ in range(len(counts))))

    # The text bar serves notebooks too, where the widget would need another package.
    style = {"delay": _PATIENCE, "leave": False, "miniters": 0, "smoothing": 0}
    with tqdm(total=total, desc=doing, unit=f" {unit}", **style) as bar:
        drawer = threading.Thread(target=draw, daemon=True)
        drawer.start()
        try:
            yield counts.append
        finally:
            finished.set()
            drawer.join()
