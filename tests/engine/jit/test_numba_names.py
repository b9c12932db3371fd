"""The private names of Numba that the compile cache and the shortened pipeline rely on."""

import inspect

import numba
import pytest
from llvmlite import binding
from numba.core import (
    caching,
    cgutils,
    codegen,
    compiler,
    compiler_lock,
    pythonapi,
    registry,
    serialize,
)

# Each function with its parameters, as in Numba 0.62 to 0.68.
FUNCTIONS = {
    caching.NullCache: {
        "load_overload": "self sig target_context",
        "save_overload": "self sig cres",
    },
    compiler.CompileResult: {"_reduce": "self"},
    codegen.JITCPUCodegen: {
        "magic_tuple": "self",
        "create_library": "self name",
        "unserialize_library": "self serialized",
    },
    codegen.JITCodeLibrary: {
        "__init__": "self codegen name",
        "_optimize_functions": "self ll_module",
        "_optimize_final_module": "self",
        "_finalize_final_module": "self",
        "enable_object_caching": "self",
        "create_ir_module": "self name",
        "add_ir_module": "self ir_module",
        "get_pointer_to_function": "self name",
        "serialize_using_object_code": "self",
    },
    pythonapi.PythonAPI: {"numba_array_adaptor": "self ary ptr", "tuple_getitem": "self tup idx"},
    serialize: {"dumps": "obj"},
    cgutils: {"get_or_insert_function": "module fnty name"},
}
ADVICE = (
    f"in Numba {numba.__version__}. Adapt its use in sktime_gas/engine/jit, then this list and "
    "the cap in pyproject.toml."
)


@pytest.mark.parametrize("owner, name", [(o, name) for o in FUNCTIONS for name in FUNCTIONS[o]])
def test_a_private_function_is_as_the_cache_expects(owner, name):
    assert hasattr(owner, name), f"{owner.__name__}.{name} is gone {ADVICE}"
    found = inspect.signature(getattr(owner, name)).parameters
    parameters = " ".join(parameter for parameter in found if parameter != "kwargs")
    assert parameters == FUNCTIONS[owner][name], f"{name} has other parameters {ADVICE}"


def test_a_compiled_function_keeps_its_cache_where_ours_goes():
    cache = getattr(numba.njit(lambda: 0), "_cache", None)
    assert isinstance(cache, caching.NullCache), f"Dispatcher._cache has changed {ADVICE}"


def test_a_stored_kernel_can_be_rebuilt():
    function = numba.njit(_nrt=False, no_cfunc_wrapper=True)(lambda x: x + 1)
    assert function(1) == 2
    [result], context = function.overloads.values(), registry.cpu_target.target_context
    parameters = inspect.signature(compiler.CompileResult._rebuild).parameters
    assert len(parameters) == 1 + len(result._reduce()), f"_rebuild has changed {ADVICE}"
    assert isinstance(context.codegen(), codegen.JITCPUCodegen), f"codegen has changed {ADVICE}"
    assert isinstance(context.codegen()._tm, binding.TargetMachine), f"_tm has changed {ADVICE}"
    assert hasattr(compiler_lock, "global_compiler_lock"), f"The lock is gone {ADVICE}"
