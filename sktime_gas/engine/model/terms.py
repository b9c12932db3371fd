"""Writes a model's equations as the table of terms that the kernels run."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.compiler import workspace as ws
from sktime_gas.engine.compiler.step import compile_link, compile_step, formulas_of
from sktime_gas.engine.kernels.plan import FIELDS, ONES, PARAMS, Plan
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.links import Identity, Link, Log, Logit
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Season, Spec


class Term(NamedTuple):
    """``factor * coefficient * source[t - lag]``."""

    source: int
    coef: int
    lag: int = 0
    factor: float = 1.0


Equations = dict[int, list[Term]]  # by target column, in the order in which they are computed


class Recursion:
    """A model's plan, with the meaning of its tape's columns."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.coefficients, k = spec, coefficients_of(spec), len(spec.links)
        self._one = len(self.coefficients)  # the extended coefficient that is always 1
        self._shock = {i: PARAMS + k + c for c, i in enumerate(spec.varying)}
        channels = len(spec.varying) + spec.leverage
        self._width = PARAMS + k + channels + len(spec.regressors)
        self.params = slice(PARAMS, PARAMS + k)
        self.regressors = slice(PARAMS + k + channels, self._width)
        self.components: dict[str, list[int]] = {}  # the columns that add up to each
        self.states: dict[int, tuple[int, float]] = {}  # column: its parameter, its relative size
        self._steps: dict[bool, tuple[int, Array]] = {}
        self._opening: Equations = {}
        self._later: Equations = {}
        self._seeds: list[Term] = []
        if spec.trend:
            self._add_trend()
        for j, season in enumerate(spec.seasons):
            self._add_season(j, season)
        self._offsets = {i: self._add_cycle(values) for i, values in spec.offsets}
        self._opening.update(self._later)
        for i in range(k):
            self._add_parameter(i)
        self.plan = self._assemble(k, channels)

    def _new_state(self, owner: int, size: float = 1.0) -> int:
        self.states[self._width] = (owner, size)
        self._width += 1
        return self._width - 1

    def _coef(self, kind: str, owner: int | None = None) -> list[int]:
        return self.coefficients.of(kind, self.spec.lead if owner is None else owner)

    def _add_trend(self) -> None:
        lead = self.spec.lead
        level, shock = self._new_state(lead), self._shock[lead]
        self.components["level"] = [level]
        self._later[level] = [
            Term(level, self._one, 1),
            Term(shock, self._coef("kappa_level")[0], 1),
        ]
        self._seeds.append(Term(level, self._coef("level0")[0], 1))
        if self.spec.trend != "level":
            slope = self._new_state(lead)
            self.components["slope"] = [slope]
            self._later[level].insert(1, Term(slope, self._one, 1))
            damping = (self._coef("damping") or [self._one])[0]
            self._later[slope] = [
                Term(slope, damping, 1),
                Term(shock, self._coef("kappa_slope")[0], 1),
            ]
            self._seeds.append(Term(slope, self._coef("slope0")[0], 1))

    def _add_season(self, j: int, season: Season) -> None:
        lead, kappa = self.spec.lead, self._coef("kappa_season")[j]
        shock = self._shock[lead]
        initial = [c for c in self._coef("season0") if self.coefficients.all[c].detail == j]
        columns = self.components[season.name] = []
        if not season.harmonics:
            m, state = int(season.period), self._new_state(lead)
            columns.append(state)
            self._later[state] = [Term(state, self._one, m), Term(shock, kappa, m)]
            for position, c in enumerate(initial):
                self._seeds += [Term(state, c, m - position), Term(state, c, 1, -1.0)]
        unseeded = iter(initial)
        for harmonic in season.harmonics:
            waves = [self._new_state(lead, 1 / len(initial)) for _ in season.waves(harmonic)]
            columns.append(waves[0])
            angle = 2 * math.pi * harmonic / season.period
            rotation = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
            # With all harmonics this share makes kappa mean what it means for dummies.
            share = len(waves) / season.period
            for state, row in zip(waves, rotation, strict=False):
                turned = [Term(w, self._one, 1, r) for w, r in zip(waves, row, strict=False)]
                self._later[state] = [*turned, Term(shock, kappa, 1, share * row[0])]
                self._seeds.append(Term(state, next(unseeded), 1))

    def _add_cycle(self, values: tuple[float, ...]) -> int:
        column, m = self._width, len(values)
        self._width += 1
        self._later[column] = [Term(column, self._one, m)]
        self._seeds += [Term(column, self._one, m - t, value) for t, value in enumerate(values)]
        return column

    def _add_parameter(self, i: int) -> None:
        spec, table, f = self.spec, self.coefficients.all, PARAMS + i
        varying = i in spec.varying and spec.largest_lag > 0
        exog = [Term(self.regressors.start + table[c].detail, c) for c in self._coef("beta", i)]
        inside, outside = (exog, []) if spec.joint or not varying else ([], exog)
        if i == spec.lead:
            parts = (columns for name, columns in self.components.items() if name != "slope")
            outside += [Term(column, self._one) for columns in parts for column in columns]
        if i in self._offsets:
            outside.append(Term(self._offsets[i], self._one))
        if i in spec.varying:
            self.states[f] = (i, 1.0)
        g = self._new_state(i) if outside and varying else f
        own = [Term(ONES, c) for c in self._coef("omega", i)] + inside
        own += [Term(g, c, table[c].detail) for c in self._coef("B", i)]
        own += [Term(self._shock[i], c, table[c].detail) for c in self._coef("A", i)]
        leverage = self.regressors.start - 1
        own += [Term(leverage, c, table[c].detail) for c in self._coef("leverage", i)]

        def equations(terms: list[Term]) -> Equations:
            return {f: terms + outside} if g == f else {g: terms, f: [Term(g, self._one), *outside]}

        self._later |= equations(own)
        if i not in self.preset:
            self._opening |= equations([Term(ONES, self._one + 1 + i)] if varying else own)
        elif g != f:  # f is given, so g is what the other parts leave of it
            self._opening[g] = [Term(f, self._one), *(t._replace(factor=-1.0) for t in outside)]

    @property
    def preset(self) -> tuple[int, ...]:
        """The parameters that the initial values set in the opening rows."""
        everything = tuple(range(len(self.spec.links)))
        chosen = {"unconditional": (), "static": self.spec.varying}
        return chosen.get(self.spec.initialization, everything)

    def _assemble(self, k: int, channels: int) -> Plan:
        width, rows, factors = self._width, [], []
        inputs = {ONES, *range(self.regressors.start, self.regressors.stop)}
        for equations in (self._opening, self._later):
            for target, terms in equations.items():
                for position, term in enumerate(terms, 1):
                    ends = target if position == len(terms) else -1
                    offset = term.source - term.lag * width
                    feedback = term.source not in inputs
                    rows.append((offset, ends, term.coef, term.source, term.lag, feedback))
                    factors.append(term.factor)
        pad = max([1, *(term.lag for terms in self._later.values() for term in terms)])
        seeds = [((pad - term.lag) * width + term.source, term.coef) for term in self._seeds]
        return Plan(
            terms=np.array(rows, dtype=np.int64).reshape(-1, FIELDS),
            factors=np.array(factors),
            seeds=np.array(seeds, dtype=np.int64).reshape(-1, 2),
            seed_factors=np.array([term.factor for term in self._seeds], dtype=float),
            opening_rows=self.spec.largest_lag,
            opening_terms=sum(map(len, self._opening.values())),
            width=width,
            pad=pad,
            k=k,
            channels=channels,
            ring=1 << ((pad + 1) * width - 1).bit_length(),
        )

    def extend(self, coef: Array) -> Array:
        """Append to the coefficients a 1 and each parameter's omega / (1 - sum of B)."""
        means = []
        for i in range(self.plan.k):
            gap = 1.0 - sum(coef[c] for c in self._coef("B", i))
            means.append(sum(coef[c] for c in self._coef("omega", i)) / gap if gap else 0.0)
        return np.concatenate([coef, [1.0], means])

    def new_tape(self, X: Array, initial: Array | None, first_row: int = 0) -> Array:
        """Return a tape for X's rows with its inputs filled in; `initial` is on the link scale."""
        plan = self.plan
        size = (plan.pad + len(X)) * plan.width
        check_limit("Rows times states", size, MAX_STORED_VALUES, "Use fewer rows or harmonics.")
        tape = np.zeros((plan.pad + len(X), plan.width))
        tape[:, ONES] = 1.0
        tape[plan.pad :, self.regressors] = X
        if initial is not None:
            given = initial[first_row : first_row + len(X)]
            tape[plan.pad : plan.pad + len(given), self.params] = given
        return tape

    def new_step(self, full: bool = True) -> tuple[int, Array]:
        """Return the address of the family's step, and a fresh workspace set up for this model."""
        if full not in self._steps:
            self._steps[full] = self._set_up_step(full)
        address, work = self._steps[full]
        return address, work.copy()

    def _set_up_step(self, full: bool) -> tuple[int, Array]:
        spec = self.spec
        step = compile_step(spec.family, full)
        work = np.full(step.workspace_size, np.nan)
        diagonal = spec.fisher == "diagonal" or formulas_of(spec.family).orthogonal(spec.block)
        work[ws.POWER], work[ws.MATRIX] = spec.scaling, bool(spec.scaling) and not diagonal
        work[ws.LEVERAGE_CHANNEL] = len(spec.varying) if spec.leverage else -1
        for i, link in enumerate(spec.links):
            channel = spec.varying.index(i) if i in spec.varying else -1
            record = ws.SETTINGS + ws.RECORD * i
            work[record : record + ws.LAST_F] = i in spec.block, channel, *_describe(link)
        return step.address, work


def _describe(link: Link) -> tuple[float, float, float]:
    if type(link) is Identity:
        return ws.IDENTITY, 0.0, 0.0
    if type(link) is Log:
        return ws.LOG, link.lower, 0.0
    if type(link) is Logit:
        return ws.LOGIT, link.lower, link.upper
    return ws.CUSTOM, compile_link(link), 0.0


recursion_of = lru_cache(maxsize=512)(Recursion)
