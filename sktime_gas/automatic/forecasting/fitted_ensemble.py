"""One series with the models that the search chose for it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktime_gas.automatic.forecasting.ensemble import Ensemble, Member
from sktime_gas.automatic.forecasting.monitor import Monitored
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.forecasting.unknown_regressors import continued
from sktime_gas.engine.arrays import Array, ChunkedArray, Mask
from sktime_gas.engine.forecasting.fitted import Fitted, check_overflow
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.messages import RowError, warn
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.workspace import MOST_WIDE_CELLS


@dataclass(frozen=True, eq=False)
class FittedEnsemble(Fitted):
    """A history and its ensemble. Each member filters the series as its transform shows it."""

    ensemble: Ensemble

    @property
    def model(self) -> Model:
        """The model with the largest weight."""
        return self.ensemble.members[0].fit.model

    @property
    def description(self) -> str:
        return ""  # its many models have no one name

    def continued(self, further: Array) -> tuple[Array, Array]:
        """Return all of X and further rows without gaps, and the unknown shares of its variance."""
        X, persistence = (
            np.vstack([self.data.between(0, self.end)[:, 1:], further]),
            self.ensemble.persistence,
        )
        if persistence is None or not np.isnan(X).any():
            return super().filled(X), np.zeros(X.shape)
        return continued(X, self.fill_values, persistence)

    def filled(self, X: Array) -> Array:
        """Fill the gaps in rows of X that follow the origin."""
        return self.continued(X)[0][self.end :] if np.isnan(X).any() else X

    def arrays(self, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        values = self.data.between(start, stop := self.end if stop is None else stop)
        if not np.isnan(values[:, 1:]).any():
            return values[:, 0], values[:, 1:]
        return values[:, 0], self.continued(self.data.between(self.end, stop)[:, 1:])[0][start:stop]

    def design(self, transform: Transform, first: int, further: Array) -> Array:
        """Return a transform's regressors from row `first`, and on through further rows of X."""
        X = np.vstack([self.arrays(max(first - transform.effects.memory, 0))[1], further])
        rows = np.arange(first, self.end + len(further))
        return transform.design(RowTimes(rows, self.timeline), X)

    @cached_property
    def monitored(self) -> Monitored:
        """The rows up to the origin as the monitor leaves them, and one more that is missing."""
        y, monitor = np.append(self.arrays()[0], np.nan), self.ensemble.monitor
        y[: self.ensemble.launch] = np.nan
        if monitor is None:
            return Monitored.as_it_is(y)
        first = min(monitor.first_row, self.end)
        effect = self.design(monitor.transform, first, self.arrays(0, 0)[1])[:, 0]
        return monitor.run(y, np.r_[np.full(first, np.nan), effect, 0.0])

    def inputs(self, member: Member, first: int, future: Array) -> tuple[Array, Array]:
        """Return a member's target and design from row `first`, and on through future rows of X.

        A model of counts takes the shifts in level as an offset. The others see y without them.
        """
        rows = np.minimum(np.arange(first, self.end + len(future)), self.end)
        cleaned, shifts, adjusted = (values[rows] for values in self.monitored[:3])
        design = self.design(member.transform, first, future)
        if member.counts and shifts.any():
            design = design + shifts[:, None]
        return member.transform.target(cleaned if member.counts else adjusted, first), design

    def tapes(self, members: Iterable[int], start: int, X: Array) -> Iterator[tuple[int, Array]]:
        """Yield each member's padded tape from `start`, and on through these future rows of X."""
        groups: dict[tuple[Transform, bool, bool], list[int]] = {}
        for i in members:
            member = self.ensemble.members[i]
            known = start == self.end and member.fit.model in self.last_states
            groups.setdefault((member.transform, member.counts, known), []).append(i)
        for (*_, known), group in groups.items():
            first, models = start * known, [self.ensemble.members[i].fit.model for i in group]
            target, design = self.inputs(self.ensemble.members[group[0]], first, X)
            rows = slice(start - first, None)
            together = None if known else _side_by_side(models, target, design, rows)
            for lane, (i, model) in enumerate(zip(group, models, strict=True)):
                if together is None:
                    before = self.last_states[model] if known else None
                    tape = model.filter(target, design, first, before)[rows]
                else:
                    tape = together[lane]
                self._remember(model, tape[self.end - start :])
                yield i, tape

    def tape(self, future: Array | None = None) -> Array:
        X = self.arrays(0, 0)[1] if future is None else future
        [(_, tape)] = self.tapes([0], 0, X)
        return tape[self.model.recursion.plan.pad :]

    @cached_property
    def _filters(self) -> dict[int, FittedFilter]:
        return {}

    def filter_of(self, i: int) -> FittedFilter:
        """Return one member as a model of its own, whose y and X are its transform's."""
        if i not in self._filters:
            member = self.ensemble.members[i]
            whole = self if self.end >= self.n_estimated else replace(self, end=self.n_estimated)
            target, design = whole.inputs(member, 0, self.arrays(0, 0)[1])
            data = ChunkedArray(np.column_stack([target, design]))
            names, no_gaps = member.fit.model.spec.regressors, np.zeros(design.shape[1])
            rows = self.end, self.n_estimated, self.seed, self.timeline
            self._filters[i] = member.filter_class(names, data, no_gaps, *rows, member.fit)
        return self._filters[i]

    @cached_property
    def range(self) -> tuple[float, float]:
        """The least and the largest of y, with the rows that have come since the estimation."""
        newer = self.data.between(self.n_estimated, max(self.end, self.n_estimated))[:, 0]
        low, high = self.extent[:, 0]
        return np.fmin.reduce(newer, initial=low), np.fmax.reduce(newer, initial=high)

    @cached_property
    def largest_so_far(self) -> Array:
        """The largest of y before each row, up to the first that is to be forecast."""
        return np.fmax.accumulate(np.r_[-np.inf, self.monitored.cleaned[:-1]])

    def regressor_memory(self) -> tuple[Mask, float]:
        memory = max(member.transform.effects.memory for member in self.ensemble.members)
        return np.ones(len(self.regressors), dtype=bool), memory

    def _with_specs(self, change: Callable[[Spec], Spec]) -> Self:
        members, last_states = self.ensemble.members, dict[Model, Array]()
        specs = {spec: change(spec) for spec in {member.fit.model.spec for member in members}}
        if all(new is old for old, new in specs.items()):
            return self
        fits = (self._respecified(m.fit, specs[m.fit.model.spec], last_states) for m in members)
        members = tuple(m._replace(fit=fit) for m, fit in zip(members, fits, strict=True))
        ensemble = self.ensemble._replace(members=members)
        return replace(self, ensemble=ensemble, last_states=last_states)

    def _filtered(self, data: ChunkedArray, y: Array, X: Array) -> Self:
        """Also drop the members that cannot take the new rows, and lift limits that those break."""
        moved = replace(self, data=data, end=self.end + len(y), last_states={})
        errors = dict[int, RowError]()
        for i, member in enumerate(self.ensemble.members):
            before, model = self.last_states.get(member.fit.model), member.fit.model
            first = 0 if before is None else self.end
            try:
                target, design = moved.inputs(member, first, X[:0])
                check_support(model.spec.family, target, first)
                tape = model.filter(target, design, first, before)
            except RowError as error:
                errors[i] = error
                continue
            if member.weight:
                check_overflow(tape[len(tape) - len(y) :])
            moved._remember(model, tape[len(target) :])
        ensemble = self._without(errors) if errors else self.ensemble
        ensemble = ensemble.relaxed_for(y, self.largest_so_far[-1] if ensemble.never_falls else 0)
        return moved if ensemble is self.ensemble else replace(moved, ensemble=ensemble)

    def _without(self, errors: dict[int, RowError]) -> Ensemble:
        ensemble = self.ensemble.without(set(errors))
        if not ensemble.members:
            raise RowError(
                "None of the chosen models can take the value of y at row {row}. Check that row, "
                "or choose again with update_params=True.",
                next(iter(errors.values())).row,
            )
        if any(self.ensemble.members[i].weight for i in errors):
            warn("Some of the combined models cannot take the new values, and are dropped. Refit.")
        return ensemble


def _side_by_side(models: list[Model], y: Array, X: Array, rows: slice) -> Array | None:
    """Filter models as lanes, unless that gains nothing or one of them breaks down."""
    fit_in_lanes = len(y) * models[0].recursion.plan.width <= MOST_WIDE_CELLS
    if len(models) < 3 or len({model.spec for model in models}) > 1 or not fit_in_lanes:
        return None
    logliks, tapes = models[0].filter_variants(np.array([m.coef for m in models]), y, X, rows)
    return tapes if np.isfinite(logliks).all() else None
