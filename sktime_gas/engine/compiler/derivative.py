"""Exact derivatives of traced formulas, so that a family's author writes none."""

import math
from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.compiler.expression import ONE, ZERO, Expr, node, where

# The slope of each operation by its last argument x, from that and its result r.
_SLOPES: dict[str, Callable[[Value, Value], Value]] = {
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
_known: dict[tuple[bytes, str], Expr] = {}


def derivative(expr: Expr, name: str) -> Value:
    """Differentiate an expression by the symbol called `name`."""
    if name not in expr.symbols:
        return ZERO
    key = (expr.digest, name)
    if key not in _known:
        _known[key] = _apply_rule(expr, name)
    return _known[key]


def _apply_rule(expr: Value, name: str) -> Value:
    args = expr.args
    match expr.op:
        case "symbol":
            return ONE
        case "add":
            return derivative(args[0], name) + derivative(args[1], name)
        case "multiply" | "reciprocal":
            # Dividing by a factor only cancels it, so a factor of zero does no harm.
            powers = expr.factors[1].items()
            return sum((p * expr / f * derivative(f, name) for f, p in powers), ZERO)
        case "where":
            return where(args[0], derivative(args[1], name), derivative(args[2], name))
        case "sum":
            term = derivative(args[0], name)
            return ZERO if term is ZERO else node("sum", term, data=expr.data)
        case op if op in _SLOPES:
            return _SLOPES[op](args[-1], expr) * derivative(args[-1], name)
    return ZERO  # a comparison or a floor is flat wherever it has a slope
