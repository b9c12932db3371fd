"""Fits the one model that a user has described."""

from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.fit import estimate
from sktime_gas.engine.estimation.initialization import choose_initialization
from sktime_gas.engine.estimation.options import check_options
from sktime_gas.engine.forecasting.track import Ensemble
from sktime_gas.engine.messages import listing, warn
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model


class OneModel:
    """Checks the arguments of `specify` and `check_options` once, for any number of series."""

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

    def __call__(self, y: Array, X: Array, previous: Ensemble | None) -> Ensemble:
        if previous is None:
            spec, given = choose_initialization(self.spec, self.options, self.initialization, y)
            fit = estimate(spec, self.options, y, X, given)
        else:
            model = previous.fits[0].model
            given = model.initial if model.spec.initialization == "given" else None
            fit = estimate(model.spec, self.options, y, X, given, model.coef)
        if not fit.n_free:
            fit.model.filter(y, X)  # fixed coefficients may not suit the data
        for doubt in fit.doubts:
            warn(doubt)
        return Ensemble((fit,))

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
