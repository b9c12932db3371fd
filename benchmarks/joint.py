"""Joint forecasts: accuracy on stocks and on a hierarchy, speed against pymgarch, and memory.

Usage: python benchmarks/joint.py [score] [risk] [speed] [tourism] [memory]

The first three need dji30ret.csv.gz in SKTIME_GAS_DATA. `tourism` needs the path of
tourism_regions.csv.gz, with the columns state, zone, region, purpose, date and y; see --help.
"""

import argparse
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import data_file, describe_machine

from sktime_gas import AutoGASForecaster, GASForecaster, JointGASForecaster

MARGINS = GASForecaster("skew_t", time_varying_params=["sigma2"], leverage=True)


def stocks():
    """Return the first 60% of the rows, which give the coefficients, and the rest."""
    returns = data_file("dji30ret.csv.gz").set_index("date")
    returns.index = pd.to_datetime(returns.index)
    return returns[: int(0.6 * len(returns))], returns[int(0.6 * len(returns)) :]


def joint(**options):
    return JointGASForecaster(MARGINS, **{"copula": "t", "random_state": 0, **options})


def score(_):
    train, test = stocks()
    print("Mean one-step log score: independent, constant correlation, score-driven")
    for count, target in ((10, -17.25), (30, -49.85)):
        past, new = train.iloc[:, :count], test.iloc[:, :count]
        constant, moving = (joint(dynamic=dynamic).fit(past) for dynamic in (False, True))
        alone = moving.rolling_forecast(new, alpha=0.5)["log_score"].sum() / len(new)
        scores = alone, constant.log_score(new).mean(), moving.log_score(new).mean()
        print(f"  {count} stocks: {np.round(scores, 3)}; at least {target} wanted")


def risk(_):
    train, test = stocks()
    model, began = joint().fit(train), time.process_time()
    table = model.rolling_forecast(test, alpha=[0.01, 0.05], weights=1 / 30)
    print(f"Equal weights, {len(table)} days, {time.process_time() - began:.0f} s")
    for level in (0.01, 0.05):
        broken = np.mean(table["outcome"] < table[f"q{level}"])
        print(f"  the {level:.0%} value at risk is broken on {broken:.2%} of days")


def speed(_):
    from pymgarch import CopulaGARCH, UnivariateSpec

    train, egarch = stocks()[0], UnivariateSpec(vol="EGARCH", o=1, dist="t")
    contenders = joint().fit, lambda y: CopulaGARCH("t").fit(y, egarch, compute_se=False)
    seconds = []
    for fit in contenders:
        fit(train.iloc[:500, :2])  # compiles
        began = time.process_time()
        fit(train)
        seconds.append(time.process_time() - began)
    ours, theirs = seconds
    print(f"Fit of 30 stocks: {ours:.1f} s, pymgarch {theirs:.1f} s, {theirs / ours:.1f}x faster")


def tourism(arguments):
    """Fit again at the end of each year, and forecast the 12 months of the next."""
    if not arguments.tourism:
        raise SystemExit("Pass --tourism with the path of tourism_regions.csv.gz.")
    table = pd.read_csv(arguments.tourism)
    table["date"] = pd.PeriodIndex(table["date"], freq="M")
    y = table.set_index(["state", "zone", "region", "purpose", "date"]).sort_index()
    years, held = y.index.get_level_values("date").year, {}
    for year in range(arguments.last_year - 5, arguments.last_year + 1):
        model = JointGASForecaster(random_state=0)
        outcomes = y.loc[years == year, "y"]
        model.fit(y[years < year])
        for kind, source in (("joint", model), ("independent", model.forecaster_)):
            paths = source.simulate(12)
            for name, levels in (("national", ["date"]), ("state", ["state", "date"])):
                low, high = paths.groupby(levels).sum().quantile([0.1, 0.9], axis=1).to_numpy()
                total = outcomes.groupby(levels).sum().to_numpy()
                held.setdefault((name, kind), []).extend((low <= total) & (total <= high))
    print("Share of totals within their 80% intervals; 70 to 92% wanted")
    for (name, kind), inside in sorted(held.items()):
        print(f"  {name}, {kind}: {np.mean(inside):.1%} of {len(inside)}")


def memory(arguments):
    """Sum daily sales. The peak is the whole process's, so run this check alone."""
    rng, count, rows = np.random.default_rng(0), arguments.series, 200
    rates = rng.lognormal(1, 1, (count, 1)) * rng.lognormal(0, 0.2, rows)
    days = pd.date_range("2024-01-01", periods=rows)
    levels = [range(10), range(count // 10), days]
    index = pd.MultiIndex.from_product(levels, names=["shop", "product", "day"])
    y, began = pd.DataFrame({"sales": rng.poisson(rates).ravel()}, index), time.process_time()
    model = JointGASForecaster(AutoGASForecaster(n_paths=arguments.paths), random_state=0).fit(y)
    fitted = time.process_time()
    model.predict_totals(28, by="shop")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(
        f"{count:,} series of {rows} rows: fit {fitted - began:.0f} s, 28 steps of totals "
        f"{time.process_time() - fitted:.0f} s, peak {peak:.2f} GB; at most 2 wanted"
    )


if __name__ == "__main__":
    checks = {check.__name__: check for check in (memory, score, risk, speed, tourism)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks))
    parser.add_argument("--tourism", help="the path of tourism_regions.csv.gz")
    parser.add_argument("--last-year", type=int, default=2016, help="of the six that are scored")
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--paths", type=int, default=1000, help="of the memory check")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    describe_machine()
    for name in arguments.checks:
        checks[name](arguments)
