"""Symbols that record what a NumPy formula does to them, and its exact derivatives."""

import hashlib
import math
from collections.abc import Callable, Container, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.special import Symbolic

Powers = dict["Expr", int]
_interned: dict[bytes, "Expr"] = {}
_LOOPS = ("sum", "rejection")  # the operations that count the symbol "index" up


class Expr(Symbolic, NDArrayOperatorsMixin):
    """One operation of a formula. Equal subexpressions are one object, so they run once.

    `factors` is the pair (c, {x: p}) for which the expression equals c * prod(x^p). Factors are
    multiplied in the order of their `rank`, time-invariant and shallow ones first, so that a row
    waits for as few as possible.
    """

    __hash__ = object.__hash__  # since == builds an expression

    def __init__(self, op: str, args: tuple["Expr", ...], data: Any, digest: bytes) -> None:
        self.op, self.args, self.data, self.digest = op, args, data, digest
        symbols = frozenset([data] if op == "symbol" else ()).union(*(a.symbols for a in args))
        self.symbols: frozenset[str] = symbols - {"index"} if op in _LOOPS else symbols
        self.time_invariant = all(name.startswith("steady") for name in self.symbols)
        depth: int = 1 + max((arg.rank[1] for arg in args), default=0)
        self.rank: tuple[bool, int, bytes] = (not self.time_invariant, depth, digest)
        self.factors: tuple[float, Powers] = (data, {}) if op == "constant" else (1.0, {self: 1})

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
        return where(*args)

    def __bool__(self) -> bool:
        raise TypeError("A compiled formula cannot branch with `if`. Use np.where instead.")

    def __float__(self) -> float:
        raise TypeError("A compiled formula needs NumPy's functions (np.log), not math's.")

    def record(self, function: str, *arguments: Value) -> "Expr":
        if function == "series":
            term, count, *params = arguments
            return node("sum", term(symbol("index"), *params), data=count)
        if function == "lookup":
            return node("lookup", self, data=arguments[0])
        if function == "trigamma":
            return node("polygamma", self, data=1)
        return node(function, *map(wrap, arguments))


def node(op: str, *args: Expr, data: Any = None) -> Value:
    """Return the one expression with this operation and these arguments."""
    text = b"".join([f"{op} {data!r}".encode(), *(arg.digest for arg in args)])
    digest = hashlib.blake2b(text, digest_size=16).digest()  # alike in every process
    found = _interned.get(digest)
    return _interned.setdefault(digest, Expr(op, args, data, digest)) if found is None else found


def symbol(name: str) -> Value:
    """Return an input. One whose name starts with "steady" is the same in every row.

    One that starts with "known" is data, by which nothing is differentiated.
    Names are hashed, and hashes order the arithmetic, so a new name changes the rounding.
    """
    return node("symbol", data=name)


def wrap(value: Value) -> Value:
    """Return a number as a constant, and an expression as it is."""
    return value if isinstance(value, Expr) else node("constant", data=float(value) + 0.0)


ZERO, ONE = wrap(0), wrap(1)


def _product(constant: float, *groups: Powers) -> Expr:
    """Return constant * prod(x^p), over the factors x and powers p of all the groups.

    The powers of one factor add up, so that it may cancel, and sqrt(x)^2 becomes x. Each factor
    costs one division at most.
    """
    powers: Powers = {}
    pending = [pair for group in groups for pair in group.items()]
    while pending:
        factor, power = pending.pop()
        powers[factor] = powers.get(factor, 0) + power
        if factor.op == "sqrt" and (pairs := int(powers[factor] / 2)):
            powers[factor] -= 2 * pairs
            constant *= factor.args[0].factors[0] ** pairs
            pending += [(inner, p * pairs) for inner, p in factor.args[0].factors[1].items()]
    result, so_far = wrap(constant), {}
    for factor in sorted(powers if constant else (), key=lambda factor: factor.rank):
        sign = 1 if powers[factor] > 0 else -1
        for count in range(1, abs(powers[factor]) + 1):
            so_far[factor] = sign * count
            next_ = factor if sign > 0 else node("reciprocal", factor)
            result = next_ if result is ONE else node("multiply", result, next_)
            result.factors = (constant, dict(so_far))
    return result


def multiply(a: Expr, b: Expr) -> Expr:
    """Return a * b, simplified."""
    return _product(a.factors[0] * b.factors[0], a.factors[1], b.factors[1])


def reciprocal(a: Expr) -> Expr:
    """Return 1 / a, simplified."""
    constant, powers = a.factors
    return _product(1 / constant if constant else math.inf, {f: -p for f, p in powers.items()})


def add(a: Expr, b: Expr) -> Expr:
    """Return a + b, simplified."""
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if a.factors[1] == b.factors[1]:
        return _product(a.factors[0] + b.factors[0], a.factors[1])
    return node("add", a, b) if a.rank < b.rank else node("add", b, a)


def where(condition: Value, a: Value, b: Value) -> Value:
    """Return a where the condition holds, else b. A condition is 1 or 0."""
    condition, a, b = map(wrap, (condition, a, b))
    if condition.op == "constant":
        return a if condition.data else b
    return a if a is b else node("where", condition, a, b)


def _log(a: Expr) -> Value:
    """Simplify log(c * exp(f)^p * rest) to log(c) + p f + log(rest), as under a log link."""
    constant, powers = a.factors
    if not constant > 0:
        return node("log", a)
    rest = _product(1.0, {f: p for f, p in powers.items() if f.op != "exp"})
    exponents = (p * wrap(f.args[0]) for f, p in powers.items() if f.op == "exp")
    known = sum(exponents, wrap(math.log(constant)))
    return known if rest is ONE else known + node("log", rest)


def _power(a: Value, b: Value) -> Value:
    """Return a^b: as a root, as a product if b is a small whole number, or as exp(b log a)."""
    if b.op == "constant" and b.data == 0.5:
        return node("sqrt", a)
    if b.op != "constant" or not b.data.is_integer() or abs(b.data) > 64:
        return node("exp", b * _log(a))
    if b.data < 0:
        return reciprocal(_power(a, -b))
    return ONE if b is ZERO else _power(a, b - 1) * a


_PLAIN = "exp expm1 log1p sqrt floor tanh arctan sin cos erfc gammaln less less_equal equal"
_UFUNCS: dict[str, Callable[..., Expr]] = {
    **{name: partial(node, name) for name in _PLAIN.split()},
    "add": add,
    "subtract": lambda a, b: add(a, -b),
    "multiply": multiply,
    "divide": lambda a, b: multiply(a, reciprocal(b)),
    "negative": lambda a: multiply(wrap(-1), a),
    "absolute": partial(node, "abs"),
    "sign": lambda a: (a > 0) - (a < 0),
    "power": _power,
    "square": lambda a: a * a,
    "log": _log,
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "not_equal": lambda a, b: where(a == b, 0, 1),
    "bitwise_and": lambda a, b: where(a, b, 0),
    "bitwise_or": lambda a, b: where(a, 1, b),
    "maximum": lambda a, b: where(a < b, b, a),
    "minimum": lambda a, b: where(b < a, b, a),
    "logaddexp": lambda a, b: where(a < b, b, a) + np.log1p(np.exp(where(a < b, a - b, b - a))),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "logit": lambda a: _log(a) - np.log1p(-a),
    "ndtr": lambda a: 0.5 * special.erfc(-a / math.sqrt(2)),
    "psi": lambda a: node("polygamma", a, data=0),
    "betaln": lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
}


def in_order(roots: Iterable[Expr], known: Container[Expr] = frozenset()) -> list[Expr]:
    """List what the roots need, arguments first, stopping at what is known."""
    ordered: dict[Expr, None] = {}

    def visit(expr: Expr) -> None:
        if expr not in ordered and expr not in known:
            for arg in expr.args:
                visit(arg)
            ordered[expr] = None

    for root in roots:
        visit(root)
    return list(ordered)


# The derivative of each operation by its last argument x, from that and its result r.
_DERIVATIVE_RULES: dict[str, Callable[[Value, Value], Value]] = {
    "log": lambda x, r: 1 / x,
    "log1p": lambda x, r: 1 / (1 + x),
    "exp": lambda x, r: r,
    "expm1": lambda x, r: r + 1,
    "sqrt": lambda x, r: 0.5 * r / x,
    "abs": lambda x, r: np.sign(x),
    "tanh": lambda x, r: 1 - r * r,
    "arctan": lambda x, r: 1 / (1 + x * x),
    "sin": lambda x, r: np.cos(x),
    "cos": lambda x, r: -np.sin(x),
    "erfc": lambda x, r: -2 / math.sqrt(math.pi) * np.exp(-x * x),
    "gammaln": lambda x, r: node("polygamma", x, data=0),
    "polygamma": lambda x, r: node("polygamma", x, data=r.data + 1),
    "log_bessel": lambda x, r: r.args[0] / x + node("bessel_ratio", *r.args) - 1,
    "bessel_ratio": lambda x, r: 1 - r * (r + (2 * r.args[0] + 1) / x),
}
_derivatives: dict[tuple[bytes, str], Expr] = {}


def derivative(expr: Expr, name: str) -> Value:
    """Differentiate an expression by the symbol called `name`."""
    if name not in expr.symbols or name.startswith("known"):
        return ZERO
    key = (expr.digest, name)
    if key not in _derivatives:
        _derivatives[key] = _apply_rule(expr, name)
    return _derivatives[key]


def _apply_rule(expr: Value, name: str) -> Value:
    """Apply the chain rule once.

    A product r = c * prod(x^p) has the derivative sum(p * r / x * dx). Dividing by a factor only
    cancels it, so a factor of zero does no harm.
    """
    args = expr.args
    match expr.op:
        case "symbol":
            return ONE
        case "add":
            return derivative(args[0], name) + derivative(args[1], name)
        case "multiply" | "reciprocal":
            powers = expr.factors[1].items()
            return sum((p * expr / f * derivative(f, name) for f, p in powers), ZERO)
        case "where":
            return where(args[0], derivative(args[1], name), derivative(args[2], name))
        case "sum":
            term = derivative(args[0], name)
            return ZERO if term is ZERO else node("sum", term, data=expr.data)
        case op if op in _DERIVATIVE_RULES:
            return _DERIVATIVE_RULES[op](args[-1], expr) * derivative(args[-1], name)
    return ZERO  # a comparison or a floor has the derivative 0 wherever it has one
