"""Fits the one model that a user has described."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.estimation.checks import redundant_columns
from sktime_gas.engine.estimation.fit import Task, estimate
from sktime_gas.engine.estimation.initialization import choose_initialization
from sktime_gas.engine.estimation.options import check_options
from sktime_gas.engine.forecasting.ensemble import Ensemble, Member
from sktime_gas.engine.forecasting.recipes import Case
from sktime_gas.engine.messages import Attempt, attempt, listing, warn
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.coefficients import Coefficient, coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.structure import Spec


class OneModel:
    """Checks the arguments of `specify` and `check_options` once, for any number of series."""

    takes_gaps = False

    def __init__(
        self,
        structure: dict[str, Any],
        settings: dict[str, Any],
        initialization: Any,
        regressors: tuple[str, ...],
    ) -> None:
        self.spec = specify(**structure, regressors=regressors)
        self.options = check_options(self.spec, **settings)
        self.initialization = initialization

    def __call__(self, cases: Sequence[Case]) -> list[Attempt]:
        results = [attempt(self._pose, case) for case in cases]
        groups: dict[tuple[Spec, tuple[str, ...]], list[int]] = {}
        for i, posed in enumerate(results):
            if posed.error is None:
                groups.setdefault(posed.result[:2], []).append(i)
        for (spec, held), members in groups.items():
            options = replace(self.options, fixed=self.options.fixed | dict.fromkeys(held, 0.0))
            tasks = [results[i].result[2] for i in members]
            for i, (fit, error, _) in zip(members, estimate(spec, options, tasks), strict=True):
                messages = [*results[i].messages, *(fit.doubts if fit else ())]
                results[i] = Attempt(fit and Ensemble((Member(fit),)), error, messages)
        return results

    def _pose(self, case: Case) -> tuple[Spec, tuple[str, ...], Task]:
        """Return the series' own model, the coefficients that it holds at zero, and its task."""
        y, X, previous = case.y, case.X, None
        if case.previous is None:
            spec, given = choose_initialization(self.spec, self.options, self.initialization, y)
        else:
            model = case.previous.members[0].fit.model
            spec, previous = model.spec, model.coef
            given = model.initial if spec.initialization == "given" else None
        if spec.seasons and spec.clock != case.timing.clock:
            spec = replace(spec, clock=case.timing.clock)
        held: list[Coefficient] = []
        if spec.regressors and len(seen := X[~np.isnan(y)]):
            table = coefficients_of(spec).all
            free = [c for c in table if c.kind == "beta" and c.label not in self.options.fixed]
            redundant = redundant_columns(seen, sorted({c.detail for c in free}))
            # The dummies of a panel's words add up to one in a series that lacks its usual word.
            idle = {j for j, others in redundant.items() if not others or "=" in spec.regressors[j]}
            held = [c for c in free if c.detail in idle]
        if held:
            names = listing(dict.fromkeys(repr(spec.regressors[c.detail]) for c in held))
            warn(
                f"The regressor {names} is constant where y is observed, or follows from the other "
                "words of its column. It is left out, with a coefficient of 0."
            )
        return spec, tuple(c.label for c in held), Task(y, X, given, previous)

    def without_data(self) -> Model:
        """Return the model whose every coefficient is fixed."""
        spec, options = self.spec, self.options
        labels = coefficients_of(spec).labels
        if missing := [label for label in labels if label not in options.fixed]:
            raise ValueError(
                f"With no data, every coefficient must be in fixed. Add {listing(missing, 20)}, "
                "or call fit first."
            )
        spec, given = choose_initialization(spec, options, self.initialization, np.empty(0))
        if spec.initialization in ("static", "seasonal"):
            raise ValueError(
                f"This model starts from a {spec.initialization} fit, which needs data. "
                "Give initialization as an array of parameters, or as 'unconditional'."
            )
        return Model(spec, np.array([options.fixed[label] for label in labels]), given)
