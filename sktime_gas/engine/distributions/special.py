"""Functions that NumPy and SciPy lack as ufuncs, for arrays and traced symbols alike."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.compiler import scalar_math
from sktime_gas.engine.compiler.expression import Expr, node, symbol, wrap


def trigamma(x: Value) -> Value:
    """Return the second derivative of the log-gamma function, in a form that compiles.

    Use it in `Distribution.information` in place of ``scipy.special.polygamma(1, x)``.

    Parameters
    ----------
    x : float or ndarray
        Positive values.

    Returns
    -------
    float or ndarray
    """
    return node("polygamma", x, data=1) if isinstance(x, Expr) else special.zeta(2, x)


def log_bessel(order: Value, x: Value) -> Value:
    """Return log(I(x)) - x for the modified Bessel function I of a whole order."""
    if isinstance(order, Expr) or isinstance(x, Expr):
        return node("log_bessel", wrap(order), wrap(x))
    order, x = np.broadcast_arrays(order, x)
    scaled = special.ive(order, x)
    lost = ~(scaled > 1e-280)  # SciPy underflows in the far tail
    result = np.asarray(np.log(np.where(lost, 1.0, scaled)))
    exact = scalar_math.log_bessel.py_func
    result[lost] = [exact(*pair) for pair in zip(order[lost], x[lost], strict=True)]
    return result


def series(term: Callable[..., Value], count: int, *params: Value) -> Value:
    """Return the sum of ``term(index, *params)`` over the indices 0 to count - 1."""
    if any(isinstance(value, Expr) for value in params):
        return node("sum", term(symbol("index"), *params), data=count)
    columns = (np.asarray(value, dtype=float)[..., None] for value in params)
    return term(np.arange(count), *columns).sum(axis=-1)
