"""The supports of families: the sets of values that they can take."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Value


class Support(NamedTuple):
    """The values a family can take, and a family to suggest for data that lie in them."""

    description: str
    example: str
    lower: float = -np.inf
    upper: float = np.inf
    closed: bool = False
    discrete: bool = False

    def contains(self, y: Value) -> Value:
        """Tell for each value whether it is possible."""
        if self.closed:
            inside = (y >= self.lower) & (y <= self.upper) & np.isfinite(y)
        else:
            inside = (y > self.lower) & (y < self.upper)
        return inside & (y == np.floor(y)) if self.discrete else inside

    def pull_inside(self, y: Value) -> Value:
        """Move values that rounding has put on an open end just inside it."""
        if self.closed or np.isinf(self.lower):
            return y
        top = self.upper if np.isinf(self.upper) else np.nextafter(self.upper, 0)
        return np.clip(y, self.lower + 1e-300, top)


# Narrowest first, so the first that holds the data is the best suggestion.
SUPPORTS = {
    "binary": Support("0 or 1", "bernoulli", 0, 1, closed=True, discrete=True),
    "count": Support("whole numbers from 0", "negative_binomial_mean", 0, np.inf, True, True),
    "unit": Support("values strictly between 0 and 1", "beta_mean", 0, 1),
    "positive": Support("values above 0", "gamma_mean", 0),
    "nonnegative": Support("values of 0 or more", "zero_adjusted_gamma", 0, closed=True),
    "integer": Support("whole numbers", "skellam", discrete=True),
    "real": Support("finite values", "t"),
}


def narrowest_support(y: Value) -> str:
    """Name the narrowest support that holds all these finite values."""
    return next(name for name, support in SUPPORTS.items() if support.contains(y).all())
