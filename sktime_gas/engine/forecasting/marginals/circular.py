"""The distribution of a direction, laid out on the turn that is centred on its circular mean."""

from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.distributions.special import bessel_ratio
from sktime_gas.engine.distributions.von_mises import unwrapped_cdf, wrapped
from sktime_gas.engine.forecasting.marginals.interface import Marginal, along
from sktime_gas.engine.forecasting.marginals.parametric import Parametric


class Circular(Parametric):
    """A von Mises distribution, or the average of several."""

    closed_form = False

    @cached_property
    def _centre(self) -> Array:
        """The direction of the mean vector, on the turn nearest to the variants' own."""
        mu, kappa = self._own
        near = mu.mean(axis=1, keepdims=True)
        vectors = bessel_ratio(0.0, kappa) * np.exp(1j * (mu - near))
        return np.asarray(near[:, 0] + np.angle(vectors.sum(axis=1)))

    def aligned(self, x: Array) -> Array:
        centre = along(self._centre, x)
        return np.where(np.abs(x - centre) <= np.pi, x, centre + wrapped(x - centre))

    def cdf(self, x: Array) -> Array:
        start = along(self._centre, x) - np.pi
        between = self._each(unwrapped_cdf, x) - self._each(unwrapped_cdf, start)
        return np.clip(between.mean(axis=-1), 0.0, 1.0)

    def ppf(self, p: Array) -> Array:
        centre = self._centre[:, None] + 0 * p
        return invert_cdf(self.cdf, p, centre - np.pi, centre + np.pi, False)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.aligned(super().sample(rng, count))

    def path_means(self) -> Array:
        return self._centre[:, None]

    var = Marginal.var
