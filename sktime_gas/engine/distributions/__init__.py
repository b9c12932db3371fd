"""The built-in families."""

from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.bernoulli import Bernoulli
from sktime_gas.engine.distributions.beta import Beta, BetaLocationScale, BetaMean, Kumaraswamy
from sktime_gas.engine.distributions.binomial import BetaBinomial, Binomial
from sktime_gas.engine.distributions.double_poisson import DoublePoisson
from sktime_gas.engine.distributions.extremes import GeneralizedExtremeValue, GeneralizedPareto
from sktime_gas.engine.distributions.f import ScaledF
from sktime_gas.engine.distributions.gamma import Exponential, Gamma, GammaMean, GeneralizedGamma
from sktime_gas.engine.distributions.laplace import AsymmetricLaplace, GeneralizedError, Laplace
from sktime_gas.engine.distributions.logistic import Logistic
from sktime_gas.engine.distributions.negative_binomial import NegativeBinomial, NegativeBinomialMean
from sktime_gas.engine.distributions.normal import LogitNormal, LogNormal, Normal, SkewNormal
from sktime_gas.engine.distributions.poisson import Poisson, Skellam
from sktime_gas.engine.distributions.skew_t import AsymmetricT, SkewT
from sktime_gas.engine.distributions.student_t import LogT, StandardT, StudentT
from sktime_gas.engine.distributions.survival import BirnbaumSaunders, Burr, Weibull
from sktime_gas.engine.distributions.von_mises import VonMises
from sktime_gas.engine.distributions.zero_inflated import (
    ZeroAdjustedGamma,
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
    ZeroInflatedSkellam,
)

FAMILIES: dict[str, Distribution] = {
    family.name: family
    for family in (
        Normal(),
        SkewNormal(),
        StudentT(),
        StandardT(),
        SkewT(),
        AsymmetricT(),
        Laplace(),
        AsymmetricLaplace(),
        Logistic(),
        GeneralizedError(),
        GeneralizedExtremeValue(),
        VonMises(),
        LogNormal(),
        LogT(),
        Exponential(),
        Gamma(),
        GammaMean(),
        Weibull(),
        GeneralizedGamma(),
        Burr(),
        BirnbaumSaunders(),
        GeneralizedPareto(),
        ScaledF(),
        ZeroAdjustedGamma(),
        LogitNormal(),
        Beta(),
        BetaMean(),
        BetaLocationScale(),
        Kumaraswamy(),
        Poisson(),
        NegativeBinomial(),
        NegativeBinomialMean(),
        DoublePoisson(),
        ZeroInflatedPoisson(),
        ZeroInflatedNegativeBinomial(),
        Bernoulli(),
        Binomial(),
        BetaBinomial(),
        Skellam(),
        ZeroInflatedSkellam(),
    )
}
