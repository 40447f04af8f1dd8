"""The kinds of finding about the search for an optimum, and about where it ended."""

from bayes_sfa.findings.finding import DETERMINANTS, EFFICIENCY, EVERY_NUMBER, SPLIT, Kind

SEARCH_NOT_CONVERGED = Kind(
    "search_not_converged", EVERY_NUMBER, "The calculation did not settle on an answer.", priority=1
)
NO_INEFFICIENCY = Kind(
    "no_inefficiency",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "The model could not tell inefficiency from luck, and scores everyone as perfect.",
    priority=10,
)
AT_BOUNDARY = Kind(
    "at_boundary",
    EVERY_NUMBER,
    "The calculation ran to an extreme, where its margins of error do not hold.",
    priority=16,
)
RIVAL_OPTIMUM = Kind(
    "rival_optimum", EVERY_NUMBER, "A different answer fits the data about as well, or better.", priority=18
)
FEW_CLUSTERS = Kind(
    "few_clusters", EVERY_NUMBER, "The true margins of error are probably wider than those calculated.", priority=41
)
