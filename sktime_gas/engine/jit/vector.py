"""Numbers, one a lane, whose arithmetic writes LLVM's vector instructions.

LLVM splits a vector into whatever registers the CPU has. Nothing here lets it reorder arithmetic,
so a lane's result is the same to the last bit at any width.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.lib.mixins import NDArrayOperatorsMixin

from sktime_gas.engine.arrays import Array, Value

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
_MAX_CONSTANTS = 256
# What NumPy's ufuncs, and so the operators, do to a Vector. `elementary` adds the functions.
_INSTRUCTIONS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div"}
_INSTRUCTIONS |= {"negative": "neg", "invert": "not_", "left_shift": "shl", "right_shift": "lshr"}
_INSTRUCTIONS |= {"bitwise_and": "and_", "bitwise_or": "or_", "bitwise_xor": "xor"}
_SIGNS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "=="}
UFUNCS: dict[str, Callable[..., Value]] = {"absolute": lambda x: x.intrinsic("fabs")}


class Vector(NDArrayOperatorsMixin):
    """Doubles, 64-bit integers or truth values. Operators mean what they do in NumPy."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Value) -> "Vector":
        """Return a number or an instruction's result as a vector, a number of this one's type."""
        if isinstance(other, Vector):
            return other
        if not isinstance(other, ir.Value):
            number = float(other) if self.is_double else int(other)
            if self.is_double and number not in (0, 1):  # LLVM must see a condition's two values
                other = self._from_table(number)
            else:
                other = ir.Constant(self.value.type, [number] * self.value.type.count)
        return Vector(self.builder, other)

    def _from_table(self, number: float) -> ir.Value:
        """Keep constants in one table, or the JIT would load a full address for each."""
        builder, name = self.builder, f"{self.builder.function.name}_constants"
        if (table := builder.module.globals.get(name)) is None:
            kind = ir.ArrayType(DOUBLE, _MAX_CONSTANTS)
            table = ir.GlobalVariable(builder.module, kind, name)
            table.initializer, table.indices, table.loaded = kind([0.0] * _MAX_CONSTANTS), {}, {}
        if (index := table.indices.setdefault(repr(number), len(table.indices))) >= _MAX_CONSTANTS:
            return ir.Constant(self.value.type, [number] * self.value.type.count)
        table.initializer.constant[index] = DOUBLE(number)
        if (key := (index, builder.block, self.value.type.count)) not in table.loaded:
            loaded = load_invariant(builder, cgutils.gep_inbounds(builder, table, 0, index))
            table.loaded[key] = splat(builder, loaded, self.value.type.count)
        return table.loaded[key]

    @property
    def is_double(self) -> bool:
        return bool(self.value.type.element == DOUBLE)

    def reinterpreted(self) -> Value:
        """Read the bits of doubles as integers, or the reverse."""
        kind = ir.VectorType(INTEGER if self.is_double else DOUBLE, self.value.type.count)
        return self.like(self.builder.bitcast(self.value, kind))

    def _call(self, name: str, *args: ir.Value) -> ir.Value:
        signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, args)

    def intrinsic(self, name: str, *others: Value) -> Value:
        """Apply one of LLVM's own functions."""
        args = (self.like(arg).value for arg in (self, *others))
        return self.like(self._call(f"llvm.{name}.v{self.value.type.count}f64", *args))

    def lookup(self, name: str, values: Array) -> Value:
        """Return the entries of a table at these positions, or its first for one outside it."""
        builder, name = self.builder, f"{self.builder.function.name}_{name}"
        if (table := builder.module.globals.get(name)) is None:
            table = ir.GlobalVariable(builder.module, ir.ArrayType(DOUBLE, len(values)), name)
            table.initializer, table.global_constant = table.value_type(values.tolist()), True
        wanted: Value = self
        result = positions = select((wanted >= 0) & (wanted < len(values)), wanted, 0.0).value
        for lane in map(INTEGER, range(self.value.type.count)):
            position = builder.fptosi(builder.extract_element(positions, lane), INTEGER)
            entry = builder.load(builder.gep(table, [INTEGER(0), position], inbounds=True))
            result = builder.insert_element(result, entry, lane)
        return self.like(result)

    def libm(self, name: str) -> Value:
        """Call the C library a lane at a time, for functions too rare to have a vector form."""
        result, builder = self.value, self.builder
        for lane in map(INTEGER, range(self.value.type.count)):
            number = self._call(name, builder.extract_element(self.value, lane))
            result = builder.insert_element(result, number, lane)
        return self.like(result)

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *args: Value, **__: Any) -> Value:
        name, operands = ufunc.__name__, [self.like(arg).value for arg in args]
        if name in _SIGNS:
            return self.like(self.builder.fcmp_ordered(_SIGNS[name], *operands))
        if name in _INSTRUCTIONS:
            prefix = "f" if self.is_double else ""
            return self.like(getattr(self.builder, prefix + _INSTRUCTIONS[name])(*operands))
        return UFUNCS[name](self)


def load_invariant(builder: ir.IRBuilder, place: ir.Value) -> ir.Value:
    """Load a value that the function never changes, so that LLVM may move the load out of loops."""
    value = builder.load(place)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def shuffle(builder: ir.IRBuilder, value: ir.Value, lanes: list[int]) -> ir.Value:
    """Return a vector of these lanes of another."""
    positions = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(value, value, positions)


def splat(builder: ir.IRBuilder, number: ir.Value, lanes: int) -> ir.Value:
    """Put one double in every lane."""
    empty = ir.Constant(ir.VectorType(DOUBLE, lanes), None)
    return shuffle(builder, builder.insert_element(empty, number, INTEGER(0)), [0] * lanes)


def select(condition: Value, a: Value, b: Value) -> Value:
    """Return a where the condition holds, else b."""
    doubles = condition.like(ir.Constant(ir.VectorType(DOUBLE, condition.value.type.count), None))
    a, b = doubles.like(a).value, doubles.like(b).value
    return doubles.like(condition.builder.select(condition.value, a, b))


def fma(a: Value, b: Value, c: Value) -> Value:
    """Return a * b + c, in one instruction if the CPU has it."""
    return a.intrinsic("fmuladd", b, c)


def polynomial(x: Value, coefficients: Sequence[Value]) -> Value:
    """Return the sum of coefficients[i] * x^i.

    Estrin's scheme pairs the terms, and repeats that in x^2. Its chain of dependent steps is
    shorter than Horner's.
    """
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [fma(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def repeat(body: Callable[..., Sequence[Value]], pending: Value, *state: Value) -> list[Value]:
    """Apply ``pending, *state = body(*state)`` in each lane for as long as it is pending."""
    builder: Any = pending.builder
    before = builder.block
    test, loop, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    carried = [pending.like(builder.phi(value.value.type)) for value in (pending, *state)]
    mask = builder.bitcast(carried[0].value, ir.IntType(pending.value.type.count))
    builder.cbranch(builder.icmp_unsigned("!=", mask, mask.type(0)), loop, after)
    builder.position_at_end(loop)
    for phi, first, then in zip(carried, (pending, *state), body(*carried[1:]), strict=True):
        kept = builder.select(carried[0].value, phi.like(then).value, phi.value)
        phi.value.add_incoming(first.value, before)
        phi.value.add_incoming(kept, builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    return carried[1:]


def replace_where(condition: Value, value: Value, function: Callable[[Value], Value]) -> Value:
    """Return ``select(condition, function(value), value)``, computed only if a lane needs it."""
    return repeat(lambda old: (False, function(old)), condition, value)[0]
