"""Two-piece t families: with one tail shape, or with one for each side."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, LocationFamily, Parameter
from sktime_gas.engine.distributions.student_t import NU_LIMITS, StudentT
from sktime_gas.engine.distributions.two_piece import SKEW, SKEW_LIMITS, TwoPiece

_T = StudentT()


def _peak(nu: Value) -> Value:
    """Return the standard t's density at its mode."""
    return np.exp(_T.logpdf(0.0, 0.0, 1.0, nu))


def _digamma_gap(nu: Value) -> Value:
    return special.digamma((nu + 1) / 2) - special.digamma(nu / 2)


def _shift_per_skew(sigma2: Value, nu: Value) -> Value:
    """Return the distance from the mode to the mean, over `skew`. It needs nu > 1."""
    return np.sqrt(sigma2) * np.where(nu > 1, 4 * nu * _peak(nu) / (nu - 1), np.nan)


class SkewT(TwoPiece):
    """A t stretched by 1 + `skew` above its mode and by 1 - `skew` below, with mean `mu`.

    Holding the mean rather than the mode keeps a moving scale from moving expected returns.
    """

    name = "skew_t"
    base = _T
    parameters = (*base.parameters, SKEW)
    floors = {"nu": 1.0}

    def mode(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return mu - skew * _shift_per_skew(sigma2, nu)

    def information(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> list[list[Value]]:
        [location], scale, tails = _T.information(mu, sigma2, nu)
        common = (nu + 1) / ((nu + 3) * (1 - skew**2))
        location, cross = location / (1 - skew**2), 4 * _peak(nu) * common / np.sqrt(sigma2)
        by_mode = [[location], scale, tails, [cross, 0, 0, 3 * common]]
        # The chain rule, from the mode to the mean; `d_mode` holds the mode's derivatives.
        shift = _shift_per_skew(sigma2, nu)
        d_log_shift = (_digamma_gap(nu) + 1 / nu) / 2 - 1 / (nu - 1)
        d_mode = [0, -skew * shift / (2 * sigma2), -skew * shift * d_log_shift, -shift]
        return [
            [
                entry + d_mode[i] * by_mode[j][0] + d_mode[j] * (row[0] + d_mode[i] * location)
                for j, entry in enumerate(row)
            ]
            for i, row in enumerate(by_mode)
        ]

    def allows(self, *params: Value) -> Value:
        return params[2] > 1

    def var(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        shift = skew * _shift_per_skew(sigma2, nu)
        return (1 + 3 * skew**2) * _T.var(mu, sigma2, nu) - shift**2

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": (1.1, NU_LIMITS[1]), "skew": SKEW_LIMITS}


def _halves(skew: Value, nu_left: Value, nu_right: Value) -> list[tuple[int, Value, Value, Value]]:
    """Return each side's sign, stretch, nu and the probability that makes the halves meet."""
    left, right = (1 - skew) / _peak(nu_left), (1 + skew) / _peak(nu_right)
    total = left + right
    return [(-1, 1 - skew, nu_left, left / total), (1, 1 + skew, nu_right, right / total)]


def _half(is_left: Value, *shape: Value) -> list[Value]:
    return [np.where(is_left, *pair) for pair in zip(*_halves(*shape), strict=True)]


class AsymmetricT(LocationFamily, Irregular):
    """Below the mode `mu`, a t with `nu_left` stretched by 1 - `skew`; above, its counterpart."""

    name = "asymmetric_t"
    parameters = (
        *_T.parameters[:2],
        SKEW,
        Parameter("nu_left", 0, role="shape"),
        Parameter("nu_right", 0, role="shape"),
    )
    kinked = True  # the score is, and passes that on to the likelihood when `mu` moves

    def logpdf(self, y: Value, mu: Value, sigma2: Value, *shape: Value) -> Value:
        left, right = (
            np.log(2 * mass / stretch) + _T.logpdf((y - mu) / stretch, 0.0, sigma2, nu)
            for _, stretch, nu, mass in _halves(*shape)
        )
        return np.where(y < mu, left, right)

    def information(self, mu: Value, sigma2: Value, *shape: Value) -> list[list[Value]]:
        """Add each half's own information to that in the choice between them."""
        halves = _halves(*shape)
        rows: list[list[Value]] = [[0] * (i + 1) for i in range(5)]
        odds: list[Value] = [0, 0, 2 / (1 - shape[0] ** 2)]  # gradient of the right half's log odds
        for tail, (sign, stretch, nu, mass) in enumerate(halves, 3):
            odds.append(-sign * (_digamma_gap(nu) - 1 / nu) / 2)
            [location], [_, scale], [_, cross, tails] = _T.information(0.0, 1.0, nu)
            d_scale = {1: 1 / sigma2, 2: 2 * sign / stretch}  # gradient of the log squared scale
            weight = 2 * sign * mass * _peak(nu) / (stretch * np.sqrt(sigma2))
            rows[0][0] += mass * location / (sigma2 * stretch**2)
            rows[tail][0] += weight * (location / nu - 1 / (nu + 1))
            rows[tail][tail] += mass * tails
            for i, slope in d_scale.items():
                rows[i][0] += weight * location * slope
                rows[tail][i] += mass * cross * slope
                for j in range(1, i + 1):
                    rows[i][j] += mass * scale * slope * d_scale[j]
        both = halves[0][3] * halves[1][3]
        return [[x + both * odds[i] * odds[j] for j, x in enumerate(r)] for i, r in enumerate(rows)]

    def cdf(self, y: Value, mu: Value, sigma2: Value, *shape: Value) -> Value:
        _, stretch, nu, mass = _half(y < mu, *shape)
        tail = 2 * mass * _T.cdf(-np.abs(y - mu) / stretch, 0.0, sigma2, nu)
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, *shape: Value) -> Value:
        sign, stretch, nu, mass = _half(below := p < _halves(*shape)[0][3], *shape)
        tail = np.where(below, p, 1 - p) / (2 * mass)
        return mu - sign * stretch * _T.ppf(tail, 0.0, sigma2, nu)

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, *shape: Value
    ) -> Value:
        sign, stretch, nu, _ = _half(rng.random(size) < _halves(*shape)[0][3], *shape)
        return mu + sign * stretch * np.abs(_T.sample(rng, size, 0.0, sigma2, nu))

    def mean(self, mu: Value, sigma2: Value, *shape: Value) -> Value:
        return mu + np.sqrt(sigma2) * sum(
            2 * sign * mass * stretch * _peak(nu) * nu / np.maximum(nu - 1, 0.0)
            for sign, stretch, nu, mass in _halves(*shape)
        )

    def var(self, mu: Value, sigma2: Value, *shape: Value) -> Value:
        square = sum(p * k**2 * _T.var(0.0, sigma2, nu) for _, k, nu, p in _halves(*shape))
        return np.where(square < np.inf, square - self.mean(0.0, sigma2, *shape) ** 2, np.inf)

    def guess(self, y: Array) -> list[float]:
        mu, sigma2, nu = _T.guess(y)
        return [mu, sigma2, 0.0, nu, nu]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"skew": SKEW_LIMITS, "nu_left": NU_LIMITS, "nu_right": NU_LIMITS}
