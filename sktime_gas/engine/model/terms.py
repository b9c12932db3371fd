"""Writes a model's equations as the table of terms that the kernels run."""

import itertools
import math
from bisect import bisect_left
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.plan import COEF, FIELDS, Plan
from sktime_gas.engine.jit.step import ONES, PARAMS
from sktime_gas.engine.model.specification import Season, Spec, coefficients_of
from sktime_gas.engine.model.timeline import clock_time

_FOREVER = 2**62


class Term(NamedTuple):
    """``factor * coefficient * source[t - lag]``."""

    source: int
    coef: int
    lag: int = 0
    factor: float = 1.0


Equations = dict[int, list[Term]]  # by target column, in the order in which they are computed


def _unusual_lags(season: Season) -> list[tuple[int, int, int]]:
    """List the runs of rows whose place last occurred not one period before, with that lag."""
    if not season.clock:
        return []
    m = int(season.period)
    places = clock_time(season.clock, np.arange(-m, season.clock[-1][0] + m + 1)) % m
    order, lags = np.argsort(places, kind="stable"), np.empty(len(places), dtype=np.int64)
    lags[order[1:]] = np.diff(order)
    lags = lags[m:]
    edges = np.flatnonzero(np.diff(lags, prepend=m, append=m)).tolist()
    return [(a, b, int(lags[a])) for a, b in itertools.pairwise(edges) if lags[a] != m]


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
        self._jumps: list[tuple[int, int, Equations]] = []  # rows whose seasons differ
        self._own: dict[int, int] = {}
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

    def _own_state(self, i: int) -> int:
        """Return the column of a parameter's autoregression, apart from what is added to it."""
        if i not in self._own:
            self._own[i] = self._new_state(i)
        return self._own[i]

    def _coef(self, kind: str, owner: int | None = None) -> list[int]:
        return self.coefficients.of(kind, self.spec.primary if owner is None else owner)

    def _add_trend(self) -> None:
        primary = self.spec.primary
        level, shock = self._new_state(primary), self._shock[primary]
        self.components["level"] = [level]
        self._later[level] = [
            Term(level, self._one, 1),
            Term(shock, self._coef("kappa_level")[0], 1),
        ]
        self._seeds.append(Term(level, self._coef("level0")[0], 1))
        if self.spec.trend != "level":
            slope = self._new_state(primary)
            self.components["slope"] = [slope]
            self._later[level].insert(1, Term(slope, self._one, 1))
            damping = (self._coef("damping") or [self._one])[0]
            self._later[slope] = [
                Term(slope, damping, 1),
                Term(shock, self._coef("kappa_slope")[0], 1),
            ]
            self._seeds.append(Term(slope, self._coef("slope0")[0], 1))

    def _add_season(self, j: int, season: Season) -> None:
        primary, kappa = self.spec.primary, self._coef("kappa_season")[j]
        shock, clock, name = self._shock[primary], season.clock, self.spec.family.names[primary]
        initial = [c for c in self._coef("season0") if self.coefficients.all[c].detail == j]
        columns = self.components[season.name] = []

        def repeated(state: int, lag: int) -> Equations:
            if not season.autoregressive:
                return {state: [Term(state, self._one, lag), Term(shock, kappa, lag)]}
            damping = self.coefficients.position[f"damping_{season.name}[{name}]"]
            deviation = [Term(shock, kappa, lag), Term(self._own_state(primary), kappa, lag)]
            return {state: [Term(state, damping, lag), *deviation]}

        def turned(waves: list[int], angle: float) -> Equations:
            rotation = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
            # With all harmonics this share makes kappa mean what it means for dummies.
            share = len(waves) / season.period
            return {
                state: [
                    *(Term(w, self._one, 1, r) for w, r in zip(waves, row, strict=False)),
                    Term(shock, kappa, 1, share * row[0]),
                ]
                for state, row in zip(waves, rotation, strict=False)
            }

        if not season.harmonics:
            m, state = int(season.period), self._new_state(primary)
            columns.append(state)
            self._later |= repeated(state, m)
            for position, c in enumerate(initial):
                self._seeds += [Term(state, c, m - position), Term(state, c, 1, -1.0)]
            self._jumps += [(a, b, repeated(state, lag)) for a, b, lag in _unusual_lags(season)]
        unseeded = iter(initial)
        for harmonic in season.harmonics:
            waves = [self._new_state(primary, 1 / len(initial)) for _ in season.waves(harmonic)]
            columns.append(waves[0])
            angle = 2 * math.pi * harmonic / season.period
            self._later |= turned(waves, angle)
            self._seeds += [Term(state, next(unseeded), 1) for state in waves]
            self._jumps += [(row, row + 1, turned(waves, (1 + by) * angle)) for row, by in clock]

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
        if i == spec.primary:
            parts = (columns for name, columns in self.components.items() if name != "slope")
            outside += [Term(column, self._one) for columns in parts for column in columns]
        if i in self._offsets:
            outside.append(Term(self._offsets[i], self._one))
        if i in spec.varying:
            self.states[f] = (i, 1.0)
        g = self._own_state(i) if outside and varying else f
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

    def _spans(self) -> list[tuple[int, int, Equations]]:
        """Return the opening rows, then the rest cut wherever the equations change."""
        opening = self.spec.largest_lag
        changes: dict[int, Equations] = {}
        edges = sorted({opening, _FOREVER, *(max(e, opening) for j in self._jumps for e in j[:2])})
        for start, stop, equations in self._jumps:
            for edge in edges[bisect_left(edges, start) : bisect_left(edges, stop)]:
                changes.setdefault(edge, {}).update(equations)
        later = [(a, b, self._later | changes.get(a, {})) for a, b in itertools.pairwise(edges)]
        return [(0, opening, self._opening), *later]

    def _assemble(self, k: int, channels: int) -> Plan:
        width, spans = self._width, []
        inputs = {ONES, *range(self.regressors.start, self.regressors.stop)}
        listed: list[tuple[Term, int]] = []  # each term, and the target if it ends a sum
        ranges: dict[tuple[tuple[Term, int], ...], tuple[int, int]] = {}
        for start, stop, equations in self._spans():
            own = tuple(
                (term, target if position == len(terms) else -1)
                for target, terms in equations.items()
                for position, term in enumerate(terms, 1)
            )
            if own not in ranges:
                ranges[own] = len(listed), len(listed) + len(own)
                listed += own
            spans.append((start, stop, *ranges[own]))
        self._lags = {(term.source, term.lag) for term, _ in listed}
        n_terms, listed = len(listed), listed + [(term, -1) for term in self._seeds]
        rows = [
            (t.source - t.lag * width, end, t.coef, t.source not in inputs) for t, end in listed
        ]
        pad = max([1, *(term.lag for term, _ in listed)])
        return Plan(
            terms=np.array(rows, dtype=np.int64).reshape(-1, FIELDS),
            factors=np.array([term.factor for term, _ in listed], dtype=float),
            spans=np.array(spans, dtype=np.int64),
            n_terms=n_terms,
            width=width,
            pad=pad,
            k=k,
            channels=channels,
            ring=1 << ((pad + 1) * width - 1).bit_length(),
        )

    @cached_property
    def carried(self) -> IntArray:
        """The cells of the padding that later rows read."""
        depth = np.zeros(self.plan.width, dtype=np.int64)
        for source, lag in self._lags:
            depth[source] = max(depth[source], lag)
        return np.flatnonzero(np.arange(self.plan.pad, 0, -1)[:, None] <= depth)

    def extend(self, coef: Array) -> Array:
        """Append a 1 and each parameter's omega / (1 - sum of B), along the first axis."""
        extended = np.zeros((len(coef) + 1 + self.plan.k, *coef.shape[1:]))
        extended[: self._one], extended[self._one] = coef, 1.0
        for i, omega, lags in self._means:
            gap = 1.0 - sum(coef[c] for c in lags)
            extended[self._one + 1 + i] = coef[omega] * (gap != 0) / (gap + (gap == 0))
        return extended

    @cached_property
    def _means(self) -> list[tuple[int, int, list[int]]]:
        """List the parameters that open at their long-run mean, with their omega and their B."""
        moving = self.spec.varying if self.spec.largest_lag else ()
        return [(i, c, self._coef("B", i)) for i in moving for c in self._coef("omega", i)]

    def weights(self, coef: Array) -> Array:
        """Return each term's weight, for coefficients in columns."""
        plan = self.plan
        used = plan.terms[: plan.n_terms, COEF]
        return plan.factors[: plan.n_terms, None] * self.extend(coef)[used]


recursion_of = lru_cache(maxsize=512)(Recursion)
