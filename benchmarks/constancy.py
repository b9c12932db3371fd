"""Size and power of the tests that a parameter moves. Usage: python benchmarks/constancy.py."""

import warnings

import numpy as np
import pandas as pd

from sktime_gas import GASForecaster

SERIES, LEVEL = 500, 0.05
# A family, its constant parameters on the link scale, the one that is tested, and a loading.
CASES = [
    ("normal", {"mu": 0.0, "sigma2": 0.0}, "mu", 0.1),
    ("t", {"mu": 0.0, "sigma2": 0.0, "nu": np.log(5)}, "sigma2", 0.1),
    ("t", {"mu": 0.0, "sigma2": 0.0, "nu": np.log(5)}, "nu", 0.05),
    ("poisson", {"rate": 1.0}, "rate", 0.1),
    ("negative_binomial_mean", {"mean": 2.0, "dispersion": -1.0}, "dispersion", 0.1),
]


def drawn(family, means, moving, loading, rows):
    """Return series in which one parameter has this loading, and a persistence of 0.9."""
    fixed = {f"omega[{name}]": mean for name, mean in means.items()}
    fixed |= {f"omega[{moving}]": 0.1 * means[moving], f"A1[{moving}]": loading}
    model = GASForecaster(family, 1, 1, 1, moving, fixed=fixed | {f"B1[{moving}]": 0.9})
    series = (model.set_params(random_state=seed).draw_series(rows) for seed in range(SERIES))
    return pd.concat(series, axis=1)


def rejections(family, means, moving, loading, rows):
    model = GASForecaster(family, time_varying_params=[])
    tests = model.fit(drawn(family, means, moving, loading, rows)).diagnostics()
    return (tests.xs(f"constant {moving}", level=-1)["p_value"] < LEVEL).mean()


def significant_persistences(family, means, moving, rows):
    """Return the shares of fits to noise in which B1 is significant: by z, and as printed."""
    y, found = drawn(family, means, moving, 0.0, rows), []
    model = GASForecaster(family, time_varying_params=moving).fit(y)
    for column in y:
        row = model.get_series(column).summary().coefficients.loc[f"B1[{moving}]"]
        found.append([abs(row["estimate"]) > 1.96 * row["std_error"], row["p_value"] < LEVEL])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"{'':<36}size: 200, 1000 rows   power: 200, 1000   B1 on noise: by z, as printed")
    for family, means, moving, loading in CASES:
        shares = [
            rejections(family, means, moving, a, n) for a in (0.0, loading) for n in (200, 1000)
        ]
        shares += [*significant_persistences(family, means, moving, 500)]
        print(f"{family + ', ' + moving:<36}" + "".join(f"{share:11.1%}" for share in shares))
