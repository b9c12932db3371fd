"""The scales on which the models of an automatic fit may see y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array


class Bend(NamedTuple):
    """An increasing function, its inverse, and the log of the inverse's slope."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]


_BENDS = {
    "identity": Bend(np.asarray, np.asarray, lambda f: 0 * f),
    "log": Bend(np.log, np.exp, np.asarray),
    "logit": Bend(special.logit, special.expit, lambda f: f - 2 * np.logaddexp(0, f)),
    "asinh": Bend(np.arcsinh, np.sinh, lambda f: np.logaddexp(f, -f) - np.log(2)),
}


class Scale(NamedTuple):
    """Measures y from an origin in some unit, then bends it. An unknown name bends nothing."""

    name: str = "identity"
    origin: float = 0.0
    unit: float = 1.0

    @property
    def _bend(self) -> Bend:
        return _BENDS.get(self.name, _BENDS["identity"])

    def forward(self, y: Array) -> Array:
        return self._bend.forward((y - self.origin) / self.unit if self[1:] != (0, 1) else y)

    def inverse(self, f: Array) -> Array:
        y = self._bend.inverse(f)
        return self.origin + self.unit * y if self[1:] != (0, 1) else y

    def log_slope(self, f: Array) -> Array:
        """Return the log of y's derivative by its value on this scale."""
        return self._bend.log_slope(f) + np.log(self.unit)
