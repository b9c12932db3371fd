"""Each family's time over the t's. Usage: python benchmarks/families.py [FAMILY ...]."""

import contextlib
import sys
import warnings
from functools import partial

import numpy as np
from common import describe_machine, race

from sktime_gas import GASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.model.arguments import specify

ROWS, SERIES, STEPS = 500, 7, 12


def example(name, seed):
    """Draw a series in which every parameter that moves by default does move."""
    rng, spec = np.random.default_rng(seed), specify(name)
    amounts = rng.gamma(4, 1.5, ROWS) * (rng.random(ROWS) > 0.2 * name.startswith("zero"))
    typical = {
        "real": rng.standard_normal(ROWS),
        "unit": amounts / (amounts + 6),
        "count": rng.poisson(amounts),
        "integer": (rng.poisson(amounts) - rng.poisson(4, ROWS)) * (amounts > 0),
        "binary": amounts > 6,
    }.get(spec.family.support, amounts)
    fixed = {}
    for i, centre in enumerate(spec.to_link(np.array(spec.family.guess(typical * 1.0)))):
        label = spec.family.names[i]
        fixed[f"omega[{label}]"] = centre * (0.1 if i in spec.varying else 1.0)
        if i in spec.varying:
            fixed |= {f"A1[{label}]": 0.04, f"B1[{label}]": 0.9}
    return GASForecaster(name, fixed=fixed, random_state=seed).draw_series(ROWS)


def times(name, seed):
    """Return the times of a fit, a point forecast and quantiles, each beside the t's."""
    work = []
    for family in (name, "t"):
        model = GASForecaster(family, point="median" if family == "log_t" else "mean")
        steps = model.predict, model.predict_quantiles
        work += [partial(model.fit, example(family, seed)), *(partial(f, STEPS) for f in steps)]
    return race(*work, seconds=0).reshape(2, 3)


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    print(f"{'Median ratio':<27}series  fit  point  quantiles  slowest fit")
    for name in sys.argv[1:] or [
        name for name, family in FAMILIES.items() if "trials" not in family.names
    ]:
        found = []
        for seed in range(SERIES):
            with contextlib.suppress(ValueError):  # the series or its paths may explode
                found.append(times(name, seed))
        found = np.array(found)
        fit, point, quantiles = np.median(found[:, 0] / found[:, 1], axis=0)
        slowest = found[:, 0, 0].max() / np.median(found[:, 1, 0])
        print(f"{name:<32}{len(found)}{fit:5.1f}{point:7.1f}{quantiles:11.1f}{slowest:13.1f}")
