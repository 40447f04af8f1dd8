"""The kinds of finding about a run of the sampler."""

from bayes_sfa.findings.finding import EVERY_NUMBER, Kind

SAMPLER_NOT_CONVERGED = Kind(
    "sampler_not_converged", EVERY_NUMBER, "The calculation did not settle on an answer.", priority=1
)
DRAWS_FIT_POORLY = Kind(
    "draws_fit_poorly", EVERY_NUMBER, "The draws do not seem to belong to this model and these data.", priority=0
)
SAMPLER_IMPRECISE = Kind(
    "sampler_imprecise", EVERY_NUMBER, "A longer calculation could change the numbers a little.", priority=60
)
