"""Every caveat on a fit, in the one list that each output shows."""

import re
from collections.abc import Iterator

import numpy as np

from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.analysis.technology.elasticities import wrong_signs
from bayes_sfa.checks.data.first_stage import separation_notes
from bayes_sfa.checks.data.rounds import self_selected
from bayes_sfa.checks.data.structure import structure_notes
from bayes_sfa.checks.fit.clustering import ignored_clusters
from bayes_sfa.checks.fit.identifiers import repeated_identifiers
from bayes_sfa.checks.fit.linear_gap import linear_gap
from bayes_sfa.checks.fit.overlap import poor_overlap
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import NOTE, SERIOUS, WARNING, Finding, Ledger, ranked
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.linear.normality import normality_in_words
from bayes_sfa.linear.placebo import placebo_finding
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A correlation is near its limit from here on. A posterior's mean lies further in than the likelihood's peak.
_NEAR_ONE = {"estimate": 0.95, "posterior": 0.9}
#: The error that each correlation ties to the choice.
CORRELATED = {"rho_v": "the noise", "rho_v_treated": "the noise of the treated", "rho_u": "inefficiency"}
# The checks of the data and the diagnosis both see it, and a saved fit keeps the former as text alone.
_WRONG_SKEW = re.compile("least-squares residuals (are skewed the wrong way|have the wrong skew)")


def of_estimate(fit: Point) -> tuple[Finding, ...]:
    """What the search, the curvature and the data show."""
    # A correlation that is not regular has a finding of the diagnosis already.
    near = fit.curvature.regular & (np.abs(fit.optimum.theta) >= _NEAR_ONE["estimate"])
    found = ranked(
        [*fit.diagnosis, *_near_one(fit, fit.optimum.theta, near), *of_design(fit.design, fit.clusters, fit)]
    )
    repeats = [finding for finding in found if _WRONG_SKEW.search(finding.text)][1:]
    return tuple(finding for finding in found if finding not in repeats or finding.severity == SERIOUS)


def of_posterior(fit: Sampled, check: Replications | None) -> tuple[Finding, ...]:
    """What the chains, the data and the predictive check show."""
    found = [] if fit.convergence.ok else [Finding(fit.convergence.verdict, SERIOUS)]
    if check is not None and len(check.missed):
        found.append(Finding(check.verdict, WARNING))
    means = fit.values.mean(axis=0)
    return ranked(
        [*found, *_near_one(fit, means, np.abs(means) >= _NEAR_ONE["posterior"]), *of_design(fit.design, None, fit)]
    )


def untested(design: Design) -> list[Finding]:
    """What stands in place of the robustness check's verdict. It is a note, since every such fit has it."""
    text = (
        "The split of the effect between the frontier and efficiency rests on untested assumptions about inefficiency, "
        "the noise and who joins. It can be far out when they fail, with no other sign of trouble. On a posterior, "
        "robustness() tests them, by refitting under others."
    )
    return [] if design.treatment_name is None else [Finding(text, NOTE)]


def of_design(design: Design, clusters: Codes | None = None, fit: Fit | None = None) -> tuple[Finding, ...]:
    """What the data show, and the checks that every kind of `fit` gets. One that fails is a finding too."""
    units, ledger = design.matrices.units, Ledger()
    ledger.check("the check of overlap", lambda: poor_overlap(design))
    ledger.check("the checks of the data", lambda: design.findings)
    ledger.check("the check of separation", lambda: separation_notes(design))
    ledger.check("the check of the elasticities", lambda: wrong_signs(fit) if fit else ())
    ledger.check("the check of the panel and the weights", lambda: structure_notes(design))
    ledger.check("the placebo test", lambda: placebo_finding(design))
    ledger.check("the check of the identifiers", lambda: repeated_identifiers(design.index, clusters, units))
    ledger.check("the search for clusters", lambda: ignored_clusters(design, clusters))
    ledger.check("the test of the probit's normality", lambda: _not_normal(design, clusters))
    ledger.check("the comparison with linear regressions", lambda: linear_gap(fit, clusters) if fit else ())
    return ledger.findings


def _near_one(fit: Fit, theta: Floats, near: Mask) -> Iterator[Finding]:
    errors = CORRELATED | {"rho_group": "each group's level"}
    if fit.design.specification.panel is not None:
        errors["rho_v"] = "each producer's lasting level"
    for name, error in errors.items():
        if (place := fit.layout.scalars.get(name)) is not None and near[place] and fit.layout.free[place]:
            value, cause = float(theta[place]), "group's pull to join" if name == "rho_group" else "selection error"
            yield Finding(
                f"The correlation {name} is {value:.3f}, near its boundary of {np.sign(value):.0f}, where the "
                f"{cause} alone would set {error}. The correction for selection then leans hard on the "
                "assumed laws. A weak or invalid instrument, a missing term or outliers can all cause this. Check "
                "those, and see whether the effects hold with other instruments.",
                WARNING,
            )


def _not_normal(design: Design, clusters: Codes | None) -> Iterator[Finding]:
    if self_selected(design):
        text, rejected = normality_in_words(design.matrices, clusters)
        if rejected:
            cause = "The correction for selection assumes one. A term missing from that equation can cause this."
            yield Finding(f"{text} {cause}", WARNING)
