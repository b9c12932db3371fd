"""Compilation that is lazy, kept on disk, and safe under edits, damage and many workers."""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable
from importlib import resources
from typing import Any

import llvmlite
import numba
from llvmlite import ir
from numba.core import caching, compiler, registry, serialize
from numba.core.compiler_lock import global_compiler_lock

from sktime_gas.engine.jit.cache_folder import cache_folder, is_private
from sktime_gas.engine.jit.pipeline import HelperCompiler, KernelCompiler, KernelLibrary
from sktime_gas.engine.limits import MAX_CACHE_BYTES

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_libraries: dict[str, Any] = {}


@functools.cache
def _fingerprint(package: str) -> str:
    """Hash the compiler and a package's source, since an edit to any callee outdates a kernel.

    Call it on import: an upgrade may later replace the files under a running process.
    """
    digest = hashlib.sha256(f"{sys.version}{numba.__version__}{llvmlite.__version__}".encode())
    for name in dict.fromkeys(["sktime_gas.engine.jit", package]):
        folder = resources.files(name)  # on disk or in a zip
        files = folder.iterdir() if folder.is_dir() else []
        code = sorted(file.read_bytes() for file in files if file.name.endswith((".py", ".pyc")))
        # A frozen program has no files to tell its version by, so it matches nothing stored.
        digest.update(b"".join(code) or secrets.token_bytes())
    return digest.hexdigest()


_STEP_SOURCE = _fingerprint("sktime_gas.engine.distributions")


def _codegen() -> Any:
    return registry.cpu_target.target_context.codegen()


def _name(*identity: object) -> str:
    text = repr((_codegen().magic_tuple(), identity))  # the first item names the CPU
    return "gas_" + hashlib.sha256(text.encode()).hexdigest()[:32]


@functools.cache
def _announce(kept: bool) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        later = "Later runs load the result from disk." if kept else "No folder can keep it."
        print(f"sktime-gas is compiling. {later}", file=sys.stderr)


def _read(name: str) -> Any:
    """Return what was stored, or None if it is absent, not our own, or fails its checksum."""
    if (folder := cache_folder()) is not None:
        with contextlib.suppress(OSError, RuntimeError):
            path = folder / f"{name}.nbc"
            content = path.read_bytes() if is_private(path) else b""
            if hashlib.sha256(name.encode() + content[32:]).digest() == content[:32]:
                with contextlib.suppress(OSError):
                    os.utime(path)  # files in use are the last to be evicted
                return pickle.loads(content[32:])
    _announce(kept=folder is not None)
    return None


def _write(name: str, value: Any) -> None:
    """Store a value if there is a place for it, and evict the files unused for longest."""
    if (folder := cache_folder()) is None:
        return
    content = serialize.dumps(value)
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=folder, prefix="gas_", delete=False) as temporary:
            temporary.write(hashlib.sha256(name.encode() + content).digest() + content)
        os.replace(temporary.name, folder / f"{name}.nbc")  # atomic, so workers may race
        files, total = {path: path.lstat() for path in folder.glob("*gas_*")}, 0
        for path in sorted(files, key=lambda path: -files[path].st_mtime):
            if (total := total + files[path].st_size) > MAX_CACHE_BYTES:
                path.unlink(missing_ok=True)


class _KernelCache(caching.NullCache):
    """Takes the place of Numba's cache, which neither checks nor deletes its files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        module = function.__module__
        self._identity = _fingerprint(module.rpartition(".")[0]), module, function.__qualname__

    def _name(self, signature: Any) -> str:
        return _name(*self._identity, str(signature))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = _read(self._name(signature))
        return stored and compiler.CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        _write(self._name(signature), result._reduce())


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function at its first call, without the GIL, and keep the result on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    compiled._cache = _KernelCache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to arrays."""
    return kernel(function, _nrt=False, pipeline_class=KernelCompiler)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, so it is stored as a part of them."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "pipeline_class": HelperCompiler}
    return numba.njit(**_OPTIONS, **options)(function)


def library_of(
    identity: str, signature: ir.FunctionType, write: Callable[[ir.IRBuilder], None]
) -> tuple[Any, int]:
    """Compile or load a function whose body `write` builds; return its library and its address.

    It returns nothing, and `identity` must tell it from every other function.
    """
    if numba.config.DISABLE_JIT:
        raise RuntimeError("sktime-gas runs only as compiled code. Unset NUMBA_DISABLE_JIT.")
    with global_compiler_lock:
        name = _name(_STEP_SOURCE, identity)
        if name not in _libraries:
            if (stored := _read(name)) is not None:
                library = _codegen().unserialize_library(stored)
            else:
                library = KernelLibrary(_codegen(), name)
                library.enable_object_caching()
                module = library.create_ir_module(name)
                builder = ir.IRBuilder(ir.Function(module, signature, name).append_basic_block())
                write(builder)
                builder.ret_void()
                library.add_ir_module(module)
                library.get_pointer_to_function(name)  # which compiles it
                _write(name, library.serialize_using_object_code())
            _libraries[name] = library, library.get_pointer_to_function(name)
        return _libraries[name]
