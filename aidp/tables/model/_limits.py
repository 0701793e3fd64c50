"""The size of a table that one file or part may hold."""

MAX_ROWS = 20_000_000
MAX_MARGINAL_COUNTS = 3 * MAX_ROWS
MAX_LEVELS = 12
MAX_MARGINALS = 256
MAX_ATTRIBUTES = 7
# A list's combinations take a dense square matrix, and so do one root's areas of all overlays.
MAX_COMBINATIONS = 6_000
MAX_OVERLAY_AREAS = 6_000
# Below this a double resolves 1/500 of a unit, which reconciling and rounding need.
MAX_TOTAL = 10**13
# The sizes of signed real values add up to at most this many times one person's contribution.
MAX_CONTRIBUTIONS = 10**12
