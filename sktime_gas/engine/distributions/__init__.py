"""The built-in families, one a file."""

from sktime_gas.engine.distributions.asymmetric_laplace import AsymmetricLaplace
from sktime_gas.engine.distributions.asymmetric_t import AsymmetricT
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.bernoulli import Bernoulli
from sktime_gas.engine.distributions.beta import Beta
from sktime_gas.engine.distributions.beta_location_scale import BetaLocationScale
from sktime_gas.engine.distributions.beta_mean import BetaMean
from sktime_gas.engine.distributions.birnbaum_saunders import BirnbaumSaunders
from sktime_gas.engine.distributions.burr import Burr
from sktime_gas.engine.distributions.double_poisson import DoublePoisson
from sktime_gas.engine.distributions.exponential import Exponential
from sktime_gas.engine.distributions.gamma import Gamma
from sktime_gas.engine.distributions.gamma_mean import GammaMean
from sktime_gas.engine.distributions.ged import GeneralizedError
from sktime_gas.engine.distributions.generalized_gamma import GeneralizedGamma
from sktime_gas.engine.distributions.kumaraswamy import Kumaraswamy
from sktime_gas.engine.distributions.laplace import Laplace
from sktime_gas.engine.distributions.log_t import LogT
from sktime_gas.engine.distributions.logistic import Logistic
from sktime_gas.engine.distributions.logitnormal import LogitNormal
from sktime_gas.engine.distributions.lognormal import LogNormal
from sktime_gas.engine.distributions.negative_binomial import NegativeBinomial
from sktime_gas.engine.distributions.negative_binomial_mean import NegativeBinomialMean
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.poisson import Poisson
from sktime_gas.engine.distributions.skellam import Skellam
from sktime_gas.engine.distributions.skew_normal import SkewNormal
from sktime_gas.engine.distributions.skew_t import SkewT
from sktime_gas.engine.distributions.standard_t import StandardT
from sktime_gas.engine.distributions.student_t import StudentT
from sktime_gas.engine.distributions.weibull import Weibull
from sktime_gas.engine.distributions.zero_adjusted_gamma import ZeroAdjustedGamma
from sktime_gas.engine.distributions.zero_inflated_negative_binomial import (
    ZeroInflatedNegativeBinomial,
)
from sktime_gas.engine.distributions.zero_inflated_poisson import ZeroInflatedPoisson
from sktime_gas.engine.distributions.zero_inflated_skellam import ZeroInflatedSkellam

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
        LogNormal(),
        LogT(),
        Exponential(),
        Gamma(),
        GammaMean(),
        Weibull(),
        GeneralizedGamma(),
        Burr(),
        BirnbaumSaunders(),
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
        Skellam(),
        ZeroInflatedSkellam(),
    )
}
