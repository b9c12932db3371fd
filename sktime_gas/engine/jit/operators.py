"""Two of Numba's passes, spared from looking up each operator again at every use.

A look-up tries every meaning of the operator, NumPy's arrays and dates included, three times over.
"""

from operator import getitem
from typing import Any

from numba import types
from numba.core import lowering, typed_passes
from numba.core.compiler_machinery import register_pass

_signatures: dict[tuple[Any, ...], Any] = {}


class _CachingContext:
    """A typing context that remembers the signatures of built-in functions and operators."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, args, keywords)
        if (key := (function, *args)) not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, args, keywords)
        return _signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class CachedTypeInference(typed_passes.NopythonTypeInference):
    """Infers the types of a function's variables."""

    _name = "sktime_gas_type_inference"

    def run_pass(self, state: Any) -> Any:
        context = state.typingctx
        state["typingctx"] = _CachingContext(context)
        try:
            return super().run_pass(state)
        finally:
            state["typingctx"] = context


class _Lower(lowering.Lower):
    def _apply(self, result: Any, operator: Any, signature: Any, *variables: Any) -> Any:
        values = list(map(self._cast_var, variables, signature.args))
        value = self.context.get_function(operator, signature)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        return self._apply(resty, op, self.fndesc.calltypes[expr], expr.lhs, expr.rhs)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        return self._apply(resty, getitem, signature, value, index)


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectLowering(typed_passes.NativeLowering):
    """Writes each operator's code by the signature that type inference found."""

    _name = "sktime_gas_lowering"
    lowering_class = _Lower
