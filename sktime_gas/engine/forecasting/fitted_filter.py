"""One series with the models fitted to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sktime_gas.automatic.forecasting.ensemble import Ensemble, Member
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray, Mask
from sktime_gas.engine.estimation.inference import Covariance, Curvature
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.jit.step import LOG_DENSITY
from sktime_gas.engine.messages import RowError, warn
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.timeline import RowTimes, Timeline
from sktime_gas.engine.model.workspace import MOST_WIDE_CELLS

_COEFFICIENT_DRAWS = 400
_ROWS_TO_KEEP_STATES = 10  # for each row of padding; with fewer, the states would rival the data
# Independent random streams under one series' seed.
PATHS, COEFFICIENTS, IN_SAMPLE, RESIDUALS, BOOTSTRAP = range(5)
_OVERFLOW = (
    "A new value of y is so far out that its density cannot be computed. The filter passes over "
    "it, and the log-likelihood is -inf. Check the new rows, or estimate the coefficients again."
)


@dataclass(frozen=True, eq=False)
class FittedFilter:
    """A series and its models. It never changes, so a failed update cannot damage it."""

    ensemble: Ensemble
    regressors: tuple[str, ...]
    data: ChunkedArray  # y, then the regressors; NaN where missing
    fill_values: Array  # stands in for a missing regressor
    end: int  # forecasts use the rows before this one
    n_estimated: int  # and the coefficients were estimated on the rows before this one
    seed: tuple[int, ...]
    timeline: Timeline
    last_states: dict[int, Array] = field(default_factory=dict)  # members' last rows, once known

    @classmethod
    def before_estimation(
        cls,
        regressors: tuple[str, ...],
        data: ChunkedArray,
        end: int,
        seed: tuple[int, ...],
        timeline: Timeline,
    ) -> "FittedFilter":
        """Return a series that is to be estimated on its rows before `end`, with no models yet."""
        fill_values = _column_means(data.between(0, end)[:, 1:]) if regressors else np.empty(0)
        return cls(Ensemble(()), regressors, data, fill_values, end, end, seed, timeline)

    def with_models(self, models: Fit | Ensemble) -> "FittedFilter":
        """Return the series with what a fitter has estimated."""
        ensemble = Ensemble((Member(models),)) if isinstance(models, Fit) else models
        return replace(self, ensemble=ensemble, last_states={})

    def following(self, timeline: Timeline, stop: int) -> "FittedFilter":
        """Return the series on a longer timeline, with its seasons' places known up to `stop`."""
        start, stop = len(self.timeline), max(stop, len(timeline))
        specs = {member.fit.model.spec for member in self.ensemble.members if stop > start}
        moved = self._with_specs({spec: spec.extended(timeline, start, stop) for spec in specs})
        return moved if timeline is self.timeline else replace(moved, timeline=timeline)

    def _with_specs(self, specs: dict[Spec, Spec]) -> "FittedFilter":
        """Return the series whose models have these specs in place of their own."""
        if not (changed := {old: new for old, new in specs.items() if new is not old}):
            return self
        members, last_states = list(self.ensemble.members), dict(self.last_states)
        for i, member in enumerate(members):
            if (old := member.fit.model).spec in changed:
                model = replace(old, spec=changed[old.spec])
                members[i] = member._replace(fit=replace(member.fit, model=model))
                same_pad = model.recursion.plan.pad == old.recursion.plan.pad
                if not same_pad or model.spec.restarts != old.spec.restarts:
                    last_states.pop(i, None)
        ensemble = self.ensemble._replace(members=tuple(members))
        return replace(self, ensemble=ensemble, last_states=last_states)

    @property
    def fit(self) -> Fit:
        """The only fit, or the one with the largest weight."""
        return self.ensemble.members[0].fit

    @property
    def description(self) -> str:
        """What a warning calls the model. An automatic search's many have no one name."""
        return "" if self.ensemble.is_automatic else self.fit.model.spec.description

    def arrays(self, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """Return y and X for these rows, up to the forecast origin by default."""
        values = self.data.between(start, self.end if stop is None else stop)
        return _split_filled(values, self.fill_values)

    def inputs(self, member: int, stop: int | None = None) -> tuple[Array, Array]:
        """Return `arrays` from the first row, as a member sees them."""
        (y, X), transform = self.arrays(0, stop), self.ensemble.members[member].transform
        return transform.target(y), transform.design(RowTimes(np.arange(len(y)), self.timeline), X)

    def design(self, transform: Transform, first: int, further: Array) -> Array:
        """Return a transform's regressors from row `first`, and on through further rows of X."""
        memory = transform.effects.memory if transform.effects else 0
        X = np.vstack([self.arrays(max(first - memory, 0))[1], further])
        return transform.design(
            RowTimes(np.arange(first, self.end + len(further)), self.timeline), X
        )

    def needed_regressors(self, steps: IntArray) -> Mask:
        """Tell, by future step and column, which values of X the forecasts at `steps` depend on."""
        steps = steps[steps > 0]
        rows = np.arange(1, steps.max(initial=0) + 1)
        used, memory = np.zeros(len(self.regressors), dtype=bool), 0
        for fit, _, _, transform, *_ in self.ensemble.members:
            spec, table = fit.model.spec, fit.model.recursion.coefficients
            if self.ensemble.is_automatic:
                used[:] = True
                memory = max(memory, transform.effects.memory if transform.effects else 0)
            else:
                pairs = zip(table.all, fit.model.coef, strict=True)
                used[[c.detail for c, value in pairs if c.kind == "beta" and value]] = True
                lingers = spec.joint and spec.ar_lags and set(spec.exog_params) & set(spec.varying)
                memory = len(rows) if lingers else 0
        return (steps[np.searchsorted(steps, rows)] - rows <= memory)[:, None] & used

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])

    def tapes(
        self, members: Iterable[int], start: int, y: Array, X: Array
    ) -> Iterator[tuple[int, Array]]:
        """Yield each member's padded tape from `start`, and on through these further rows."""
        groups: dict[tuple[Transform, bool], list[int]] = {}
        for i in members:
            known = start == self.end and i in self.last_states
            groups.setdefault((self.ensemble.members[i].transform, known), []).append(i)
        for (transform, known), group in groups.items():
            first, models = start * known, [self.ensemble.members[i].fit.model for i in group]
            target = transform.target(np.concatenate([self.arrays(first)[0], y]), first)
            design, rows = self.design(transform, first, X), slice(start - first, None)
            together = None if known else _side_by_side(models, target, design, rows)
            for lane, (i, model) in enumerate(zip(group, models, strict=True)):
                pad, before = model.recursion.plan.pad, self.last_states[i] if known else None
                if together is None:
                    tape = model.filter(target, design, first, before)[rows]
                else:
                    tape = together[lane]
                if not known and self.end > _ROWS_TO_KEEP_STATES * pad:
                    self.last_states[i] = tape[self.end - start :][:pad].copy()
                yield i, tape

    def tape(self, further: Array | None = None) -> Array:
        """Return the main model's tape from the first row, and on through further rows of X."""
        X = self.arrays(0, 0)[1] if further is None else further
        [(_, tape)] = self.tapes([0], 0, np.full(len(X), np.nan), X)
        return tape[-(self.end + len(X)) :]

    @cached_property
    def n_missing_at_end(self) -> int:
        """The rows between the last observation and the origin, or 0 if there is no observation."""
        if not np.isnan(self.data.between(self.end - 1, self.end)[0, 0]):
            return 0
        return int(np.isfinite(self.arrays()[0])[::-1].argmax())

    @cached_property
    def at_last_observation(self) -> "FittedFilter":
        """The series with its origin before any missing last rows."""
        return replace(self, end=self.end - self.n_missing_at_end, last_states={})

    @cached_property
    def loglik(self) -> float:
        return float(self.tape()[:, LOG_DENSITY].sum())

    @cached_property
    def n_obs(self) -> int:
        return int(np.isfinite(self.arrays()[0]).sum())

    @cached_property
    def extent(self) -> Array:
        """The least and the largest of y and of each regressor, in the rows of the estimation."""
        values = self.data.between(0, self.n_estimated)
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    @cached_property
    def range(self) -> tuple[float, float]:
        """The least and the largest of y, with the rows that have come since."""
        newer = self.data.between(self.n_estimated, max(self.end, self.n_estimated))[:, 0]
        low, high = self.extent[:, 0]
        return np.fmin.reduce(newer, initial=low), np.fmax.reduce(newer, initial=high)

    @cached_property
    def largest_so_far(self) -> Array:
        """The largest of y before each row, up to the first that is to be forecast."""
        return np.fmax.accumulate(np.r_[-np.inf, self.arrays()[0]])

    @cached_property
    def typical_change(self) -> float:
        """The root mean square of the recent changes in y, or 0 if none is known."""
        y = self.arrays(max(self.end - 1000, 0))[0]
        changes = np.diff(y[~np.isnan(y)])
        return float(np.hypot.reduce(changes, initial=0.0) / np.sqrt(max(len(changes), 1)))

    def components(self) -> dict[str, Array]:
        """Split the main model's primary parameter, on the link scale, into its parts."""
        model, tape = self.fit.model, self.tape()
        spec, recursion = model.spec, model.recursion
        parts = {name: tape[:, cells].sum(axis=1) for name, cells in recursion.components.items()}
        if (beta := recursion.coefficients.of("beta", spec.primary)) and not spec.joint:
            parts["regressors"] = tape[:, recursion.regressors] @ model.coef[beta]
        if spec.largest_lag or not spec.trend or (beta and spec.joint):
            explained = sum(values for name, values in parts.items() if name != "slope")
            parts["dynamic"] = recursion.linked(tape)[:, spec.primary] - explained
        return parts

    def merge(self, start: int, values: Array) -> ChunkedArray:
        """Return the data with the rows from `start` replaced or added."""
        after = self.data.between(start + len(values))
        return self.data.ending_with(start, np.concatenate([values, after]))

    def updated(self, start: int, values: Array) -> "FittedFilter":
        """Merge these rows and forecast from the last, filtering only new rows if none changed."""
        old, end = self.data.between(start, start + len(values)), start + len(values)
        shared = values[: len(old)]
        same = ((old == shared) | (np.isnan(old) & np.isnan(shared))).all(axis=1)
        row = start + (len(old) if same.all() else int(same.argmin()))
        if row == end == self.end:
            return self
        data = self.data if row == end else self.merge(row, values[row - start :])
        base = self if row >= self.end else replace(self, end=row, last_states={})
        y, X = _split_filled(data.between(base.end, end), self.fill_values)
        base = base._restarting(data, end, y)
        last_states, errors = {}, {}
        for i, member in enumerate(self.ensemble.members):
            try:
                target = member.transform.target(y, base.end)
                check_support(member.fit.model.spec.family, target, base.end)
                [(_, tape)] = base.tapes([i], base.end, y, X)
                if np.isinf(tape[len(tape) - len(y) :, LOG_DENSITY]).any() and member.weight:
                    warn(_OVERFLOW)
                if end > _ROWS_TO_KEEP_STATES * (len(tape) - len(y)):
                    last_states[i] = tape[len(y) :].copy()
            except RowError as error:
                errors[i] = error
        ensemble = base.ensemble
        if errors:
            ensemble, last_states = self._survivors(errors, data), {}
        ensemble = ensemble.relaxed_for(y, base.largest_so_far[-1] if ensemble.never_falls else 0)
        return replace(self, ensemble=ensemble, data=data, end=end, last_states=last_states)

    def _restarting(self, data: ChunkedArray, end: int, new: Array) -> "FittedFilter":
        """Return the series with its models' restarts once the `new` rows lead to `end`."""
        specs = {m.fit.model.spec for m in self.ensemble.members if m.fit.model.spec.long_gap}
        has_gap = any(spec.restarts for spec in specs) or np.isnan(new).any()
        if not specs or not (has_gap or (self.end and self.n_missing_at_end)):
            return self
        y = data.between(0, end)[:, 0]
        return self._with_specs({spec: spec.with_restarts(y) for spec in specs})

    def _survivors(self, errors: dict[int, RowError], data: ChunkedArray) -> Ensemble:
        ensemble, first = self.ensemble.without(set(errors)), next(iter(errors.values()))
        if not ensemble.members and not self.ensemble.is_automatic:
            check_support(self.fit.model.spec.family, data.between()[:, 0])  # advice for all rows
            raise first
        if not ensemble.members:
            raise RowError(
                "None of the chosen models can take the value of y at row {row}. Check that row, "
                "or choose again with update_params=True.",
                first.row,
            )
        if any(self.ensemble.members[i].weight for i in errors):
            warn("Some of the combined models cannot take the new values, and are dropped. Refit.")
        return ensemble

    def curvature(self, member: int = 0) -> Curvature:
        """Return the likelihood's curvature on the rows that gave the estimates."""
        return Curvature(self.ensemble.members[member].fit, *self.inputs(member, self.n_estimated))

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance of the main model's coefficients, without any fitted start."""
        n = len(self.fit.model.recursion.coefficients.shown)
        if len(self.fit.options.fixed) == n:
            return Covariance(np.full((n, n), np.nan), ["fixed"] * n)
        matrix, flags = self.curvature().covariance(kind)
        return Covariance(matrix[:n, :n], flags[:n])

    @cached_property
    def _coefficient_draws(self) -> dict[int, Array]:
        return {}

    def refilter(self, member: int, rows: IntArray | slice) -> tuple[Array, Array]:
        """Draw a model's coefficients; return them, and these rows of the padded tape of each."""
        fit, inputs = self.ensemble.members[member].fit, self.inputs(member)
        estimated = fit.n_free and not np.isnan(inputs[0][: self.n_estimated]).all()
        if estimated and member not in self._coefficient_draws:
            rng = self.rng(COEFFICIENTS)
            self._coefficient_draws[member] = self.curvature(member).draw(_COEFFICIENT_DRAWS, rng)
        own = fit.model.coef[None]
        coefs = self._coefficient_draws.get(member, own)
        logliks, tapes = fit.model.filter_variants(coefs, *inputs, rows)
        if (valid := np.isfinite(logliks)).any():  # rows added since may have ruled draws out
            return coefs[valid], tapes[valid]
        return own, fit.model.filter(*inputs)[rows][None]


def _side_by_side(models: list[Model], y: Array, X: Array, rows: slice) -> Array | None:
    """Filter models as lanes, unless that gains nothing or one of them breaks down."""
    fit_in_lanes = len(y) * models[0].recursion.plan.width <= MOST_WIDE_CELLS
    if len(models) < 3 or len({model.spec for model in models}) > 1 or not fit_in_lanes:
        return None
    logliks, tapes = models[0].filter_variants(np.array([m.coef for m in models]), y, X, rows)
    return tapes if np.isfinite(logliks).all() else None


def _column_means(X: Array) -> Array:
    """Average what is known. Measuring from the least value keeps a constant column exact."""
    least = np.nan_to_num(np.fmin.reduce(X))
    return least + np.nansum(X - least, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1)


def _split_filled(values: Array, fill_values: Array) -> tuple[Array, Array]:
    """Return y, and X with the fill values in its gaps."""
    X = values[:, 1:]
    return values[:, 0], np.where(np.isnan(X), fill_values, X) if X.size else X
