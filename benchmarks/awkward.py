"""Seeded awkward series and random forecasters, for the stress sweep."""

import numpy as np
import pandas as pd

from sktime_gas import AutoGASForecaster, GASForecaster, JointGASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.support import SUPPORTS

HORIZON = 12
OWN_CHOICES = ("normal", "gamma_mean", "lognormal", "poisson", "negative_binomial_mean")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def awkward_series(rng, support, n):
    t, shocks = np.arange(n), rng.standard_t(pick(rng, 3, 8, 100), n)
    signal = pd.Series(rng.normal(size=n)).ewm(alpha=pick(rng, 0.02, 0.2, 0.9)).mean().to_numpy()
    signal = (
        signal * pick(rng, 0, 1, 3)
        + pick(rng, 0, 0, 2) * t / n
        + pick(rng, 0, 0.7) * np.sin(t * np.pi / 6)
    )
    latent = signal + pick(rng, 0.05, 0.5) * shocks
    outlier = np.ones(n)
    outlier[rng.integers(n)] = pick(rng, 1, 1, 1, 10, 1000)
    units, rate = (
        pick(rng, 1, 1, 1e-6, 1e9),
        pick(rng, 0.2, 3, 50, 1e5) * np.exp(latent.clip(-5, 5)),
    )
    y = {
        "real": lambda: (latent + (outlier - 1) * latent.std() + pick(rng, 0, 1e4)) * units,
        "positive": lambda: np.exp(latent) * outlier * units,
        "nonnegative": lambda: np.exp(latent) * outlier * units * (rng.random(n) < 0.6),
        "unit": lambda: 1 / (1 + np.exp(latent.clip(-20, 20)) * outlier),
        "count": lambda: rng.poisson(rate * outlier),
        "integer": lambda: rng.poisson(rate.clip(max=200)) - rng.poisson(2, n),
        "binary": lambda: latent > rng.logistic(size=n),
    }[support]()
    gaps = rng.random(n) < pick(rng, 0, 0, 0.05, 0.3)
    if rng.random() < 0.2:
        gaps[(start := rng.integers(n)) : start + n // 6] = True
    return pd.Series(y, dtype=float).mask(gaps)


def with_an_event(rng, y, support):
    """Let the series stop, launch late, get stuck, jump, take off or hold one odd value."""
    y, row = y.copy(), rng.integers(len(y))
    after = np.arange(len(y) - row)
    match pick(rng, *[None] * 6, "stop", "launch", "stuck", "jump", "growth", "odd"):
        case "stop":
            y[row:] = 0.0
        case "launch":
            y[:row] = 0.0
        case "stuck":
            y[row:] = y[row]
        case "jump" if support not in ("unit", "binary"):
            y[row:] *= pick(rng, 10, 1000)
        case "growth" if support not in ("unit", "binary"):
            y[row:] *= np.ceil(np.exp(after * pick(rng, 2, 10) / len(after)))
        case "odd":
            y[row] = pick(rng, -1, 0.5, -999, 1e12)
    return y


def awkward_regressors(rng, index, wild):
    """Return useful and constant columns; if `wild`, collinear, seasonal, late and runaway ones."""
    n = len(index)
    X = pd.DataFrame(
        {"noise": rng.normal(size=n) * pick(rng, 1, 1e6), "flag": rng.random(n) < 0.2}, index
    )
    if rng.random() < 0.3:
        X["constant"] = 2.0
    if wild:
        X["twice"] = 2 * X["noise"]
        X["gappy"] = np.where(rng.random(n) < 0.3, np.nan, np.arange(n))
        X["phase"] = np.arange(n) % pick(rng, 7, 12)
        X["late"] = np.arange(n) >= n - HORIZON - pick(rng, -2, 1, 3)
        X.iloc[-HORIZON:, 0] *= pick(rng, 1, 1e4)
    return X


def random_model(rng):
    """Return one model, which may well be absurd for its data, and the support of those."""
    family = FAMILIES[pick(rng, *FAMILIES)]
    lags = (0, 1, 1, 1, 1, 2, [1, 3], [1, 12])
    levels = [p.name for p in family.parameters if p.role == "level"] or family.names
    model = GASForecaster(
        family.name,
        pick(rng, *lags),
        pick(rng, *lags),
        pick(rng, 0, 0.5, 1),
        pick(rng, None, levels[0]),
        trend=pick(rng, None, None, None, "level", "damped", "linear"),
        sp=pick(rng, None, None, None, 4, 12, 7.5),
    )
    other = [p.name for p in family.parameters if p.role == "spread"]
    if other and model.time_varying_params is None and rng.random() < 0.3:
        argument, value = pick(
            rng, ("score_lags", 2), ("ar_lags", 0), ("trend", "level"), ("sp", 4)
        )
        model.set_params(**{argument: {other[0]: value}})
    if "sigma2" in other and model.time_varying_params is None and model.score_lags:
        model.set_params(leverage=pick(rng, False, False, True, "sign"))
    if "trials" in family.names:
        model.set_params(known={"trials": "size"})
    elif family.support == "count" and levels[0] in ("mean", "rate") and rng.random() < 0.3:
        model.set_params(known={"exposure": "size"})
    return model, family.support


def with_sizes(rng, X, series, index):
    """Add trials or an exposure that allow every series' counts, and are sometimes 0."""
    least = pd.concat(series, axis=1).max(axis=1).reindex(index).fillna(0)
    sizes = least + rng.poisson(pick(rng, 0.5, 20, 1e4), len(index))
    return (pd.DataFrame(index=index) if X is None else X).assign(size=sizes)


def random_auto(rng):
    model = AutoGASForecaster(
        pick(rng, "auto", "auto", None, 12, 7.5, [4, 12]),
        trends=pick(rng, None, None, None, [None], ["damped", "linear"]),
        combine=pick(rng, True, True, True, False),
        point=pick(rng, "auto", "mean", "median"),
        distributions=pick(rng, *[None] * 9, ["t", pick(rng, *OWN_CHOICES)]),
    )
    return model, pick(rng, *SUPPORTS)


def awkward_index(rng, n):
    """Return labels that run on through the horizon. Working days may have closures."""
    frequency = pick(rng, None, None, "D", "h", "MS", "W", "B")
    if frequency is None:
        return pd.RangeIndex(n + HORIZON)
    closed = rng.integers(10, n, n // 30) if frequency == "B" and n > 30 else []
    dates = pd.date_range("1990-01-01", periods=n + HORIZON + len(closed), freq=frequency)
    return dates.delete(closed)[: n + HORIZON] if len(closed) else dates


def random_case(seed):
    """Return a forecaster, y, and any X, which runs on through the horizon."""
    rng = np.random.default_rng(seed)
    automatic, count = rng.random() < 0.6, pick(rng, *[1] * 12, 2, 3, 3, 8)
    model, support = (random_auto if automatic else random_model)(rng)
    model.set_params(n_paths=500, random_state=seed, parameter_uncertainty=rng.random() < 0.05)
    sizes = [13, 25, 25, 60, 60, 60, 150, 150, 400] + [1000] * (rng.random() < 0.3)
    n = pick(rng, *sizes, *[1, 2, 5] * automatic)
    index = awkward_index(rng, n)
    series = [awkward_series(rng, support, n) for _ in range(count)]
    events = [with_an_event(rng, y, support) for y in series]
    if not automatic:  # one model takes only the events that its family allows
        possible = [(SUPPORTS[support].contains(y) | y.isna()).all() for y in events]
        events = [new if ok else y for new, y, ok in zip(events, series, possible, strict=True)]
    series = [y.set_axis(index[:n]) for y in events]
    X = awkward_regressors(rng, index, automatic) if rng.random() < 0.2 else None
    if not automatic and X is not None and isinstance(model.time_varying_params, str):
        first = model.time_varying_params
        model.set_params(time_varying_params=[first, f"beta[{first},{pick(rng, 'noise', 'flag')}]"])
    if not automatic and model.known:
        X = with_sizes(rng, X, series, index)
    is_dense = isinstance(index, pd.DatetimeIndex) and index.freqstr != "MS"
    if automatic and is_dense and n > 5 and rng.random() < 0.3:
        model.set_params(holidays=pick(rng, "US", list(index[:: pick(rng, 9, 40)].normalize())))
    if count == 1:
        return model, series[0], X
    starts = [min(i, 2) * n // 6 for i in range(count)]
    if count > 3 and automatic:  # a pooled panel with a young series
        starts[-1] = max(n - pick(rng, 1, 3, 8, 20), 0)
    y = pd.concat({i: own[starts[i] :] for i, own in enumerate(series)}).to_frame("y")
    if X is not None:
        X = pd.concat(dict.fromkeys(range(count), X))
    if count <= 3 and rng.random() < 0.5:
        copula = pick(rng, "auto", "t", "normal", "empirical")
        model = JointGASForecaster(
            model, copula=copula, dynamic=pick(rng, True, False), random_state=0
        )
    return model, y, X
