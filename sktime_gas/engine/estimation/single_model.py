"""Fits the one model that a user has described."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.estimation.checks import idle_coefficients
from sktime_gas.engine.estimation.initialization import choose_initialization
from sktime_gas.engine.estimation.maximum_likelihood import estimate
from sktime_gas.engine.estimation.options import check_options
from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.messages import Attempt, attempt, listing, warn
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of


class SingleModelFitter:
    """Checks the arguments of `specify` and `check_options` once, for any number of series."""

    allows_missing_X = False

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

    def fit(self, batch: Sequence[TrainingData]) -> list[Attempt]:
        """Estimate together the series whose models turn out alike."""
        results = [attempt(self._specify, data) for data in batch]
        groups: dict[tuple[Spec, tuple[str, ...]], list[int]] = {}
        for i, specified in enumerate(results):
            if specified.error is None:
                groups.setdefault(specified.result[:2], []).append(i)
        for (spec, held), group in groups.items():
            options = replace(self.options, fixed=self.options.fixed | dict.fromkeys(held, 0.0))
            fits = estimate(spec, options, [results[i].result[2] for i in group])
            for i, (fit, error, _) in zip(group, fits, strict=True):
                messages = [*results[i].messages, *(fit.warnings if fit else ())]
                results[i] = Attempt(fit, error, messages)
        return results

    def _specify(self, data: TrainingData) -> tuple[Spec, tuple[str, ...], TrainingData]:
        """Return the series' own model, the coefficients that it holds at zero, and its data."""
        y, X, clock = data.y, data.X, data.calendar_info.clock
        if data.previous is None:
            spec, given = choose_initialization(self.spec, self.options, self.initialization, y)
        else:
            spec = data.previous.spec
            given = data.previous.initial if spec.initialization == "given" else None
        if spec.seasons and spec.clock != clock:
            spec = replace(spec, clock=clock)
        held = idle_coefficients(spec, self.options, X[~np.isnan(y)]) if spec.regressors else []
        if held:
            names = listing(dict.fromkeys(repr(spec.regressors[c.detail]) for c in held))
            warn(
                f"The regressor {names} is constant where y is observed, or follows from the other "
                "words of its column. It is left out, with a coefficient of 0."
            )
        return spec, tuple(c.label for c in held), data._replace(initial=given)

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
