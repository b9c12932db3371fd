"""Numbers, one a lane, whose arithmetic writes LLVM's vector instructions.

LLVM splits a vector into whatever registers the CPU has. Nothing here lets it reorder arithmetic,
so a lane's result is the same to the last bit at any width.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sktime_gas.engine.arrays import Array, Value

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
_MAX_CONSTANTS = 256
UFUNCS: dict[str, Callable[..., Value]] = {}  # what NumPy's functions do to a Vector


class Vector:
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
        if (key := (index, builder.block, self.value.type.count)) in table.loaded:
            return table.loaded[key]
        loaded = load_invariant(builder, cgutils.gep_inbounds(builder, table, 0, index))
        first = builder.insert_element(ir.Constant(self.value.type, None), loaded, INTEGER(0))
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), self.value.type.count), None)
        return table.loaded.setdefault(key, builder.shuffle_vector(first, first, lanes))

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

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *args: Value) -> Value:
        return UFUNCS[ufunc.__name__](*map(self.like, args))

    def __neg__(self) -> Value:
        return self.like(self.builder.fneg(self.value))

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __invert__(self) -> Value:
        return self.like(self.builder.not_(self.value))


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[[Vector, Value], Vector]:
        return lambda a, b: a.like(
            getattr(a.builder, "f" * a.is_double + name)(a.value, a.like(b).value)
        )

    def comparison(sign: str) -> Callable[[Vector, Value], Vector]:
        return lambda a, b: a.like(a.builder.fcmp_ordered(sign, a.value, a.like(b).value))

    names = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "xor": "xor"}
    names |= {"and": "and_", "or": "or_", "lshift": "shl", "rshift": "lshr"}
    for dunder, name in names.items():
        rule = arithmetic(name)
        setattr(Vector, f"__{dunder}__", rule)
        setattr(Vector, f"__r{dunder}__", lambda a, b, rule=rule: rule(a.like(b), a))
    for dunder, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        setattr(Vector, f"__{dunder}__", comparison(sign))


_define_operators()


def load_invariant(builder: ir.IRBuilder, place: ir.Value) -> ir.Value:
    """Load a value that the function never changes, so that LLVM may move the load out of loops."""
    value = builder.load(place)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def splat(builder: ir.IRBuilder, number: ir.Value, lanes: int) -> Vector:
    """Put one double in every lane."""
    value = ir.Constant(ir.VectorType(DOUBLE, lanes), None)
    for lane in range(lanes):
        value = builder.insert_element(value, number, INTEGER(lane))
    return Vector(builder, value)


def select(condition: Value, a: Value, b: Value) -> Value:
    """Return a where the condition holds, else b."""
    doubles = condition.like(ir.Constant(ir.VectorType(DOUBLE, condition.value.type.count), None))
    a, b = doubles.like(a).value, doubles.like(b).value
    return doubles.like(condition.builder.select(condition.value, a, b))


def fma(a: Value, b: Value, c: Value) -> Value:
    """Return a * b + c, in one instruction if the CPU has it."""
    return a.intrinsic("fmuladd", b, c)


def polynomial(x: Value, coefficients: Sequence[Value]) -> Value:
    """Evaluate by Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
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
