"""US inflation with a moving location and scale (Bodin et al., section 3.2)."""

from paper_data import load

from sktime_gas import GASForecaster

forecaster = GASForecaster("t", scaling=0, random_state=0, verbose=1).fit(load("cpichg"))
print(forecaster.summary())
print(forecaster.predict_params(fh=range(1, 13)))
forecaster.plot_params().savefig("inflation.png")
