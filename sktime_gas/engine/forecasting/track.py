"""One series with the models fitted to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.step import LOG_DENSITY
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.forecasting.ensemble import Ensemble
from sktime_gas.engine.forecasting.views import View
from sktime_gas.engine.inference.covariance import Covariance, Inference
from sktime_gas.engine.messages import RowError, warn
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.sheets import MOST_WIDE_CELLS
from sktime_gas.engine.rows import Rows

_COEFFICIENT_DRAWS = 400
_WORTH_A_TAIL = 10  # rows for each of the padding; with fewer, a kept tail would rival the data
# Independent random streams under one series' seed.
PATHS, COEFFICIENTS, IN_SAMPLE, RESIDUALS, BOOTSTRAP = range(5)


@dataclass(frozen=True, eq=False)
class Track:
    """A series and its models. It never changes, so a failed update cannot damage it."""

    ensemble: Ensemble
    regressors: tuple[str, ...]
    data: Rows  # y, then the regressors; NaN where missing
    filler: Array  # stands in for a missing regressor
    end: int  # forecasts use the rows before this one
    n_estimated: int  # and the coefficients were estimated on the rows before this one
    seed: tuple[int, ...]
    tails: dict[int, Array] = field(default_factory=dict)  # members' last rows, once known

    @property
    def fit(self) -> Fit:
        """The only fit, or the one with the largest weight."""
        return self.ensemble.members[0].fit

    def arrays(self, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """Return y and X for these rows, up to the forecast origin by default."""
        return split_filled(
            self.data.between(start, self.end if stop is None else stop), self.filler
        )

    def inputs(self, member: int, stop: int | None = None) -> tuple[Array, Array]:
        """Return `arrays` from the first row, as a member sees them."""
        (y, X), view = self.arrays(0, stop), self.ensemble.members[member].view
        return view.target(y), view.design(np.arange(len(y)), X)

    def design(self, view: View, first: int, further: Array) -> Array:
        """Return a view's regressors from row `first` to the origin, and for further rows of X."""
        earlier = self.arrays(max(first - (view.effects.memory if view.effects else 0), 0))[1]
        return view.design(np.arange(first, self.end + len(further)), np.vstack([earlier, further]))

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])

    def tapes(
        self, members: Iterable[int], start: int, y: Array, X: Array
    ) -> Iterator[tuple[int, Array]]:
        """Yield each member's padded tape from `start`, and on through these further rows."""
        groups: dict[tuple[View, bool], list[int]] = {}
        for i in members:
            known = start == self.end and i in self.tails
            groups.setdefault((self.ensemble.members[i].view, known), []).append(i)
        for (view, known), group in groups.items():
            first, models = start * known, [self.ensemble.members[i].fit.model for i in group]
            target = view.target(np.concatenate([self.arrays(first)[0], y]), first)
            design, rows = self.design(view, first, X), slice(start - first, None)
            together = None if known else _side_by_side(models, target, design, rows)
            for place, (i, model) in enumerate(zip(group, models, strict=True)):
                pad, before = model.recursion.plan.pad, self.tails[i] if known else None
                if together is None:
                    tape = model.filter(target, design, first, before)[rows]
                else:
                    tape = together[place]
                if not known and self.end > _WORTH_A_TAIL * pad:
                    self.tails[i] = tape[self.end - start :][:pad].copy()
                yield i, tape

    def tape(self, further: Array | None = None) -> Array:
        """Return the main model's tape from the first row, and on through further rows of X."""
        X = self.arrays(0, 0)[1] if further is None else further
        [(_, tape)] = self.tapes([0], 0, np.full(len(X), np.nan), X)
        return tape[-(self.end + len(X)) :]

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

    def components(self) -> dict[str, Array]:
        """Split the main model's leading parameter, on the link scale, into its parts."""
        model, tape = self.fit.model, self.tape()
        spec, recursion = model.spec, model.recursion
        parts = {name: tape[:, cells].sum(axis=1) for name, cells in recursion.components.items()}
        if (beta := recursion.coefficients.of("beta", spec.lead)) and not spec.joint:
            parts["regressors"] = tape[:, recursion.regressors] @ model.coef[beta]
        if spec.largest_lag or not spec.trend or (beta and spec.joint):
            explained = sum(values for name, values in parts.items() if name != "slope")
            parts["dynamic"] = tape[:, recursion.params.start + spec.lead] - explained
        return parts

    def merge(self, start: int, values: Array) -> Rows:
        """Return the data with the rows from `start` replaced or added."""
        after = self.data.between(start + len(values))
        return self.data.ending_with(start, np.concatenate([values, after]))

    def revised(self, start: int, values: Array) -> "Track":
        """Merge these rows and forecast from the last, filtering only new rows if none changed."""
        old, end = self.data.between(start, start + len(values)), start + len(values)
        shared = values[: len(old)]
        same = ((old == shared) | (np.isnan(old) & np.isnan(shared))).all(axis=1)
        row = start + (len(old) if same.all() else int(same.argmin()))
        if row == end == self.end:
            return self
        data = self.data if row == end else self.merge(row, values[row - start :])
        base = self if row >= self.end else replace(self, end=row, tails={})
        y, X = split_filled(data.between(base.end, end), self.filler)
        tails, errors = {}, {}
        for i, member in enumerate(self.ensemble.members):
            try:
                check_support(
                    member.fit.model.spec.family, member.view.target(y, base.end), base.end
                )
                [(_, tape)] = base.tapes([i], base.end, y, X)
                if end > _WORTH_A_TAIL * (len(tape) - len(y)):
                    tails[i] = tape[len(y) :].copy()
            except RowError as error:
                errors[i] = error
        ensemble = self.ensemble
        if errors:
            ensemble, tails = self._survivors(errors, data), {}
        return replace(self, ensemble=ensemble.admitting(y), data=data, end=end, tails=tails)

    def _survivors(self, errors: dict[int, RowError], data: Rows) -> Ensemble:
        ensemble, first = self.ensemble.without(set(errors)), next(iter(errors.values()))
        if not ensemble.members and not ensemble.candidates:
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

    def inference(self, member: int = 0) -> Inference:
        """Return the likelihood's curvature on the rows that gave the estimates."""
        return Inference(self.ensemble.members[member].fit, *self.inputs(member, self.n_estimated))

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance of the main model's coefficients."""
        if self.fit.n_free:
            return self.inference().covariance(kind)
        n = len(self.fit.model.coef)
        return Covariance(np.full((n, n), np.nan), ["fixed"] * n)

    @cached_property
    def _plausible(self) -> dict[int, Array]:
        return {}

    def refilter(self, member: int, rows: IntArray | slice) -> tuple[Array, Array]:
        """Draw a model's coefficients; return them, and these rows of the padded tape of each."""
        fit, inputs = self.ensemble.members[member].fit, self.inputs(member)
        if fit.n_free and member not in self._plausible:
            rng = self.rng(COEFFICIENTS)
            self._plausible[member] = self.inference(member).draw(_COEFFICIENT_DRAWS, rng)
        own = fit.model.coef[None]
        coefs = self._plausible.get(member, own)
        logliks, tapes = fit.model.filter_variants(coefs, *inputs, rows)
        if (alive := np.isfinite(logliks)).any():  # rows added since may have ruled draws out
            return coefs[alive], tapes[alive]
        return own, fit.model.filter(*inputs)[rows][None]


def _side_by_side(models: list[Model], y: Array, X: Array, rows: slice) -> Array | None:
    """Filter models as lanes, unless that gains nothing or one of them breaks down."""
    fit_in_lanes = len(y) * models[0].recursion.plan.width <= MOST_WIDE_CELLS
    if len(models) < 3 or len({model.spec for model in models}) > 1 or not fit_in_lanes:
        return None
    logliks, tapes = models[0].filter_variants(np.array([m.coef for m in models]), y, X, rows)
    return tapes if np.isfinite(logliks).all() else None


def split_filled(values: Array, filler: Array) -> tuple[Array, Array]:
    """Return y, and X with the filler in its gaps."""
    X = values[:, 1:]
    return values[:, 0], np.where(np.isnan(X), filler, X) if X.size else X
