"""Symbols that record what a NumPy formula does to them."""

import itertools
import math
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value

_serials = itertools.count()
_interned: dict[tuple[Any, ...], "Expr"] = {}


class Expr:
    """One operation of a formula. Equal subexpressions are one object, so they run once."""

    __slots__ = ("args", "data", "digest", "op", "serial", "symbols")

    def __init__(self, op: str, args: tuple["Expr", ...], data: Any) -> None:
        self.op, self.args, self.data, self.serial = op, args, data, next(_serials)
        # Unlike the serial, this orders operands alike in every process.
        self.digest: int = zlib.crc32(repr((op, data, [arg.digest for arg in args])).encode())
        symbols = frozenset().union(*(arg.symbols for arg in args))
        if op == "symbol":
            symbols = frozenset([data])
        elif op == "link":
            symbols = frozenset([f"f{data[0]}"])
        elif op == "sum":
            symbols -= {"index"}
        self.symbols: frozenset[str] = symbols

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Value, **_: Any) -> "Expr":
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            raise TypeError(
                f"{ufunc.__name__} cannot be compiled. Write the formula with: "
                f"{', '.join(sorted(_UFUNCS))}, where, trigamma."
            )
        return _UFUNCS[ufunc.__name__](*map(wrap, args))

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> "Expr":
        if function is not np.where:
            raise TypeError(f"np.{function.__name__} cannot be compiled; np.where and ufuncs can.")
        return where(*map(wrap, args))

    def __bool__(self) -> bool:
        raise TypeError("A compiled formula cannot branch with `if`. Use np.where instead.")

    def __float__(self) -> float:
        raise TypeError("A compiled formula needs NumPy's functions (np.log), not math's.")

    def __neg__(self) -> "Expr":
        return multiply(wrap(-1), self)

    def __abs__(self) -> "Expr":
        return node("abs", self)


def node(op: str, *args: Expr, data: Any = None) -> Expr:
    """Return the one expression with this operation and these arguments."""
    key = (op, repr(data), *(arg.serial for arg in args))
    found = _interned.get(key)
    return found if found is not None else _interned.setdefault(key, Expr(op, args, data))


def symbol(name: str) -> Expr:
    """Return a named input."""
    return node("symbol", data=name)


def wrap(value: Value) -> Expr:
    """Return a number as a constant, and an expression as it is."""
    return value if isinstance(value, Expr) else node("constant", data=float(value) + 0.0)


ZERO, ONE = wrap(0), wrap(1)


def _factored(a: Expr) -> tuple[float, Expr]:
    """Split an expression into a constant factor and the rest."""
    if a.op == "constant":
        return a.data, ONE
    scaled = a.op == "multiply" and a.args[0].op == "constant"
    return (a.args[0].data, a.args[1]) if scaled else (1.0, a)


def _commuting(op: str, a: Expr, b: Expr) -> Expr:
    return node(op, a, b) if a.digest <= b.digest else node(op, b, a)


def add(a: Expr, b: Expr) -> Expr:
    """Return a + b, simplified."""
    (p, x), (q, z) = _factored(a), _factored(b)
    if x is z:
        return multiply(wrap(p + q), x)
    if p == q != 1.0 and x is not ONE and z is not ONE:
        return multiply(wrap(p), add(x, z))
    return b if a is ZERO else a if b is ZERO else _commuting("add", a, b)


def multiply(a: Expr, b: Expr) -> Expr:
    """Return a * b, simplified, with all constant factors gathered in front."""
    (p, x), (q, z) = _factored(a), _factored(b)
    rest = z if x is ONE else x if z is ONE else _commuting("multiply", x, z)
    if p * q == 0 or rest is ONE:
        return wrap(p * q)
    return rest if p * q == 1 else node("multiply", wrap(p * q), rest)


def reciprocal(a: Expr) -> Expr:
    """Return 1 / a. Products are split, so that all formulas share one division per factor."""
    if a.op == "constant":
        return wrap(1 / a.data)
    if a.op == "multiply":
        return multiply(*map(reciprocal, a.args))
    return a.args[0] if a.op == "reciprocal" else node("reciprocal", a)


def where(condition: Expr, a: Expr, b: Expr) -> Expr:
    """Return a where the condition holds, else b."""
    return a if a is b else node("where", condition, a, b)


def _log(a: Expr) -> Value:
    if a.op == "multiply" and a.args[0].op == "constant" and a.args[0].data > 0:
        return _log(a.args[0]) + _log(a.args[1])
    return wrap(math.log(a.data)) if a.op == "constant" else node("log", a)


def _power(a: Value, b: Value) -> Value:
    if b.op == "constant" and b.data == 0.5:
        return node("sqrt", a)
    if b.op != "constant" or not b.data.is_integer():
        return node("exp", b * _log(a))
    if b.data < 0:
        return reciprocal(_power(a, -b))
    return ONE if b is ZERO else _power(a, b - 1) * a


def _plain(op: str) -> Callable[..., Expr]:
    return lambda *args: node(op, *args)


_UFUNCS: dict[str, Callable[..., Expr]] = {
    **{
        name: _plain(name)
        for name in [
            "exp",
            "expm1",
            "log1p",
            "sqrt",
            "sign",
            "floor",
            "tanh",
            "arctan",
            "sin",
            "cos",
            "erfc",
            "gammaln",
        ]
    },
    **{name: _plain(name) for name in ("less", "less_equal", "equal", "not_equal")},
    "add": add,
    "subtract": lambda a, b: add(a, -b),
    "multiply": multiply,
    "divide": lambda a, b: multiply(a, reciprocal(b)),
    "negative": lambda a: -a,
    "absolute": _plain("abs"),
    "power": _power,
    "square": lambda a: a * a,
    "log": _log,
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "maximum": lambda a, b: where(a < b, b, a),
    "minimum": lambda a, b: where(a < b, a, b),
    "logaddexp": lambda a, b: where(a < b, b, a) + np.log1p(np.exp(where(a < b, a - b, b - a))),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "logit": lambda a: _log(a) - np.log1p(-a),
    "ndtr": lambda a: 0.5 * special.erfc(-a / math.sqrt(2)),
    "psi": lambda a: node("polygamma", a, data=0),
    "betaln": lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
}


def _define_operators() -> None:
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    order = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others = {"pow": "power", "eq": "equal", "ne": "not_equal"}
    for dunder, name in (arithmetic | order | others).items():
        rule = _UFUNCS[name]
        setattr(Expr, f"__{dunder}__", lambda a, b, rule=rule: rule(a, wrap(b)))
        if dunder in arithmetic or dunder == "pow":
            setattr(Expr, f"__r{dunder}__", lambda a, b, rule=rule: rule(wrap(b), a))


_define_operators()


def in_order(roots: Iterable[Expr], known: Iterable[int] = ()) -> list[Expr]:
    """List what the roots need, arguments first, stopping at the serials in `known`."""
    seen, ordered = set(known), []

    def visit(expr: Expr) -> None:
        if expr.serial not in seen:
            seen.add(expr.serial)
            for arg in expr.args:
                visit(arg)
            ordered.append(expr)

    for root in roots:
        visit(root)
    return ordered
