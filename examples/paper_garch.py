"""GARCH(1, 1) as a score-driven model of Mark/Pound returns (Bodin et al., section 4.2)."""

from paper_data import load

from sktime_gas import GASForecaster

y = load("bg96")
forecaster = GASForecaster(
    "normal",
    scaling=1,
    time_varying_params=["sigma2"],
    links={"sigma2": "identity"},
    initialization=[[y.mean(), y.var()]],
).fit(y)
print(forecaster.summary())

alpha, persistence = forecaster.coef_[["A1[sigma2]", "B1[sigma2]"]]
print(f"In GARCH's terms, alpha = {alpha:.4f} and beta = {persistence - alpha:.4f}.")
forecaster.plot_params().savefig("garch.png")
