"""Writes traced formulas as vector instructions."""

import math
from collections.abc import Callable, Iterable

from llvmlite import ir

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.special import bessel
from sktime_gas.engine.jit import elementary
from sktime_gas.engine.jit.expression import Expr, in_order, symbol
from sktime_gas.engine.jit.sampling import MAX_TRIES, SAMPLERS, scramble
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER, Vector, fma, repeat, select, shuffle

_RULES: dict[str, Callable[..., Value]] = {
    **{op: getattr(elementary, op) for op in ("exp", "expm1", "log", "log1p", "gammaln")},
    **{op: lambda x, op=op: x.libm(op) for op in ("tanh", "sin", "cos", "erfc")},
    "arctan": lambda x: x.libm("atan"),
    "add": lambda a, b: a + b,
    "multiply": lambda a, b: a * b,
    "reciprocal": lambda x: 1 / x,
    "abs": abs,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "less": lambda a, b: select(a < b, 1.0, 0.0),
    "less_equal": lambda a, b: select(a <= b, 1.0, 0.0),
    "equal": lambda a, b: select(a == b, 1.0, 0.0),
    "where": lambda condition, a, b: select(condition == 0, b, a),
    "log_bessel": lambda order, x: bessel(order, x)[0],
    "bessel_ratio": lambda order, x: bessel(order, x)[1],
    "scramble": scramble,
}
_TERMS_AT_ONCE = 8


def _repeated(value: Vector, times: int) -> Vector:
    return value if times == 1 else value.like(shuffle(value.builder, value.value, [0] * times))


def _split(value: Vector, parts: int) -> list[Value]:
    if parts == 1:
        return [value]
    return [value.like(shuffle(value.builder, value.value, [lane])) for lane in range(parts)]


class Emitter:
    """Computes expressions in one function's body. `known` holds those computed so far."""

    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(DOUBLE, lanes)
        self.known: dict[Expr, Value] = {}
        self._zero: Value = Vector(builder, ir.Constant(self.kind, None))
        self._all_lanes = self._zero == 0

    def _cell(self, cells: ir.Value, position: int) -> ir.Value:
        start = self.builder.bitcast(cells, self.kind.as_pointer())
        return self.builder.gep(start, [INTEGER(position)])

    def load(self, cells: ir.Value, position: int) -> Vector:
        """Read all lanes of a cell."""
        return Vector(self.builder, self.builder.load(self._cell(cells, position), align=8))

    def store(self, cells: ir.Value, first: int, roots: Iterable[Expr]) -> None:
        """Compute the roots into consecutive cells."""
        for position, root in enumerate(roots, first):
            self.builder.store(self.compute(root).value, self._cell(cells, position), align=8)

    def compute_sums(self, roots: Iterable[Expr]) -> None:
        """Run sums of one length in one loop, since a sum and its derivatives share most work."""
        sums = [expr for expr in in_order(roots, self.known) if expr.op == "sum"]
        for count in sorted({total.data for total in sums}):
            self._loop([total for total in sums if total.data == count])

    def _loop(self, sums: list[Expr]) -> None:
        """Compute each sum of term(index), over the indices 0 to count - 1, in that order.

        A single lane computes several terms at once, and adds them one by one to get the same bits.
        """
        terms, count = [total.args[0] for total in sums], sums[0].data
        self._hoist(terms)
        at_once = _TERMS_AT_ONCE if self.kind.count == 1 else 1
        inner = Emitter(self.builder, self.kind.count * at_once)
        inner.known = {expr: _repeated(value, at_once) for expr, value in self.known.items()}
        offsets = ir.Constant(inner.kind, [float(i % at_once) for i in range(inner.kind.count)])

        def body(first: Value, *totals: Value) -> list[Value]:
            index, added = _repeated(first, at_once) + offsets, []
            inner.known[symbol("index")] = index
            for total, term in zip(totals, terms, strict=True):
                values = select(index < count, inner.compute(term), 0.0)
                added.append(sum(_split(values, at_once), total))
            return [first < count - at_once, first + at_once, *added]

        results = repeat(body, self._all_lanes, *[self._zero] * (1 + len(sums)))[1:]
        self.known.update(zip(sums, results, strict=True))

    def _first_accepted(self, value: Expr, rejected: Expr) -> Value:
        """Compute a proposal again in each lane that has rejected it. NaN if all tries fail."""
        self._hoist([value, rejected])

        def body(index: Value, _: Value) -> list[Value]:
            inner = Emitter(self.builder, self.kind.count)
            inner.known = self.known | {symbol("index"): index}
            refused = ~(inner.compute(rejected) == 0)
            kept = select(refused, math.nan, inner.compute(value))
            return [refused & (index < MAX_TRIES), index + 1, kept]

        return repeat(body, self._all_lanes, self._zero, self._zero)[1]

    def _hoist(self, roots: list[Expr]) -> None:
        """Compute before a loop what is the same in each of its rounds."""
        for expr in in_order(roots, self.known):
            if "index" not in expr.symbols:
                self.compute(expr)

    def compute(self, root: Expr) -> Vector:
        """Return an expression's value."""
        for loop in [expr for expr in in_order([root], self.known) if expr.op == "rejection"]:
            self.known[loop] = self._first_accepted(*loop.args)
        self.compute_sums([root])
        for expr in in_order([root], self.known):
            self.known[expr] = self._operation(expr, [self.known[arg] for arg in expr.args])
        return self.known[root]

    def _operation(self, expr: Expr, args: list[Value]) -> Value:
        match expr.op:
            case "constant":
                return self._zero.like(expr.data)
            case "polygamma":
                return elementary.polygamma(expr.data, *args)
            case "lookup":
                return args[0].lookup(repr(expr.data), expr.data.coefficients)
            case "draw":
                return SAMPLERS[expr.data](*args)
            case "add" if expr.args[1].op == "multiply" and not expr.args[1].time_invariant:
                left, right = map(self.compute, expr.args[1].args)
                return fma(left, right, args[0])
        return _RULES[expr.op](*args)
