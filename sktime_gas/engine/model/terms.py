"""Writes a model's equations as the table of terms that the kernels run."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.limiter import MARGINS, USUAL
from sktime_gas.engine.jit.plan import SPAN, TERM, Plan
from sktime_gas.engine.jit.step import ONES, PARAMS, Step
from sktime_gas.engine.model.specification import Season, Spec, coefficients_of
from sktime_gas.engine.model.steps import limits_of, step_of
from sktime_gas.engine.model.timeline import clock_time

_FOREVER = 2**62
_SHARE_OF_LAST = 0.02
_SIZE_GAIN = 0.1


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
    """A model's plan, with the meaning of its tape's columns.

    The columns are: ones, the log-density and y; the parameters and the limiter's inputs, which the
    step reads; the shocks, any leverage and any corrections, which it writes; the regressors; and
    the states of the components.

    Terms refer to the *extended* coefficients: the model's own, a 1, each parameter's long-run
    mean, and each parameter's loading.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec, self.coefficients, k = spec, coefficients_of(spec), len(spec.links)
        self._one = len(self.coefficients)  # the extended coefficient that is always 1
        self.n_extended, self.limits = self._one + 1 + 2 * k, limits_of(spec)
        inputs, corrected = (self.limits.inputs, self.limits.corrected) if self.limits else ([], [])
        self._inputs = {name: PARAMS + k + j for j, name in enumerate(inputs)}
        self.params = slice(PARAMS, PARAMS + k)
        self.shocks = slice(first := PARAMS + k + len(inputs), first + len(spec.varying))
        self._shock = {i: first + c for c, i in enumerate(spec.varying)}
        levered = bool(spec.leverage)
        self._correction = {i: c for c, i in enumerate(corrected, self.shocks.stop + levered)}
        channels = len(spec.varying) + levered + len(corrected)
        self._width = first + channels + len(spec.regressors)
        self.regressors = slice(first + channels, self._width)
        # By parameter and name, the columns that add up to each component.
        self.components: list[dict[str, list[int]]] = [{} for _ in range(k)]
        self.states: dict[int, tuple[int, float]] = {}  # column: its parameter, its relative size
        self._jumps: list[tuple[int, int, Equations]] = []  # rows whose equations differ
        self._own: dict[int, int] = {}
        self._opening: Equations = {}
        self._later: Equations = {}
        self._seeds: list[Term] = []
        for i in spec.varying:
            if spec.equations[i].trend:
                self._add_trend(i)
        for j, season in enumerate(spec.seasons):
            self._add_season(j, season)
        self._add_limiter_inputs()
        self._opening.update(self._later)
        for i in spec.unknown:
            self._add_parameter(i)
        for i, column in spec.known.items():
            given = [Term(self.regressors.start + column, self._one)]
            self._opening[PARAMS + i] = self._later[PARAMS + i] = given
        self.plan = self._assemble(first - PARAMS, channels)

    def _new_state(self, owner: int, size: float = 1.0) -> int:
        self.states[self._width] = (owner, size)
        self._width += 1
        return self._width - 1

    def _own_state(self, i: int) -> int:
        """Return the column of a parameter's autoregression, apart from what is added to it."""
        if i not in self._own:
            self._own[i] = self._new_state(i)
        return self._own[i]

    def _coef(self, kind: str, owner: int) -> list[int]:
        return self.coefficients.of(kind, owner)

    def _add_trend(self, i: int) -> None:
        """Add the states of a trend.

        With its parameter's shock s, and its correction c if it has one::

            level[t] = level[t - 1] + slope[t - 1] + kappa_level * s[t - 1] + c[t - 1]
            slope[t] = damping * slope[t - 1] + kappa_slope * s[t - 1]
        """
        level, shock = self._new_state(i), self._shock[i]
        self.components[i]["level"] = [level]
        [kappa] = self._coef("kappa_level", i)
        self._later[level] = [Term(level, self._one, 1), Term(shock, kappa, 1)]
        if i in self._correction:
            self._later[level].append(Term(self._correction[i], self._one, 1))
        self._seeds.append(Term(level, self._coef("level0", i)[0], 1))
        if self.spec.equations[i].trend != "level":
            slope = self._new_state(i)
            self.components[i]["slope"] = [slope]
            self._later[level].insert(1, Term(slope, self._one, 1))
            [damping] = self._coef("damping", i) or [self._one]
            [kappa] = self._coef("kappa_slope", i)
            self._later[slope] = [Term(slope, damping, 1), Term(shock, kappa, 1)]
            self._seeds.append(Term(slope, self._coef("slope0", i)[0], 1))

    def _add_season(self, j: int, season: Season) -> None:
        """Add the states x of a season of period m, which its parameter's shock s drives.

        With g that parameter's own autoregression, and R the rotation by 2 pi harmonic / m::

            x[t] = x[t - m] + kappa * s[t - m]                          for dummies
            x[t] = damping * x[t - m] + kappa * (s[t - m] + g[t - m])   if it is autoregressive
            x[t] = R (x[t - 1] + (share * kappa * s[t - 1], 0))         for each harmonic's pair

        The share is the harmonic's number of states over m, so that with all harmonics kappa means
        what it means for dummies. Where the clock skips places, the lag or the angle changes to
        match.
        """
        i, clock = season.owner, season.clock
        shock, name = self._shock[i], self.spec.names[i]
        kappa = self.coefficients.position[f"kappa_{season.name}[{name}]"]
        initial = [c for c in self._coef("season0", i) if self.coefficients.all[c].detail == j]
        columns = self.components[i][season.name] = []

        def repeated(state: int, lag: int) -> Equations:
            if not season.autoregressive:
                return {state: [Term(state, self._one, lag), Term(shock, kappa, lag)]}
            damping = self.coefficients.position[f"damping_{season.name}[{name}]"]
            deviation = [Term(shock, kappa, lag), Term(self._own_state(i), kappa, lag)]
            return {state: [Term(state, damping, lag), *deviation]}

        def turned(waves: list[int], angle: float) -> Equations:
            rotation = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
            share = len(waves) / season.period
            return {
                state: [
                    *(Term(w, self._one, 1, r) for w, r in zip(waves, row, strict=False)),
                    Term(shock, kappa, 1, share * row[0]),
                ]
                for state, row in zip(waves, rotation, strict=False)
            }

        if not season.harmonics:
            m, state = int(season.period), self._new_state(i)
            columns.append(state)
            self._later |= repeated(state, m)
            for position, c in enumerate(initial):
                self._seeds += [Term(state, c, m - position), Term(state, c, 1, -1.0)]
            self._jumps += [(a, b, repeated(state, lag)) for a, b, lag in _unusual_lags(season)]
        unseeded = iter(initial)
        for harmonic in season.harmonics:
            waves = [self._new_state(i, 1 / len(initial)) for _ in season.waves(harmonic)]
            columns.append(waves[0])
            angle = 2 * math.pi * harmonic / season.period
            self._later |= turned(waves, angle)
            self._seeds += [Term(state, next(unseeded), 1) for state in waves]
            self._jumps += [(row, row + 1, turned(waves, (1 + by) * angle)) for row, by in clock]

    def _add_limiter_inputs(self) -> None:
        for (kind, i), column in self._inputs.items():
            if kind in MARGINS:
                self._later[column] = self._margin(i, MARGINS.index(kind))
            elif kind == USUAL:
                size = Term(self.regressors.start + self.spec.known[i], self._one, 1, _SIZE_GAIN)
                self._later[column] = [Term(column, self._one, 1, 1 - _SIZE_GAIN), size]
            elif kind == "loading":
                self._later[column] = [Term(ONES, self._one + 1 + len(self.spec.links) + i)]
            else:
                self._later[column] = [Term(ONES, self._one, factor=0.0)]
                flag = {column: [Term(ONES, self._one)]}
                self._jumps += [(row, row + 1, flag) for row in self.spec.restarts]

    def _margin(self, i: int, side: int) -> list[Term]:
        """Return how near a parameter may come to an end e of its range before it is held.

            margin[t] = (omega - (1 - sum of B) e) / 2 + 0.02 (held[t - 1] - e)

        A GARCH variance is never below omega, and the first part is half of that floor, measured
        from the end. It is left out with regressors or components. The second serves models with no
        floor.
        """
        assert self.limits is not None
        spec, end = self.spec, dict(self.limits.ranges)[i][:2][side]
        last = [PARAMS + i, self._correction[i]]
        terms = [Term(column, self._one, 1, _SHARE_OF_LAST) for column in last]
        from_end = [Term(ONES, self._one, 0, -_SHARE_OF_LAST * end)]
        if i not in spec.exog_params and i not in spec.with_components:
            terms += [Term(ONES, c, 0, 0.5) for c in self._coef("omega", i)]
            from_end += [Term(ONES, c, 0, end / 2) for c in self._coef("B", i)]
            from_end.append(Term(ONES, self._one, 0, -end / 2))
        return terms + from_end * (abs(end) > 1e-200)  # most ranges end at 0

    def _add_parameter(self, i: int) -> None:
        """Add the equations of a parameter f, with its shock s and its correction c, if it has one.

            g[t] = omega + sum of B_j (g + c)[t - j] + sum of A_j s[t - j] + the leverage terms
            f[t] = g[t] + beta X[t] + the components

        Joint regressors enter g instead. Where nothing is added to g, it shares the column of f.
        Under a trend, the level takes the place of omega, and takes c. In the opening rows g is its
        start, unless initial values give f.
        """
        spec, table, f = self.spec, self.coefficients.all, PARAMS + i
        equation = spec.equations[i]
        varying = equation.largest_lag > 0
        exog = [Term(self.regressors.start + table[c].detail, c) for c in self._coef("beta", i)]
        inside, outside = (exog, []) if spec.joint or not varying else ([], exog)
        parts = (columns for name, columns in self.components[i].items() if name != "slope")
        outside += [Term(column, self._one) for columns in parts for column in columns]
        if i in spec.varying:
            self.states[f] = (i, 1.0)
        g = self._own_state(i) if outside and varying else f
        own = [Term(ONES, c) for c in self._coef("omega", i)] + inside
        own += [Term(g, c, table[c].detail) for c in self._coef("B", i)]
        own += [Term(self._shock[i], c, table[c].detail) for c in self._coef("A", i)]
        if i in self._correction and not equation.trend:
            own += [Term(self._correction[i], c, table[c].detail) for c in self._coef("B", i)]
        own += [Term(self.shocks.stop, c, table[c].detail) for c in self._coef("leverage", i)]

        def equations(terms: list[Term]) -> Equations:
            return {f: terms + outside} if g == f else {g: terms, f: [Term(g, self._one), *outside]}

        self._later |= equations(own)
        [start] = self._coef("start", i) or [self._one + 1 + i]
        if varying and spec.initialization in ("auto", "before"):
            earlier = max(equation.ar_lags, default=0) - spec.opening_rows
            self._seeds += [Term(g, start, lag) for lag in range(1, earlier + 1)]
            if spec.first_observed:
                self._jumps.append((0, spec.first_observed + 1, equations([Term(ONES, start)])))
        given = spec.initialization in ("seasonal", "given")
        if not (given or (spec.initialization == "static" and i in spec.varying)):
            self._opening |= equations([Term(ONES, start)] if varying else own)
        elif g != f:  # f is given, so g is what the other parts leave of it
            self._opening[g] = [Term(f, self._one), *(t._replace(factor=-1.0) for t in outside)]

    def _spans(self) -> list[tuple[int, int, Equations]]:
        """Return the opening rows, then the rest cut wherever the equations change."""
        opening = self.spec.opening_rows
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
        seeds = [(term, -1) for term in self._seeds]
        rows = [
            (t.source - t.lag * width, target, t.coef, t.source not in inputs, t.factor)
            for t, target in listed + seeds
        ]
        pad = max([1, *(term.lag for term, _ in listed + seeds)])
        return Plan(
            terms=np.array(rows[: len(listed)], TERM),
            seeds=np.array(rows[len(listed) :], TERM),
            spans=np.array(spans, SPAN),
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
        """Return the extended coefficients, along the first axis, as `expand` computes them.

        A long-run mean is omega / (1 - sum of B), or 0 under a unit root. A loading is
        sqrt(sum(a)^2 + sum(b^2)), where the a pass a shock on in the next row, and the b later.
        """
        extended = np.zeros((self.n_extended, *coef.shape[1:]))
        extended[: self._one], extended[self._one] = coef, 1.0
        for i, omega, lags in self._means:
            gap = 1.0 - sum(coef[c] for c in lags)
            extended[self._one + 1 + i] = coef[omega] * (gap != 0) / (gap + (gap == 0))
        for i, at_once, later in self._loadings:
            squares = sum(coef[c] for c in at_once) ** 2 + sum(coef[c] * coef[c] for c in later)
            extended[i - len(self.spec.links)] = np.sqrt(squares)
        return extended

    @cached_property
    def _loadings(self) -> list[tuple[int, list[int], list[int]]]:
        """List the damped parameters, with their loadings on the next row and on later ones."""
        loadings = []
        for i in self.limits.damped if self.limits else ():
            impacts = [c.impact * (c.owner == i) for c in self.coefficients.all]
            at_once, later = ([n for n, own in enumerate(impacts) if own == j] for j in (1, 2))
            loadings.append((i, at_once, later))
        return loadings

    @cached_property
    def _means(self) -> list[tuple[int, int, list[int]]]:
        """List the parameters that open at their long-run mean, with their omega and their B."""
        moving = (i for i in self.spec.varying if self.spec.equations[i].largest_lag)
        return [(i, c, self._coef("B", i)) for i in moving for c in self._coef("omega", i)]

    def step(self, lanes: int, drawing: bool = False) -> Step:
        """Compile or load the model's step."""
        return step_of(self.spec, self.limits, lanes, drawing)

    @property
    def parameter_columns(self) -> list[int]:
        """The columns of the parameters, then of any margins that hold them in range."""
        margins = (column for (kind, _), column in self._inputs.items() if kind in MARGINS)
        return [*range(self.params.start, self.params.stop), *margins]

    @property
    def loading_columns(self) -> list[int]:
        """The columns by which the step tells how far a shock will move its parameter."""
        return [column for (kind, _), column in self._inputs.items() if kind == "loading"]

    def held(self, i: int, cells: Sequence[Array]) -> Array:
        """Return a parameter as the family sees it, from the cells in `parameter_columns`."""
        if not self.limits or not (own := dict(self.limits.ranges).get(i)):
            return cells[i]
        columns = (self._inputs.get((margin, i), PARAMS) for margin in MARGINS)
        f, margins = cells[i], [cells[column - PARAMS] for column in columns]
        with np.errstate(all="ignore"):
            return f if own.is_clear(f, margins).all() else own.hold(f, margins)

    def linked(self, rows: Array) -> Array:
        """Return `held` for a tape's rows, with the parameters on the last axis."""
        if not self.limits:
            return rows[..., self.params]
        cells = [rows[..., c] for c in self.parameter_columns]
        return np.stack([self.held(i, cells) for i in range(len(self.spec.links))], axis=-1)

    def weights(self, coef: Array) -> Array:
        """Return the terms' weights (terms, variants), for `coef` (coefficients, variants)."""
        return self.plan.terms["factor"][:, None] * self.extend(coef)[self.plan.terms["coef"]]


recursion_of = lru_cache(maxsize=512)(Recursion)
