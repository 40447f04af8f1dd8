"""The kinds of finding that an analysis of a fit can give."""

from bayes_sfa.findings.finding import DETERMINANTS, EFFICIENCY, EVERY_NUMBER, SPLIT, TECHNOLOGY, Kind

PRIOR_MATTERS = Kind(
    "prior_matters", EVERY_NUMBER, "Some figures depend on what was assumed before seeing the data.", priority=42
)
PREDICTIVE_MISFIT = Kind(
    "predictive_misfit",
    (SPLIT, EFFICIENCY, DETERMINANTS),
    "The model does not reproduce some features of the data.",
    priority=46,
)
WRONG_SIGN = Kind("wrong_sign", (TECHNOLOGY,), "An input or a price appears to work the wrong way round.", priority=48)
