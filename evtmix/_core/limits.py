"""Floors and ceilings on what the library accepts. The manual lists them in docs/fitting.md."""

# A tail needs this many exceedances, with this many distinct values among them.
MIN_EXCEEDANCES = 10
MIN_DISTINCT = 3

# Ceilings, well above real use, past which a call is refused at once.
MAX_CANDIDATES = 10_000  # thresholds for one tail
MAX_CANDIDATE_PAIRS = 250_000
MAX_GAMMA_COMPONENTS = 30
MAX_CDF_COMPONENTS = 6
MAX_SEGMENTS = 500  # of a spline
MAX_DEGREE = 10
MAX_JSON_CHARACTERS = 500_000_000
MAX_JSON_DEPTH = 32
