"""Scores through a pipeline's transformers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from skpro.distributions import Normal
from skpro.distributions.trafo import TransformedDistribution
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from sktime_gas import GASForecaster

FIXED = {"omega[mu]": 2, "omega[sigma2]": np.log(0.25)}
VALUES = np.random.default_rng(0).lognormal(2, 0.5, 60)
DAYS = pd.bdate_range("2024-01-01", periods=63).delete([11, 35, 60])
MONTHS = pd.period_range("2000-01", periods=30, freq="M")


def constant():
    return GASForecaster("normal", 0, 0, fixed=FIXED, n_paths=40_000, random_state=0)


def lognormal_crps(y, mu=2, sd=0.5):
    z, cdf = (np.log(y) - mu) / sd, stats.norm.cdf
    return y * (2 * cdf(z) - 1) - 2 * np.exp(mu + sd**2 / 2) * (cdf(z - sd) + cdf(sd / 2**0.5) - 1)


@pytest.mark.parametrize(
    "index, rows",
    [
        (pd.RangeIndex(60), np.arange(56, 60)),
        (DAYS, np.arange(56, 60)),
        (pd.MultiIndex.from_product([["a", "b"], MONTHS]), np.r_[26:30, 56:60]),
    ],
    ids=["numbers", "trading days", "panel"],
)
def test_the_crps_of_a_log_pipeline_is_the_lognormals(index, rows):
    pipeline, y = (
        TransformedTargetForecaster([LogTransformer(), constant()]),
        pd.DataFrame({"y": VALUES}, index),
    )
    scores = evaluate(
        pipeline, SingleWindowSplitter([1, 2, 3, 4]), y, scoring=CRPS(), error_score="raise"
    )
    assert scores["test_CRPS"].item() == pytest.approx(
        lognormal_crps(VALUES[rows]).mean(), rel=0.01
    )


def test_nested_pipelines_score_each_row_with_few_transforms(monkeypatch):
    calls, inverse = [], LogTransformer.inverse_transform
    monkeypatch.setattr(
        LogTransformer, "inverse_transform", lambda *a: calls.append(1) or inverse(*a)
    )
    inner = TransformedTargetForecaster([LogTransformer(), constant()])
    pipeline = TransformedTargetForecaster([LogTransformer(offset=0, scale=1), inner])
    forecast = pipeline.fit(pd.Series(np.exp(VALUES / 9))).predict_proba([1, 2])
    levels = np.array([0.1, 0.5, 0.7])
    expected = np.exp(stats.lognorm(0.5, scale=np.exp(2)).ppf(levels))
    assert_allclose(forecast.quantile_table(levels)[0, 0], expected, rtol=0.02)
    assert len(calls) <= 60


def test_an_unknown_label_is_refused_through_a_pipeline():
    forecast = (LogTransformer() * constant()).fit(pd.Series(VALUES)).predict_proba([1, 2])
    with pytest.raises(KeyError, match="no forecast for 70"):
        forecast.energy(pd.DataFrame([[5.0]], [70], forecast.columns))


def test_other_forecasters_distributions_are_left_alone():
    (LogTransformer() * constant()).fit(pd.Series(VALUES)).predict_proba([1])
    assert type(TransformedDistribution(Normal(0, 1), np.exp)) is TransformedDistribution
