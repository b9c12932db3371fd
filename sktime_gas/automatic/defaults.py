"""The priors of the automatic search, and the settings that several of its parts share.

`python -m benchmarks.learn_defaults` learns the first part from a corpus, and rewrites its values.
The others are set by judgement. So are the constants that only one module uses, which stay there.
"""

# Learned: the prior means of the gains.
LEVEL_GAIN = 0.514
SLOPE_GAIN = 0.4
SLOPE_DAMPING = 0.96
LOADING = 0.377  # of a stationary deviation
STATIONARY_PERSISTENCE = 0.839
SEASONAL_GAIN = 0.154
SEASONAL_DAMPING = 0.945
SCALE_LOADING = 0.04
SCALE_PERSISTENCE = 0.964
DEGREES_OF_FREEDOM = 11.8
COUNT_LOADING = 0.162
COUNT_PERSISTENCE = 0.978
COUNT_MEAN_SHARE = 0.823  # of its past mean, to which a count's rate reverts
ODDS_GAIN = 1.28  # of the level of a log odds

# Learned: the gains of the two smooth candidates, which are not estimated.
SMOOTH_LEVEL_GAIN = 0.917  # over the horizon
SMOOTH_SEASONAL_GAIN = 0.344
SMOOTH_LOADING = 0.691
SMOOTH_MEMORY = 0.317  # of the transient, in horizons

# Learned: the priors' sds, over the root of mean * (1 - mean).
GAIN_SPREAD = 0.997
SEASONAL_SPREAD = 0.368
SCALE_SPREAD = 0.119
COUNT_SPREAD = 0.139

# Learned: a candidate's prior weight, over that of a level on the identity scale.
STATIONARY_WEIGHT = 0.301
SMOOTH_WEIGHT = 0.582
DRIFT_WEIGHT = 2.28
AUTOREGRESSION_WEIGHT = 1.12
LOG_WEIGHT = 1.19
COUNT_WEIGHT = 2.69

# Learned: a drift.
DRIFT_SHARE = 0.785  # of the past slope, that goes on
LINE_SHARE = 0.279  # of that slope, that comes from a fitted line and not from the two ends
SLOPE_SD = 0.155  # its prior's, in logs or in the series' usual size
SLOPE_SHRINKAGE = 5.7  # the squared t-ratio at which it is halved

# Learned: the regression on seasons, holidays and regressors.
SHRINKAGE = 0.579  # how many times the ridge that maximises the evidence
LEAST_EVIDENCE = 2.9  # chi-square beyond its degrees of freedom, for an effect to be kept
HALF_LIFE = 0.322  # of a row's weight, as a share of the rows
HALF_LIFE_CYCLES = 5.2  # and at least this many of the longest period
OUTLIER_SCALE = 4.89  # mean absolute errors at which a row's weight is halved
LARGEST_WHITENING_GAIN = 0.583
LEAST_DESIGN_EFFECT = 0.1  # of a season; that of other effects is 1

# Learned: the weights. A log weight falls by sharpness * errors ** power * log loss.
SHARPNESS = 1.14  # between centres that are averaged
MIXTURE_SHARPNESS = 1.75  # between distributions that are mixed
EVIDENCE_POWER = 0.788
STEP_POWER = 0.522  # a step's loss counts as one over this power of the step
STEP_BANDWIDTH = 0.802  # the distance in log steps over which losses are shared
OLDEST_ORIGIN_WEIGHT = 0.188

# Learned: the widths. A prior's size is the number of errors that it counts as.
WIDTH_FACTOR = 1.09  # new errors over those that chose the models
FEW_ERRORS_FACTOR = 0.343  # the same again in logs, over the number of errors
WIDTH_PRIOR_SIZE = 4.47
GROWTH_PRIOR_SIZE = 14.7
LOG_SKEW = 0.8  # the Box-Cox power that the upper tail of errors in logs follows

# Learned: pooling.
POOL_PRIOR_SIZE = 2.79  # the number of series that the priors above count as
POOLED_GAIN = 0.343  # the largest of a level, under pooled effects
LEAST_LOADING_SD = 0.115  # of a pooled effect, between series
LEAST_LOADING = 0.156  # at which a series keeps a pooled effect

# Set: what bounds the work.
MOST_ROWS = 20_000  # the latest rows, which the search sees
MOST_COLUMNS = 400  # of X
MOST_HARMONICS = 84  # of a season: all those of a week of hours
MOST_SPLINE_TERMS = 200
ESTIMATION_ROWS = 1000  # for the gains
REGRESSION_ROWS = 5000  # before the first origin, for short seasons and regressors
ORIGINS, STEPS, FOLDS = 60, 16, 3
HORIZONS = 4, 48, 800  # the least, the most by default, and the most, that are validated
SMALLEST_WEIGHT = 0.03  # that is worth a model's time
POOLED_SERIES, POOLED_ROWS, MOST_POOLED_COLUMNS = 128, 32_000, 32  # behind a pool's effects
SEARCHED_SERIES = 24  # behind its other priors

# Set: the evidence that it takes to try something.
LEAST_CYCLES = 1.5  # for a season
MONTH_EVIDENCE = 5.0  # beyond LEAST_EVIDENCE, for a monthly cycle, which few series have
LONG_SERIES = 250  # rows, for leverage
AUTOREGRESSION_ROWS = 150
YOUNG_ROWS = 9  # below which a series has only its pool's effects to go by
MATURE_ROWS = 48  # to be in a pool's sample, unless no series has twice as many
ROWS_PER_KNOT = 40
LONG_HORIZON = 16  # steps, for the smooth candidate with a transient
SIGNIFICANCE = 1e-3  # of the tests for a period, a ceiling and a running total

# Set: what keeps forecasts in bounds.
DEGREES_OF_FREEDOM_RANGE = 3.0, 40.0
LEVEL_MEMORY = 60  # a regression's level has at most this gain over its longest period
LONG_PERIOD = 340  # rows, or half as many for a year, from which a season has to win

# Set: the monitor of outliers and shifts.
OUTLIER_LIMIT = 4.0  # standard deviations, beyond which an error is drawn in
USUAL_RANK = 9  # from the top, of the error that gives that standard deviation
ALLOWANCE = 1 / 3  # of the limit, beyond which errors of one sign add up to a shift
MONITOR_GAIN = 0.2  # the largest of its level
ROUGHNESS_MEMORY = 4.0  # horizons, over which the recent size of changes is smoothed

# Set: how the type of data is read.
NEGLIGIBLE_SHARE = 0.01  # of the values, that may break the type's rule
MANY_ZEROS = 0.05  # the share that makes data nonnegative rather than positive
LARGEST_COUNT = 200  # the median above which whole numbers count as continuous
SMALL_COUNT = 10
