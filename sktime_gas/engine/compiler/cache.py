"""Compilation that is lazy, kept on disk, and safe under edits, notebooks and many workers."""

import contextlib
import hashlib
import os
import sys
import tempfile
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_lock = threading.RLock()
_loaded: dict[str, Any] = {}


def _fingerprint() -> str:
    """Hash the files that hold kernels: Numba alone would miss an edit to a callee's file."""
    engine = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted([*engine.glob("compiler/*.py"), *engine.glob("kernels/*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, without the GIL, and keep the result on disk."""
    function.__qualname__ += f"_{_FINGERPRINT}"  # Numba names its cache files after this
    try:
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(nogil=True, **OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, so it is stored as a part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def _store(name: str, source: str) -> Path | None:
    """Put generated source in a file, which Numba's cache needs. None if that is impossible."""
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        path = Path(root).absolute() / "sktime_gas" / f"{name}.py"
        if not path.exists() or path.read_text() != source:
            path.parent.mkdir(parents=True, exist_ok=True)
            # Workers race to write the same text: a rename is atomic, and one fixed time stamp
            # keeps each from outdating what another has compiled.
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
                draft.write(source)
            os.chmod(draft.name, 0o644)
            os.utime(draft.name, (1e9, 1e9))
            os.replace(draft.name, path)
    except (OSError, RuntimeError):
        return None
    return path


def address_of(source: str, signature: Any) -> int:
    """Compile the function `entry` in this source, or load it, and return its address."""
    name = "sktime_gas_" + hashlib.sha256((_FINGERPRINT + source).encode()).hexdigest()[:24]
    with _lock:
        if name not in _loaded:
            path = _store(name, source)
            module = sys.modules[name] = types.ModuleType(name)
            exec(compile(source, str(path or name), "exec"), vars(module))
            if path is not None:
                with contextlib.suppress(RuntimeError, OSError):
                    _loaded[name] = numba.cfunc(signature, cache=True, **OPTIONS)(module.entry)
            if name not in _loaded:
                _loaded[name] = numba.cfunc(signature, **OPTIONS)(module.entry)
        return int(_loaded[name].address)
