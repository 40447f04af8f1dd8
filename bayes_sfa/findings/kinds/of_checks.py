"""The kinds of finding that `checks.fit` gives for any fit. The comment above each names its `values`."""

from bayes_sfa.findings.finding import (
    CHOICE,
    DETERMINANTS,
    EFFICIENCY,
    EVERY_NUMBER,
    OUTPUT,
    SELECTION,
    SPLIT,
    TECHNOLOGY,
    Kind,
)

_TOO_NARROW = "The true margins of error are probably wider than those calculated."

#: parameter, value
CORRELATION_NEAR_ONE = Kind(
    "correlation_near_one",
    (OUTPUT, SPLIT, SELECTION),
    "The allowance for who chose to take part leans heavily on assumptions.",
    priority=14,
)
#: share
FAILURES_NOT_RARE = Kind(
    "failures_not_rare",
    (SPLIT, EFFICIENCY),
    "What the model calls bad luck is so common that it may be something else.",
    priority=15,
)
#: classes, gap (by which the BIC is lower with one class fewer)
NEEDLESS_CLASS = Kind(
    "needless_class",
    (SPLIT, EFFICIENCY, TECHNOLOGY),
    "The data do not show as many technologies as the model assumes.",
    priority=16,
)
#: These mean that a parameter of a posterior is near the end of its range.
AT_A_BOUNDARY = CORRELATION_NEAR_ONE, FAILURES_NOT_RARE
#: statistic, pvalue
TRENDS_NOT_PARALLEL = Kind(
    "trends_not_parallel",
    (OUTPUT, SPLIT),
    "Those who took part were already on a different path beforehand, which the model mistakes for an effect.",
    priority=26,
)
#: A note that the placebo test does not reject. statistic, pvalue
TRENDS_PARALLEL = Kind("trends_parallel", (OUTPUT, SPLIT), priority=61)
#: shares (of each arm that has no counterpart), terms
POOR_OVERLAP = Kind(
    "poor_overlap",
    (OUTPUT, SPLIT),
    "Many who took part, or who did not, have nobody like them on the other side.",
    priority=34,
)
#: A warning, or a note if the model explains a gap to the within estimate.
#: effect, estimator ("ols", "fixed_effects", "imputation", "within" or "2sls"), linear, std_error
LINEAR_GAP = Kind("linear_gap", (OUTPUT, SPLIT), "A simpler method gives a clearly different answer.", priority=36)
#: column, correlation, clusters
IGNORED_CLUSTERS = Kind("ignored_clusters", EVERY_NUMBER, _TOO_NARROW, priority=40)
#: column, inflation (of the variance)
SHARED_SHOCKS = Kind("shared_shocks", (OUTPUT, SPLIT), _TOO_NARROW, priority=40)
#: skewness (of the errors within producers), pvalue, spread_ratio (of the treated to the others, if it differs)
TRANSIENT_INEFFICIENCY = Kind(
    "transient_inefficiency",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "Some inefficiency comes and goes, and the model mistakes it for luck.",
    priority=38,
)
#: column, rows
REPEATED_IDENTIFIER = Kind("repeated_identifier", EVERY_NUMBER, _TOO_NARROW, priority=40)
#: A note that rows cannot be told apart by their labels. cause ("missing", "row_numbers" or "repeated"), rows
AMBIGUOUS_ROW_LABELS = Kind("ambiguous_row_labels", (), priority=85)
#: statistic, degrees, pvalue
PROBIT_NOT_NORMAL = Kind(
    "probit_not_normal",
    (OUTPUT, SPLIT, SELECTION, CHOICE),
    "The model does not reproduce some features of the choice to take part.",
    priority=47,
)
#: A note on every fit with a treatment, until the robustness check has been run.
UNTESTED_ASSUMPTIONS = Kind("untested_assumptions", (SPLIT,), priority=70)
