"""Writes traced formulas as straight-line Python for Numba."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from sktime_gas.engine.compiler.expression import Expr, in_order

_HEADER = """\
import math
from math import inf, nan
from sktime_gas.engine.compiler.pointers import pointer
from sktime_gas.engine.compiler.scalar_math import digamma, log_bessel, polygamma
from sktime_gas.engine.compiler.workspace import unlink
"""
_CHEAP = {
    "add": "{} + {}",
    "multiply": "{} * {}",
    "abs": "abs({})",
    "sign": "1.0 * ({0} > 0.0) - 1.0 * ({0} < 0.0)",
    "where": "{1} if {0} else {2}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
}
_COSTLY = {
    **{
        op: f"math.{op}({{}})"
        for op in ["exp", "expm1", "log", "log1p", "sqrt", "tanh", "sin", "cos", "erfc"]
    },
    "reciprocal": "1.0 / {}",
    "floor": "{} // 1.0",
    "arctan": "math.atan({})",
    "gammaln": "math.lgamma({})",
    "log_bessel": "log_bessel({}, {})",
    "polygamma": "polygamma({data}.0, {})",
    "sum": "",
}


class Emitter:
    """Collects the lines of one function, and knows which values are in scope at each."""

    def __init__(self, arguments: str, first_free_slot: int = 0) -> None:
        self.free_slot = first_free_slot
        self._lines = [_HEADER, f"def entry({arguments}):"]
        self._depth = 1
        self._names: dict[int, str] = {}
        self._counter = itertools.count()

    @property
    def source(self) -> str:
        """The module written so far."""
        return "\n".join(self._lines) + "\n"

    def line(self, text: str) -> None:
        """Add one statement."""
        self._lines.append("    " * self._depth + text)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """Open an indented block, whose values are out of scope after it."""
        self.line(f"{header}:")
        outer = dict(self._names)
        self._depth += 1
        yield
        self._depth -= 1
        self._names = outer

    def bind(self, expr: Expr, code: str) -> None:
        """Compute `expr` by this code."""
        name = self._names[expr.serial] = f"v{next(self._counter)}"
        self.line(f"{name} = {code}")

    def values(self, *roots: Expr) -> list[str]:
        """Compute the roots and return their names.

        Costly terms that depend on the parameters alone are kept in the workspace `w`, and
        computed again only when one of those has changed. That makes constant parameters free.
        """
        groups: dict[frozenset[str], list[Expr]] = {}
        for expr in in_order(roots, self._names):
            if expr.op in _COSTLY and expr.symbols and not expr.symbols & {"y", "index"}:
                groups.setdefault(expr.symbols, []).append(expr)
        for symbols in sorted(groups, key=len):
            self._remember(sorted(symbols), groups[symbols])
        return self.compute(*roots)

    def _remember(self, symbols: list[str], terms: list[Expr]) -> None:
        slots = [f"w[{self.free_slot + i}]" for i in range(len(symbols) + len(terms))]
        self.free_slot += len(slots)
        changed = (f"({name} != {slot})" for name, slot in zip(symbols, slots, strict=False))
        with self.block(f"if {' | '.join(changed)}"):
            for slot, name in zip(slots, symbols + self.compute(*terms), strict=True):
                self.line(f"{slot} = {name}")
        for term, slot in zip(terms, slots[len(symbols) :], strict=True):
            self.bind(term, slot)

    def compute(self, *roots: Expr) -> list[str]:
        """Compute the roots afresh and return their names."""
        needed = in_order(roots, self._names)
        for expr in needed:
            if expr.serial in self._names or "index" in expr.symbols:
                continue
            if expr.op == "sum":
                self._loop([e for e in needed if e.op == "sum" and e.data == expr.data])
            else:
                self._operation(expr)
        return [self._names[root.serial] for root in roots]

    def _operation(self, expr: Expr) -> None:
        if expr.op in ("constant", "symbol"):
            self._names[expr.serial] = f"({expr.data})"
            return
        template = _CHEAP.get(expr.op) or _COSTLY[expr.op]
        if expr.op == "polygamma" and expr.data == 0:
            template = "digamma({})"
        self.bind(
            expr, template.format(*(self._names[a.serial] for a in expr.args), data=expr.data)
        )

    def _loop(self, sums: list[Expr]) -> None:
        """Run sums of one length in one loop, since a sum and its derivatives share most work."""
        terms = [total.args[0] for total in sums]
        self.compute(*(e for e in in_order(terms, self._names) if "index" not in e.symbols))
        for total in sums:
            self.bind(total, "0.0")
        with self.block(f"for count in range({sums[0].data})"):
            self.line("index = float(count)")
            for expr in in_order(terms, self._names):
                self._operation(expr)
            for total, term in zip(sums, terms, strict=True):
                self.line(f"{self._names[total.serial]} += {self._names[term.serial]}")
