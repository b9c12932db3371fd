"""Writes traced formulas as vector instructions."""

from collections.abc import Callable, Iterable

from llvmlite import ir

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.special import bessel
from sktime_gas.engine.jit import elementary
from sktime_gas.engine.jit.expression import Expr, in_order
from sktime_gas.engine.jit.sampling import SAMPLERS, scramble
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER, Vector, fma, repeat, select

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


class Emitter:
    """Computes expressions in one function's body. `known` holds those computed so far."""

    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(DOUBLE, lanes)
        self.known: dict[Expr, Value] = {}
        self._zero = Vector(builder, ir.Constant(self.kind, None))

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
        terms = [total.args[0] for total in sums]
        inner = [expr for expr in in_order(terms, self.known) if "index" in expr.symbols]
        for expr in in_order(terms, self.known):
            if "index" not in expr.symbols:
                self.compute(expr)

        def body(index: Value, *totals: Value) -> list[Value]:
            self.known.update((expr, index) for expr in inner if expr.op == "symbol")
            added = [total + self.compute(term) for total, term in zip(totals, terms, strict=True)]
            return [index < sums[0].data - 1, index + 1, *added]

        results = repeat(body, self._zero == 0, *[self._zero] * (1 + len(sums)))[1:]
        for expr in inner:
            self.known.pop(expr, None)
        self.known.update(zip(sums, results, strict=True))

    def compute(self, root: Expr) -> Vector:
        """Return an expression's value."""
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
            case "draw":
                return SAMPLERS[expr.data](*args)
            case "add" if expr.args[1].op == "multiply" and not expr.args[1].time_invariant:
                left, right = map(self.compute, expr.args[1].args)
                return fma(left, right, args[0])
        return _RULES[expr.op](*args)
