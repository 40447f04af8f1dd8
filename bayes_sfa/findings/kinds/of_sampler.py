"""The kinds of finding about a run of the sampler."""

from bayes_sfa.findings.finding import EVERY_NUMBER, Kind

SAMPLER_NOT_CONVERGED = Kind(
    "sampler_not_converged", EVERY_NUMBER, "The calculation did not settle on an answer.", priority=1
)
