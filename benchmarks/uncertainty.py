"""How often 90% intervals and bands hold the truth, on short series from known models."""

import warnings

import pandas as pd

from sktime_gas import GASForecaster

REPLICATIONS, HORIZON = 500, 10
MODELS = {
    ("normal", "mu"): {"omega[mu]": 0.1, "omega[sigma2]": 0.0, "A1[mu]": 0.4, "B1[mu]": 0.8},
    ("gamma_mean", "mean"): {
        "omega[mean]": 0.1,
        "omega[shape]": 1.5,
        "A1[mean]": 0.25,
        "B1[mean]": 0.9,
    },
}


def replicate(family, varying, n, seed):
    model = GASForecaster(family, time_varying_params=varying, n_paths=2000, random_state=seed)
    truth = model.clone().set_params(fixed=MODELS[family, varying], random_state=10**6 + seed)
    y = truth.draw_series(n)
    futures = truth.fit(y).simulate([1, HORIZON]).to_numpy()
    result = {}
    for name, uncertain in (("without", False), ("with", True)):
        model.set_params(parameter_uncertainty=uncertain).fit(y)
        lower, upper = model.predict_interval([1, HORIZON]).to_numpy().T[..., None]
        inside = ((lower <= futures) & (futures <= upper)).mean(axis=1)
        result |= {f"step 1 {name}": inside[0], f"step {HORIZON} {name}": inside[1]}
    lower, upper = model.filtered_bands(0.9)[varying].to_numpy().T
    return result | {"bands": truth.filtered_params_[varying].between(lower, upper).mean()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {
        (family, n): pd.DataFrame(
            replicate(family, varying, n, seed) for seed in range(REPLICATIONS)
        ).mean()
        for family, varying in MODELS
        for n in (30, 100)
    }
    print(pd.DataFrame(rows).T.round(3).to_string())
