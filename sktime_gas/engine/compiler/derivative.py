"""Exact derivatives of traced formulas, so that a family's author writes none."""

import math
from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.compiler.expression import ONE, ZERO, Expr, node, where

# The slope of each one-argument operation, from its argument x and its result r.
_SLOPES: dict[str, Callable[[Value, Value], Value]] = {
    "reciprocal": lambda x, r: -(r * r),
    "log": lambda x, r: 1 / x,
    "log1p": lambda x, r: 1 / (1 + x),
    "exp": lambda x, r: r,
    "expm1": lambda x, r: r + 1,
    "sqrt": lambda x, r: 0.5 / r,
    "abs": lambda x, r: np.sign(x),
    "sign": lambda x, r: ZERO,
    "floor": lambda x, r: ZERO,
    "tanh": lambda x, r: 1 - r * r,
    "arctan": lambda x, r: 1 / (1 + x * x),
    "sin": lambda x, r: np.cos(x),
    "cos": lambda x, r: -np.sin(x),
    "erfc": lambda x, r: -2 / math.sqrt(math.pi) * np.exp(-x * x),
    "gammaln": lambda x, r: node("polygamma", x, data=0),
    "polygamma": lambda x, r: node("polygamma", x, data=r.data + 1),
}
_known: dict[tuple[int, str], Expr] = {}


def derivative(expr: Expr, name: str) -> Value:
    """Differentiate an expression by the symbol called `name`."""
    if name not in expr.symbols:
        return ZERO
    key = (expr.serial, name)
    if key not in _known:
        _known[key] = _apply_rule(expr, name)
    return _known[key]


def _apply_rule(expr: Value, name: str) -> Value:
    args = expr.args
    match expr.op:
        case "symbol":
            return ONE
        case "link":
            return node("link", data=(expr.data[0], expr.data[1] + 1))
        case "add":
            return derivative(args[0], name) + derivative(args[1], name)
        case "multiply":
            return derivative(args[0], name) * args[1] + args[0] * derivative(args[1], name)
        case "where":
            return where(args[0], derivative(args[1], name), derivative(args[2], name))
        case "sum":
            return node("sum", derivative(args[0], name), data=expr.data)
        case "log_bessel":
            order, x = args
            ratio = np.exp(node("log_bessel", order + 1, x) - expr)
            return (order / x + ratio - 1) * derivative(x, name)
        case op if op in _SLOPES:
            return _SLOPES[op](args[0], expr) * derivative(args[0], name)
    return ZERO  # a comparison is flat wherever it has a slope
