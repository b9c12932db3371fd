"""Seeded odd histories of varied sizes and units, each with draws of what truly comes next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

DRAWS = 4000


class History(NamedTuple):
    y: np.ndarray
    truth: np.ndarray  # draws of y at `step`
    step: int = 1
    sp: object = None
    X: pd.DataFrame | None = None


def _size(rng, least=60, most=500):
    return int(np.exp(rng.uniform(np.log(least), np.log(most)))), 10 ** rng.uniform(-3, 6)


def _period(rng):
    return [None, 7, 12][rng.integers(3)]


def stopped(rng):
    (n, unit), since = _size(rng), rng.integers(15, 80)
    return History(
        np.r_[rng.normal(1, 0.1, n) * unit, np.zeros(since)], np.zeros(DRAWS), 1, _period(rng)
    )


def launched(rng):
    rate, since = 10 ** rng.uniform(1, 3), rng.integers(10, 40)
    y = np.r_[np.zeros(rng.integers(20, 200)), rng.poisson(rate, since)]
    return History(y, rng.poisson(rate, DRAWS), rng.integers(1, 4), _period(rng))


def back_in_stock(rng):
    n, rate = _size(rng, 120)[0], 10 ** rng.uniform(1, 3)
    y, since = rng.poisson(rate, n), rng.integers(8, 20)
    y[-since - rng.integers(5, 25) : -since] = 0
    return History(y, rng.poisson(rate, DRAWS), 1, _period(rng))


def closed_on_known_days(rng):
    (n, unit), opens = _size(rng, 150), rng.random() < 0.5
    X = pd.DataFrame({"open": np.r_[rng.random(n) > rng.uniform(0.08, 0.3), opens]})
    y = X["open"][:n].to_numpy() * rng.normal(1, 0.06, n) * unit
    return History(y, opens * rng.normal(1, 0.06, DRAWS) * unit, 1, None, X)


def one_busy_month(rng):
    rate, month, step = 10 ** rng.uniform(1.5, 3), rng.integers(12), rng.integers(1, 13)
    rates = rate * (np.arange(12) == month)
    y = rng.poisson(np.tile(rates, rng.integers(4, 9)))
    step = month + 1 if rng.random() < 0.5 else step
    return History(y, rng.poisson(rates[step - 1], DRAWS), step, 12)


def trend_with_zeros(rng):
    (n, unit), step = _size(rng, 200), rng.integers(20, 60)

    def draw(t):
        return (rng.normal(1, 0.05, len(t)) + 2 * t / n) * unit * (rng.random(len(t)) > 0.04)

    return History(draw(np.arange(n)), draw(np.full(DRAWS, n + step - 1)), step, _period(rng))


def returns_that_are_mostly_zero(rng):
    (n, unit), share = _size(rng, 600, 2000), rng.uniform(0.3, 0.7)
    y = rng.normal(0, unit, n + DRAWS) * (rng.random(n + DRAWS) > share)
    return History(y[:n], y[n:])


def one_odd_value_among_counts(rng):
    n = _size(rng, 100)[0]
    y = (
        rng.poisson(rng.uniform(2, 9), n + DRAWS)
        * (rng.random(n + DRAWS) < rng.uniform(0.2, 1.3))
        * 1.0
    )
    y[rng.integers(n)] = rng.choice([-1, -3, 0.5])
    return History(y[:n], y[n:])


def one_spike(rng):
    n, period = 24 * rng.integers(10, 30), 24
    rates = 10 ** rng.uniform(1, 3) * (1 + 0.4 * np.sin(np.arange(n + 24) * np.pi / 12))
    y, step = rng.poisson(rates[:n]), rng.integers(1, 25)
    y[-rng.integers(2, 60)] *= int(10 ** rng.uniform(1, 3))
    return History(y, rng.poisson(rates[n + step - 1], DRAWS), step, period)


def spike_in_the_last_row(rng):
    n, rate = _size(rng, 50, 200)[0], 10 ** rng.uniform(1, 3)
    return History(
        np.r_[rng.poisson(rate, n), round(10 * rate)], rng.poisson(rate, DRAWS), 12, _period(rng)
    )


def filler_values(rng):
    """One or two cells hold a number such as 999999, perhaps the last."""
    n, period = _size(rng, 60, 200)[0], [7, 12][rng.integers(2)]
    rates = 10 ** rng.uniform(1, 4) * (1 + 0.5 * np.sin(np.arange(n + 3) * 2 * np.pi / period))
    y = rng.poisson(rates[:n])
    y[-rng.choice([1, 2, 5, 14, n], rng.integers(1, 3))] = 10 ** rng.integers(8, 13) - 1
    return History(y, rng.poisson(rates[-1], DRAWS), 3, "auto")


def whole_numbers_that_hardly_move(rng):
    y = rng.integers(60, 5000) + np.cumsum(rng.integers(-1, 2, _size(rng)[0]))
    return History(y, y[-1] + rng.integers(-1, 2, DRAWS))


def shifted_level(rng):
    (n, unit), after, noise = _size(rng, 80), rng.choice([0.3, 0.5, 2]), rng.uniform(0.01, 0.05)
    y = np.r_[rng.normal(1, noise, n), rng.normal(after, noise, rng.integers(8, 30))] * unit
    return History(y, rng.normal(after, noise, DRAWS) * unit, 1, _period(rng))


def peak_week(rng):
    unit, week = _size(rng)[1], rng.integers(52)
    y = np.tile(np.where(np.arange(52) == week, 3, 1.0), rng.integers(3, 7))
    return History(
        (y + rng.normal(0, 0.05, len(y))) * unit, rng.normal(3, 0.05, DRAWS) * unit, week + 1, 52
    )


def plateau_seen_once(rng):
    n, unit = rng.integers(600, 1100), _size(rng)[1]
    y, start = rng.normal(1, 0.05, n), n - 365 + rng.integers(-10, 10)
    y[start : start + rng.integers(30, 60)] += rng.uniform(0.6, 2)
    return History(y * unit, rng.normal(1, 0.05, DRAWS) * unit, 15, [7, 365.25])


def useless_regressors_far_out(rng):
    (n, unit), count = _size(rng, 80, 200), rng.integers(2, 9)
    y = np.exp(np.cumsum(rng.normal(0, 0.08, n))) * unit
    X = np.where(
        np.arange(n + 1)[:, None] < n - rng.integers(8, n), 1, rng.lognormal(0, 1, (n + 1, count))
    )
    X[n, ::2], X[:, 1] = 500, 3 * X[:, 0]
    X[rng.integers(n, size=5), 0] = np.nan
    return History(y, y[-1] * rng.lognormal(0, 0.08, DRAWS), 1, None, pd.DataFrame(X))


def load_against_temperature(rng):
    n, unit = _size(rng, 300, 1500)
    heat = 15 + 8 * np.sin(np.arange(n + 3) / 58) + rng.normal(0, 4, n + 3)
    heat[-1] = np.quantile(heat, rng.choice([0.03, 0.5, 0.97]))
    load = 100 + 2 * np.abs(heat - 16)
    y, X = (load[:n] + rng.normal(0, 2, n)) * unit, pd.DataFrame({"heat": heat})
    return History(y, rng.normal(load[-1], 2, DRAWS) * unit, 3, 7, X)


KINDS = [
    stopped,
    launched,
    back_in_stock,
    closed_on_known_days,
    one_busy_month,
    trend_with_zeros,
    returns_that_are_mostly_zero,
    one_odd_value_among_counts,
    one_spike,
    spike_in_the_last_row,
    filler_values,
    whole_numbers_that_hardly_move,
    shifted_level,
    peak_week,
    plateau_seen_once,
    useless_regressors_far_out,
    load_against_temperature,
]
