"""The kinds of finding that the checks of any fit can give."""

from bayes_sfa.findings.finding import CHOICE, EVERY_NUMBER, OUTPUT, SELECTION, SPLIT, Kind

CORRELATION_NEAR_ONE = Kind(
    "correlation_near_one",
    (OUTPUT, SPLIT, SELECTION),
    "The allowance for who chose to take part leans heavily on assumptions.",
    priority=14,
)
TRENDS_NOT_PARALLEL = Kind(
    "trends_not_parallel",
    (OUTPUT, SPLIT),
    "Those who took part were already on a different path beforehand, which the model mistakes for an effect.",
    priority=26,
)
POOR_OVERLAP = Kind(
    "poor_overlap",
    (OUTPUT, SPLIT),
    "Many who took part, or who did not, have nobody like them on the other side.",
    priority=34,
)
LINEAR_GAP = Kind("linear_gap", (OUTPUT, SPLIT), "A simpler method gives a clearly different answer.", priority=36)
IGNORED_CLUSTERS = Kind(
    "ignored_clusters", EVERY_NUMBER, "The true margins of error are probably wider than those calculated.", priority=40
)
PROBIT_NOT_NORMAL = Kind(
    "probit_not_normal",
    (OUTPUT, SPLIT, SELECTION, CHOICE),
    "The model does not reproduce some features of the data.",
    priority=47,
)
UNTESTED_ASSUMPTIONS = Kind("untested_assumptions", (SPLIT,), priority=70)
