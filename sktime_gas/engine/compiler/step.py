"""Generates a family's step: one row's log-density, scaled score and their derivatives.

Links, scaling and the choice of time-varying parameters are read from the workspace, so one
compiled step serves them all. The derivatives written are the score (k values), then for each
shock its slope by each of the k parameters, all on the link scale.
"""

import functools
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.compiler import workspace as ws
from sktime_gas.engine.compiler.cache import address_of
from sktime_gas.engine.compiler.derivative import derivative
from sktime_gas.engine.compiler.emitter import Emitter
from sktime_gas.engine.compiler.expression import ZERO, in_order, node, symbol, wrap
from sktime_gas.engine.compiler.pointers import LINK, STEP
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.traits import scale_index
from sktime_gas.engine.links import Link

_LEVERAGE_CAP = 10.0


class CompiledStep(NamedTuple):
    """A step's address and the size of the workspace that it needs."""

    address: int
    workspace_size: int


class Formulas:
    """A family's formulas on the link scale."""

    def __init__(self, family: Distribution) -> None:
        k = len(family.parameters)
        self.names = [f"f{i}" for i in range(k)]
        self.params: list[Value] = [node("link", data=(i, 0)) for i in range(k)]
        y = symbol("y")
        self.logpdf = wrap(family.logpdf(y, *self.params))
        self.score = self.slopes(self.logpdf)
        self.information: list[list[Value]] | None = None
        if (lower := family.information(*self.params)) is not None:
            if len(lower) != k or any(len(row) <= i for i, row in enumerate(lower)):
                raise ValueError(
                    f"{family.name}.information must return {k} rows, each reaching the diagonal."
                )
            rate: list[Value] = [node("link", data=(i, 1)) for i in range(k)]
            self.information = [
                [wrap(lower[i][j]) * rate[i] * rate[j] for j in range(i + 1)] for i in range(k)
            ]
        self.leverage: dict[int, Value] = {}
        if (i := scale_index(family)) is not None:
            # Linear in the standardised error but for outliers, and in the units of a score.
            z = family.deviation(y, *self.params) / np.sqrt(self.params[i])
            log_scale_slope = derivative(np.log(self.params[i]), self.names[i]) / 2
            self.leverage[i] = -z / np.sqrt(1 + (z / _LEVERAGE_CAP) ** 2) * log_scale_slope

    def slopes(self, expr: Value) -> list[Value]:
        """Differentiate by every parameter."""
        return [derivative(expr, name) for name in self.names]

    def orthogonal(self, block: tuple[int, ...]) -> bool:
        """Whether this block of the information is diagonal whatever the parameters."""
        rows = self.information
        return rows is None or all(rows[i][j] is ZERO for i in block for j in block if j < i)


formulas_of = functools.cache(Formulas)


class _StepWriter:
    """Writes a step, in full for likelihoods or with only the shocks for simulation."""

    def __init__(self, family: Distribution, full: bool) -> None:
        self.formulas, self.full, self.k = formulas_of(family), full, len(family.parameters)
        self.slots = ws.matrix_slots(self.k)
        self.out = out = Emitter("y, f, shocks, slopes, w", self.slots[-1])
        self._write_links(family)
        out.line("if y != y: return 0.0")
        # The next row waits only for the shocks, so they come before the log-density.
        usual = [i for i, p in enumerate(family.parameters) if p.role != "shape"]
        out.values(*(self.formulas.score[i] for i in usual if full))
        out.line(f"power = w[{ws.POWER}]")
        for i in range(self.k):
            with out.block(f"if w[{ws.SETTINGS + ws.RECORD * i + ws.IN_BLOCK}] != 0.0"):
                self._write_shock(i)
        result, *score = out.values(self.formulas.logpdf, *self.formulas.score) if full else ["0.0"]
        self._store("slopes", "0", score)
        out.line(f"return {result}")

    def _store(self, array: str, start: object, names: list[str]) -> None:
        for j, name in enumerate(names):
            self.out.line(f"{array}[{start} + {j}] = {name}")

    def _with_slopes(self, expr: Value) -> list[str]:
        return self.out.values(expr, *(self.formulas.slopes(expr) if self.full else []))

    def _write_links(self, family: Distribution) -> None:
        out, formulas = self.out, self.formulas
        used = {e.serial for e in in_order([formulas.logpdf] if self.full else formulas.score)}
        for i, parameter in enumerate(family.parameters):
            record, log = ws.SETTINGS + ws.RECORD * i, np.log(formulas.params[i])
            out.line(f"f{i} = f[{i}]")
            with out.block(f"if f{i} != w[{record + ws.LAST_F}]"):
                out.line(f"value = unlink(f{i}, pointer(w, {record}), {log.serial in used})")
                lower, upper = max(parameter.lower, -ws.LARGEST), min(parameter.upper, ws.LARGEST)
                out.line(f"valid = (value > {lower}) & (value < {upper})")
                out.line(f"w[{record + ws.LAST_F}] = f{i} if valid else nan")
                out.line("if not valid: return nan")
            for order in range(3):
                out.bind(node("link", data=(i, order)), f"w[{record + ws.VALUE + order}]")
            if log.serial in used:
                out.bind(log, f"w[{record + ws.LOG_VALUE}]")

    def _write_shock(self, i: int) -> None:
        out, k, information = self.out, self.k, self.formulas.information
        score = self._with_slopes(self.formulas.score[i])
        # Scaling multiplies by `scale`, whose logarithm has the slopes -drift.
        out.line("scale = 1.0")
        for j in range(len(score) - 1):
            out.line(f"drift{j} = 0.0")
        if information is not None:
            with out.block("if power != 0.0"):
                own, *own_slopes = self._with_slopes(information[i][i])
                out.line(f"inverse = 1.0 / {own} if {own} > 0.0 else nan")
                out.line("scale = inverse if power == 1.0 else math.sqrt(inverse)")
                for j, name in enumerate(own_slopes):
                    out.line(f"drift{j} = power * inverse * {name}")
                if not self.formulas.orthogonal(tuple(range(k))):
                    with out.block(f"if w[{ws.MATRIX}] != 0.0"):
                        self._write_matrix_row(i, score, information[i])
        self._write_scaled(ws.SETTINGS + ws.RECORD * i + ws.CHANNEL, self.formulas.score[i])
        if i in self.formulas.leverage:
            self._write_scaled(ws.LEVERAGE_CHANNEL, self.formulas.leverage[i])

    def _write_matrix_row(self, i: int, score: list[str], information: list[Value]) -> None:
        k, (score_at, hessian_at, information_at, slopes_at, *_) = self.k, self.slots
        self._store("w", score_at + i, score[:1])
        self._store("w", hessian_at + i * k, score[1:])
        for j, entry in enumerate(information):
            names = self._with_slopes(entry)
            self._store("w", information_at + i * k + j, names[:1])
            self._store("w", slopes_at + (i * k + j) * k, names[1:])

    def _write_scaled(self, channel_slot: int, expr: Value) -> None:
        with self.out.block(f"if w[{channel_slot}] >= 0.0"):
            raw, *slopes = self._with_slopes(expr)
            self.out.line(f"channel = int(w[{channel_slot}])")
            self.out.line(f"shock = {raw} * scale")
            self.out.line("shocks[channel] = shock")
            scaled = [f"{name} * scale - shock * drift{j}" for j, name in enumerate(slopes)]
            self._store("slopes", f"(channel + 1) * {self.k}", scaled)


@functools.cache
def compile_step(family: Distribution, full: bool) -> CompiledStep:
    """Compile or load a family's step; without `full` it gives only the shocks."""
    out = _StepWriter(family, full).out
    return CompiledStep(address_of(out.source, STEP), out.free_slot)


@functools.cache
def compile_link(link: Link) -> int:
    """Compile or load a user's link, and return its address."""
    value = wrap(link.inverse(symbol("f")))
    slope = derivative(value, "f")
    out = Emitter("f, out")
    for j, name in enumerate(out.compute(value, slope, derivative(slope, "f"))):
        out.line(f"out[{j}] = {name}")
    out.line("return out[0]")
    return address_of(out.source, LINK)
