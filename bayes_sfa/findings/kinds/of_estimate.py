"""The kinds of finding about the search for an optimum, and about where it ended.

A boundary, a runaway, a rival optimum or a higher limit bears only on the numbers that it changes, so each such
finding narrows its kind's `about`. Another optimum is urgent, because no standard error hints at one. It gives a
finding for each severity that some number earns, and these share their values.
"""

from bayes_sfa.findings.finding import CHOICE, DETERMINANTS, EFFICIENCY, EVERY_NUMBER, SPLIT, TECHNOLOGY, Kind

#: Values: none, or `boundary` ("overflow") and `parameter` if a scale overflowed.
SEARCH_NOT_CONVERGED = Kind(
    "search_not_converged", EVERY_NUMBER, "The calculation did not settle on an answer.", priority=1
)
#: Values: `boundary` and `parameter`, as for `AT_BOUNDARY`.
NO_INEFFICIENCY = Kind(
    "no_inefficiency",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "The model could not tell inefficiency from luck, and scores everyone as perfect.",
    priority=10,
)
#: Values: `boundary`, a name such as "rho_v_one", and `parameter`, the label of the one that lies on it.
AT_BOUNDARY = Kind(
    "at_boundary",
    EVERY_NUMBER,
    "The calculation ran to an extreme, where its margins of error do not hold.",
    priority=16,
)
#: Values: `parameters`, the labels of those along which the objective is flat.
RUNAWAY = Kind("runaway", EVERY_NUMBER, "The data put no limit on some of the model's coefficients.", priority=17)
#: Values: `gap` to the nearest rival, `heights`, and `parameter`, which differs most, with its `value` there.
RIVAL_OPTIMUM = Kind(
    "rival_optimum", EVERY_NUMBER, "A different answer fits the data about as well.", priority=18, urgent=True
)
#: Values: `gap` in log-likelihood; `parameter`, which differs most, with its `value` there; and `boundary`, the name of
#: the limit if an error vanishes in it.
HIGHER_LIMIT = Kind(
    "higher_limit", EVERY_NUMBER, "A more extreme answer fits the data better.", priority=19, urgent=True
)
#: Values: `cov`.
INVALID_ERRORS = Kind(
    "invalid_errors",
    EVERY_NUMBER,
    "The margins of error ignore how the sample was drawn.",
    priority=20,
    errors_only=True,
)
#: Values: `count`, of clusters or of effective units. If they are unequal, or few in one `arm`, also their `effective`
#: number. If only the treatment's coefficient shows it, just its `degrees` of freedom.
FEW_CLUSTERS = Kind(
    "few_clusters",
    EVERY_NUMBER,
    "The true margins of error are probably wider than those calculated.",
    priority=41,
    urgent=True,
    errors_only=True,
)
#: Values: `parameters`, the labels of those that rest on one or two clusters. Their rows are marked.
ABSORBED_CLUSTER = Kind("absorbed_cluster", (DETERMINANTS, TECHNOLOGY, CHOICE), priority=64, errors_only=True)
#: Values: `parameters`.
SEPARATION_UNDER_WEIGHTS = Kind("separation_under_weights", (CHOICE,), priority=65)
