"""A family and a link of your own, which run compiled like the built-in ones."""

import numpy as np

from sktime_gas import Distribution, GASForecaster, Link, Parameter


class Gumbel(Distribution):
    """The distribution of maxima, such as a year's highest flood."""

    parameters = (Parameter("loc"), Parameter("scale", lower=0, role="spread"))
    support = "real"

    def logpdf(self, y, loc, scale):
        z = (y - loc) / scale
        return -z - np.exp(-z) - np.log(scale)

    def information(self, loc, scale):
        shift = np.euler_gamma - 1
        return [[1 / scale**2], [shift / scale**2, (shift**2 + np.pi**2 / 6) / scale**2]]

    def cdf(self, y, loc, scale):
        return np.exp(-np.exp(-(y - loc) / scale))

    def ppf(self, p, loc, scale):
        return loc - scale * np.log(-np.log(p))

    def mean(self, loc, scale):
        return loc + np.euler_gamma * scale

    def var(self, loc, scale):
        return (np.pi * scale) ** 2 / 6

    def guess(self, y):
        return [y.mean() - 0.45 * y.std(), 0.78 * y.std()]


class Softplus(Link):
    """Positive like the log link, but linear for large values."""

    def forward(self, value):
        return value + np.log(-np.expm1(-value))

    def inverse(self, f):
        return np.logaddexp(0.0, f)


if __name__ == "__main__":
    truth = {"omega[loc]": 1.0, "omega[scale]": 2.0, "A1[loc]": 0.3, "B1[loc]": 0.9}
    model = GASForecaster(Gumbel(), time_varying_params=["loc"], links={"scale": Softplus()})
    y = model.clone().set_params(fixed=truth, random_state=0).draw_series(2000)
    print(model.fit(y).summary())
    print(model.predict_quantiles([1, 2, 3], alpha=[0.5, 0.99]))
