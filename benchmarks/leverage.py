"""One-step log scores on the S&P 500, for a model chosen by BIC on the first 3,018 returns."""

import itertools
import warnings

import numpy as np
from arch import arch_model
from common import sp500_returns

from sktime_gas import GASForecaster

SPLIT = 3018


def arch_score(y, **options):
    model = arch_model(y, **options)
    whole = model.fix(model.fit(last_obs=SPLIT, disp="off").params)
    shapes = whole.params.to_numpy()[-model.distribution.num_params :]
    variance = whole.conditional_volatility**2
    return np.mean(model.distribution.loglikelihood(shapes, whole.resid, variance, True)[SPLIT:])


def main():
    y = sp500_returns()
    print(f"arch GARCH-t        {arch_score(y, dist='t'):.4f}")
    print(f"arch GJR skew-t     {arch_score(y, o=1, dist='skewt'):.4f}")
    print(f"arch EGARCH skew-t  {arch_score(y, vol='EGARCH', o=1, dist='skewt'):.4f}\n")
    fits = [
        GASForecaster(family, lags, lags, 1, ["sigma2"], leverage=leverage).fit(y[:SPLIT])
        for family, lags, leverage in itertools.product(["t", "skew_t"], [1, 2], [False, True])
    ]
    for rank, model in enumerate(sorted(fits, key=lambda model: model.bic_)):
        bic, before = model.bic_, model.loglik_
        score = (model.update(y[SPLIT:], update_params=False).loglik_ - before) / (len(y) - SPLIT)
        name = f"{model.distribution}, lags {model.ar_lags}, leverage {model.leverage}"
        print(f"{name:<32} BIC {bic:.1f}  score {score:.4f}{'' if rank else '  <- chosen'}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
