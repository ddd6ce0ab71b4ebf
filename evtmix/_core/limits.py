"""Floors and ceilings on what the library accepts. The manual lists them in docs/fitting.md."""

# A tail needs this many exceedances, with this many distinct values among them.
MIN_EXCEEDANCES = 10
MIN_DISTINCT = 3
# Under method="tail", enough for two such tails and a middle.
MIN_FOR_TAIL_METHOD = 30

# Below this shape a GPD's density is infinite at its end, and so the likelihood is unbounded.
MIN_TAIL_SHAPE = -1.0
# At or below this one the likelihood is irregular, and standard errors do not hold (Smith, 1985).
IRREGULAR_TAIL_SHAPE = -0.5

# A kernel or a mixture's component whose standard deviation is at least this many times the gap
# between rounded values draws them with a ripple of about 1e-4, and not as a comb.
LEAST_SD_PER_GAP = 0.7

# A relative weight under this share of the greatest counts as 0, since its square would.
LEAST_WEIGHT = 1e-150
# With weights scaled to sum to their effective size, a lighter tail leaves the likelihood too flat
# for standard errors.
LEAST_TAIL_WEIGHT = 0.01
# Floats cannot tell the two ends of a bin apart at a resolution under this share of the value.
LEAST_RESOLUTION = 1e-15

# Ceilings, well above real use, past which a call is refused at once.
MAX_TOTAL_COUNT = 10**12  # past which a log-likelihood's rounding error nears 0.001
MAX_REPEATED = 10**7  # values, for a method that has to write counts out
MAX_CANDIDATES = 10_000  # thresholds for one tail
MAX_AVERAGED = 200  # candidates under method="tail", whose memory grows as their square
MAX_CANDIDATE_PAIRS = 250_000
MAX_GAMMA_COMPONENTS = 30
MAX_CDF_COMPONENTS = 6
MAX_SEGMENTS = 500  # of a spline
MAX_DEGREE = 10
MAX_SERIES_LENGTH = 10**8  # for its clusters or its extremal index
MAX_GAPS = 10**9  # exceedances, summed over the thresholds of an extremal index
MAX_SERIES = 10**7  # in one batch
MAX_BATCH_VALUES = 10**11  # in all its series
MAX_BATCH_HELD = 2 * 10**9  # the same, with those that windows share counted once
MAX_VARIABLE_MEMBERS = 1000  # of one of scipy's random variables, whose integrals cost the square
MAX_COVARIATES = 100  # columns of a regression
MAX_LEVELS = 1000  # of one factor
MAX_COEFFICIENTS = 2000  # of all the terms together, for which a fit takes minutes
MAX_DESIGN = 4 * 10**8  # rows times the coefficients of terms other than factors, or 3 GB
MAX_ROWS_OF_EXTREME = 10**6  # over which a regression takes a maximum
MAX_COMPARED = 200  # each costs ten more fits, and a table of more is not read
MAX_BACKTESTED = 10**8  # values, which take about 3 GB
MAX_ITERATIONS = 10**7  # that a posterior's chains keep in all, and again that they discard
MAX_JSON_CHARACTERS = 500_000_000
MAX_JSON_DEPTH = 32
MAX_SAVED_PARTS = 100  # families from which a saved one is built, itself included

# A keyword that is a count has the same ceiling in every function that takes it.
MAX_BY_KEYWORD = {
    "n_resamples": 10**6,  # hours of refitting, and a 95% interval's ends to three digits
    "draws": MAX_ITERATIONS,
    "warmup": MAX_ITERATIONS,
    "chains": 1000,
    "workers": 1024,  # processes on one machine; an Executor may have any number
}
MAX_COUNT = 10**12  # for any other count, such as a run, so that 64-bit sums of it are safe
