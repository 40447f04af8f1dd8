"""The kinds of finding that an analysis of a fit can give. The comment above each lists its `values`."""

from bayes_sfa.findings.finding import DETERMINANTS, EFFICIENCY, EVERY_NUMBER, SPLIT, TECHNOLOGY, Kind

#: `priors`, the `quantities` that they move, and `sign_changes`: the quantities whose sign depends on a prior.
#: Each finding is about those quantities alone.
PRIOR_MATTERS = Kind(
    "prior_matters", EVERY_NUMBER, "Some figures depend on what was assumed before seeing the data.", priority=42
)
#: `scenarios`: the other priors under which neither reweighting nor a refit gave a reliable posterior.
PRIORS_NOT_ASSESSED = Kind("priors_not_assessed", (), priority=72)
#: `too_high` and `too_low`: the statistics of the data that lie outside their replications. A miss in more than the
#: residuals' shape bears on more numbers than these.
PREDICTIVE_MISFIT = Kind(
    "predictive_misfit",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "The model does not reproduce some features of the data.",
    priority=46,
)
#: `input`, the column's name; its `role`; and the elasticity's `mean`, `lower` and `upper`.
WRONG_SIGN = Kind("wrong_sign", (TECHNOLOGY,), "An input or a price appears to work the wrong way round.", priority=48)
#: The two `columns` whose product is the data's column `product`.
INPUT_IS_RATIO = Kind(
    "input_is_ratio", (TECHNOLOGY,), "One quantity is per unit of another, which hides returns to scale.", priority=49
)
#: The `columns` whose elasticities add up to about zero or have the wrong sign, and the number of such `rows`.
IRREGULAR_SCALE = Kind(
    "irregular_scale", (TECHNOLOGY,), "For some producers, the gain from size cannot be measured.", priority=49
)
#: The dominance test's subsamples: how many were `drawn`, and how many `failed`.
SUBSAMPLES_FAILED = Kind(
    "subsamples_failed", (EFFICIENCY,), "The comparison of the two models' scores is unreliable.", priority=52
)
#: The `count` of rows or producers (the `unit`) with a high Pareto k, and the labels of the `first_rows`.
INFLUENTIAL_ROWS = Kind("influential_rows", EVERY_NUMBER, priority=65)
