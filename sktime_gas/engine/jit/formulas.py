"""One row's equations for a family under its links: the log-density, the shocks and a draw."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.base import (
    Distribution,
    Irregular,
    has_location,
    in_range,
    may_be_zero,
    scale_index,
    support_of,
)
from sktime_gas.engine.jit.expression import (
    ONE,
    ZERO,
    Expr,
    derivative,
    in_order,
    symbol,
    where,
    wrap,
)
from sktime_gas.engine.jit.sampling import TracedGenerator
from sktime_gas.engine.links import Link, MovingBeta, natural_parameters

LARGEST = 1e308  # a comparison with infinity itself compiles to slower code
HAS_Y = symbol("y") == symbol("y")  # false where y is NaN
LIVE = symbol("ones")  # false past the end of a lane's series
_LEVERAGE_CAP = 10.0


class StepSignature(NamedTuple):
    """The part of a model that its compiled step depends on. Lags and components do not count."""

    moving: tuple[int, ...]  # the parameters that differ from row to row
    varying: tuple[int, ...]  # those that have a shock
    block: tuple[int, ...]  # those whose information scales the score
    scaling: float
    diagonal: bool
    leverage: bool | str
    known: tuple[int, ...]  # those that are read from X
    moving_betas: tuple[MovingBeta, ...]


class Formulas:
    """What a family and its links return when given symbols. Nothing else of them is compiled."""

    def __init__(
        self, family: Distribution, links: tuple[Link, ...], signature: StepSignature
    ) -> None:
        self.signature, k, y = signature, len(links), symbol("y")
        self.names = [f"f{i}" if i in signature.moving else f"steady_f{i}" for i in range(k)]
        for i in signature.known:
            self.names[i] = f"known{i}"
        f = [symbol(name) for name in self.names]
        self.params = [*map(wrap, natural_parameters(links, signature.moving_betas, f))]
        params = self.params[: len(family.parameters)]
        self.valid = wrap(family.allows(*params)) if isinstance(family, Irregular) else ONE
        self._informative = ONE
        for value, p in zip(params, family.parameters, strict=True):
            self.valid &= in_range(family, p, value, LARGEST)
            if may_be_zero(family, p):
                self._informative &= value > 0
        self.logpdf = self.scored = wrap(family.logpdf(y, *params))
        if isinstance(family, Irregular):
            self.scored = wrap(family.scored_logpdf(y, *params))
        self.information: list[list[Value]] = []
        if signature.scaling and signature.block:
            self.information = self._information(family, params)
        self._scale = scale_index(family) if signature.leverage else None
        self._error: Value = wrap(family.deviation(y, *params)) if has_location(family) else None
        levels = (i for i, p in enumerate(family.parameters) if p.role == "level")
        self.levels = [i for i in levels if i in signature.varying]
        self._location_information = None
        if self._error is not None and (rows := family.information(*params)):
            self._location_information = wrap(rows[0][0])
        self.draw = _traced_draw(family, params)

    def _information(self, family: Distribution, params: list[Value]) -> list[list[Value]]:
        """Return the lower triangle for all the parameters.

        That of a moving coefficient would be its owner's times the squared regressor, so a small
        regressor would make a huge shock. It takes its owner's alone, and no cross terms.
        """
        rows, n = family.information(*params), sum(p.role != "known" for p in family.parameters)
        if rows is None or len(rows) != n or any(len(r) <= i for i, r in enumerate(rows)):
            raise ValueError(
                f"{family.name}.information must return {n} rows, each reaching the diagonal."
            )
        triangle = [
            [wrap(rows[i][j]) if i < n else ZERO for j in range(i + 1)]
            for i in range(len(self.names))
        ]
        for owner, i, _ in self.signature.moving_betas:
            slope = derivative(params[owner], self.names[owner])
            triangle[i][i] = triangle[owner][owner] * slope * slope
        return triangle

    @property
    def has_series(self) -> bool:
        """Whether some formula is a sum of many terms."""
        return any(e.op == "sum" for e in in_order([self.logpdf, *chain(*self.information)]))

    @property
    def identity(self) -> str:
        """Text that differs whenever the compiled step would."""
        roots = [self.valid, self.logpdf, self.draw, self._error, self._location_information]
        roots += [self.scored, self._informative, *self.params, *chain(*self.information)]
        digests = [None if root is None else root.digest for root in roots]
        return repr((tuple(self.signature), self._scale, self.levels, digests))

    def slopes(self, expr: Expr) -> list[Value]:
        """Differentiate by every parameter, on its link scale."""
        return [derivative(expr, name) for name in self.names]

    def shocks(self) -> tuple[list[Value], Value]:
        """Return the scaled scores and any leverage term, and whether the scaling exists.

        The score is the log-density's gradient by the parameters f on the link scale. The leverage
        term is -z / sqrt(1 + (z / 10)^2) * d log(scale) / df, scaled like a score, for the
        standardized error z. But for outliers it is linear in z, as in EGARCH (Nelson 1991,
        Econometrica 59, 347-370). That of Harvey and Sucarrat (2014) is
        sign(-z) * (score + d log(scale) / df). A row with no trials or exposure has no shocks.
        """
        signature, score = self.signature, self.slopes(self.scored)
        scaled, exists = self._scaled({i: score[i] for i in signature.block})
        shocks = [scaled[i] for i in signature.varying]
        if (i := self._scale) is not None:
            z = self._error / np.sqrt(self.params[i])
            log_scale_slope = derivative(np.log(self.params[i]), self.names[i]) / 2
            raw = -z / np.sqrt(1 + (z / _LEVERAGE_CAP) ** 2) * log_scale_slope
            if signature.leverage == "sign":
                raw = -np.sign(z) * (score[i] + log_scale_slope)
            shocks.append(self._scaled({i: raw})[0][i])
        informative = self._informative
        return [where(informative, s, 0) for s in shocks], where(informative, exists, 1)

    def borrowed_shock(self, i: int) -> Value:
        """Return what the other parameters' scores add to this one's scaled score.

        They enter through the information's off-diagonal entries. The result is multiplied by the
        root of this parameter's own information, which puts a step in standard errors of one row.
        """
        score = self.slopes(self.scored)
        others = {j: ZERO if j == i else score[j] for j in self.signature.block}
        if (borrowed := self._scaled(others)[0][i]) is ZERO:
            return ZERO
        slope = derivative(self.params[i], self.names[i])
        return borrowed * slope * np.sqrt(self.information[i][i])

    def shocks_after_a_gap(self) -> list[Value]:
        """Return the shocks of the row after a long gap, whose error says where the level went.

        Each level takes its own scaled score over the number of levels, and other shocks are 0. A
        location's score becomes information * (y - mu), since a heavy tail would discount the
        error.
        """
        score = self.slopes(self.scored)
        if self._location_information is not None:
            slope = derivative(self.params[0], self.names[0])
            score[0] = self._location_information * self._error * slope
        shocks = [
            self._scaled({i: score[i]})[0][i] / len(self.levels) if i in self.levels else ZERO
            for i in self.signature.varying
        ]
        return shocks + [ZERO] * bool(self.signature.leverage)

    def _scaled(self, score: dict[int, Value]) -> tuple[dict[int, Value], Value]:
        """Return the scaled scores by parameter, and whether the information is positive definite.

        The information on the link scale is I = J F J, where F is the family's and the diagonal J
        has the slopes of the inverse links. Cholesky's method writes it as U U', with U upper
        triangular. For the score g, scaling 0.5 gives inv(U) g, and scaling 1 gives inv(U') inv(U)
        g = inv(I) g.
        """
        if not self.information:
            return score, ONE
        block, exists = list(score), ONE
        jacobian = {i: derivative(self.params[i], self.names[i]) for i in block}
        U: dict[tuple[int, int], Value] = {}
        for j in reversed(block):
            for i in reversed([i for i in block if i <= j]):
                kept = i == j or not self.signature.diagonal
                rest = self.information[j][i] * jacobian[i] * jacobian[j] * kept
                rest -= sum(U[i, c] * U[j, c] for c in block if c > j)
                U[i, j] = np.sqrt(rest) if i == j else rest / U[j, j]
                exists &= rest > 0 if i == j else ONE
        s: dict[int, Value] = {}
        for i in reversed(block):
            s[i] = (score[i] - sum(U[i, j] * s[j] for j in block if j > i)) / U[i, i]
        for j in block if self.signature.scaling == 1 else ():
            s[j] = (s[j] - sum(U[i, j] * s[i] for i in block if i < j)) / U[j, j]
        return s, exists


def _traced_draw(family: Distribution, params: list[Value]) -> Value:
    """Return a draw, or None if `sample` must run in NumPy, where any true error will show."""
    generator: Value = TracedGenerator()
    try:
        y = wrap(family.sample(generator, generator, *params))
    except Exception:
        return None
    if "row" not in y.symbols:
        return None
    support = support_of(family)
    if not support.closed and support.lower > -math.inf:  # rounding may reach an open end
        y = np.maximum(y, support.lower + 1e-300)
        y = np.minimum(y, math.nextafter(support.upper, 0)) if support.upper < math.inf else y
    return y
