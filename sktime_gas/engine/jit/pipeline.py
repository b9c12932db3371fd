"""A shorter way through Numba's compiler, for kernels that are plain loops.

By default Numba optimises and assembles every function, and then again inside each of its callers.
Here a helper is only translated, and is optimised once, as a part of the kernel that calls it.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager

_WRAPPER = "_ZN7cpython"  # how the name of a function starts that only unpacks Python's arguments
# Numba's other passes serve closures, exceptions, array expressions, parallel loops,
# reference counts and variables that change their type.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class KernelLibrary(codegen.JITCodeLibrary):
    """Code that is optimised once. Numba's earlier round only prunes reference counts."""

    def add_ir_module(self, module: Any) -> None:
        for function in (f for f in module.functions if f.blocks and "sktime_gas" in f.name):
            function.attributes.add("noinline")  # each copy would be optimised again
            if function.name.startswith(_WRAPPER):
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_interleaving = False  # they double the code
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(KernelLibrary):
    """Code that is never run by itself, and so needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, env: Any) -> None:
        """Do without the environment, which only Python objects need."""


class KernelCompiler(compiler.CompilerBase):
    """Compiles a function that Python calls."""

    library_class: Any = KernelLibrary

    def define_pipelines(self) -> list[PassManager]:
        library = self.library_class(self.state.targetctx.codegen(), "kernel")
        library.enable_object_caching()
        self.state.library, manager = library, PassManager("plain loops")
        for one in _PASSES:
            manager.add_pass(one)
        manager.finalize()
        return [manager]


class HelperCompiler(KernelCompiler):
    """Compiles a function that only kernels call."""

    library_class = _HelperLibrary
