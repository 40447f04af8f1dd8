"""Every caveat on a fit, in the one list that each output shows."""

from collections.abc import Iterator

from bayes_sfa.analysis.elasticities import wrong_signs
from bayes_sfa.analysis.normality import normality_in_words
from bayes_sfa.analysis.predictive import Replications
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import SERIOUS, WARNING, Finding, ranked
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled


def of_estimate(fit: Point) -> tuple[Finding, ...]:
    """What the search, the curvature and the data show."""
    return ranked([*fit.diagnosis, *wrong_signs(fit), *_of_data(fit.design)])


def of_posterior(fit: Sampled, check: Replications | Error) -> tuple[Finding, ...]:
    """What the chains, the data and the predictive check show. `check` may be the reason why there is none."""
    found = [] if fit.convergence.ok else [Finding(fit.convergence.verdict, SERIOUS)]
    if isinstance(check, Error):
        found.append(Finding(f"The predictive check could not be run. {check}", WARNING))
    elif len(check.missed):
        found.append(Finding(check.verdict, WARNING))
    return ranked([*found, *wrong_signs(fit), *_of_data(fit.design)])


def _of_data(design: Design) -> Iterator[Finding]:
    yield from (Finding(text, WARNING) for text in design.warnings)
    if design.treatment_name is not None and design.specification.endogeneity != "none":
        text, rejected = normality_in_words(design.matrices)
        if rejected:
            cause = "The correction for selection assumes one. A term missing from that equation can cause this."
            yield Finding(f"{text} {cause}", WARNING)
