"""Every finding on a fit, gathered in the one list that each output shows.

To add a check, declare its kind in `findings.kinds.of_checks`, and give it a line in `of_design` or `_check_fit`.
"""

from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.analysis.robustness.refits import Checks
from bayes_sfa.analysis.technology.elasticities import wrong_signs
from bayes_sfa.checks.data.chosen_inputs import clustered_input_tests, weak_input_instruments
from bayes_sfa.checks.data.exclusion import conflicting_instruments
from bayes_sfa.checks.data.first_stage import check_instruments, separation_notes
from bayes_sfa.checks.data.structure import structure_notes
from bayes_sfa.checks.fit.assumptions import correlations_near_one, parallel_trends, probit_normality
from bayes_sfa.checks.fit.clustering import ignored_clusters
from bayes_sfa.checks.fit.identifiers import repeated_identifiers
from bayes_sfa.checks.fit.linear_gap import linear_gap
from bayes_sfa.checks.fit.mixtures import common_failures, needless_class
from bayes_sfa.checks.fit.overlap import poor_overlap
from bayes_sfa.checks.fit.transient import transient_inefficiency
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import NOTE, Finding, Ledger, ranked
from bayes_sfa.findings.kinds import of_checks, of_choices, of_data, of_sampler
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.linear.few_clusters import few_weighted_units
from bayes_sfa.messages import Either, Message
from bayes_sfa.numerics.types import Codes

#: A correlation is near ±1 from here on. A posterior's mean lies further in than the likelihood's peak.
_NEAR_ONE_IN_ESTIMATE, _NEAR_ONE_IN_POSTERIOR = 0.95, 0.9


def of_estimate(fit: Point) -> tuple[Finding, ...]:
    """What the search, the Hessian and the data show."""
    # A correlation that is on its boundary is not regular, and the diagnosis has a finding for it already.
    near_one = correlations_near_one(fit.model, fit.optimum.theta * fit.curvature.regular, _NEAR_ONE_IN_ESTIMATE)
    return ranked([*fit.diagnosis, *near_one, *of_design(fit.design, fit.clusters, fit)])


def of_posterior(fit: Sampled, check: Replications | None) -> tuple[Finding, ...]:
    """What the chains, the predictive check and the data show."""
    return ranked([*_of_draws(fit, check), *few_weighted_units(fit.design), *of_design(fit.design, None, fit)])


def of_refit(fit: Sampled, check: Replications | None) -> Checks:
    """A refit's own warnings, without those of its data. Its chains are short on purpose, so they may be imprecise."""
    ledger = Ledger()
    _check_fit(ledger, fit, None)
    findings = ranked([*_of_draws(fit, check), *ledger.findings])
    imprecise = of_sampler.SAMPLER_IMPRECISE.among(findings)
    warnings = tuple(finding for finding in findings if finding.severity != NOTE and finding not in imprecise)
    return Checks(warnings, None if check is None else not check.findings)


def _of_draws(fit: Sampled, check: Replications | None) -> list[Finding]:
    predictive = () if check is None else check.findings
    near_one = correlations_near_one(fit.model, fit.values.mean(axis=0), _NEAR_ONE_IN_POSTERIOR)
    return [*fit.convergence.findings, *predictive, *near_one]


def untested(design: Design) -> list[Finding]:
    """The note that a fit with a treatment carries until the robustness check has been run."""
    if not design.compares_arms:
        return []
    note = of_checks.UNTESTED_ASSUMPTIONS.note(
        "The split of the effect between the frontier and efficiency rests on untested assumptions about inefficiency, "
        "the noise and who joins.",
        Message(
            "It can be far out when they fail, with no other sign of trouble. On a posterior, ",
            Either("robustness()", "the robustness check"),
            " tests them, by refitting under others.",
        ),
    )
    return [note]


def of_design(design: Design, clusters: Codes | None = None, fit: Fit | None = None) -> tuple[Finding, ...]:
    """What the data show, and the checks that every kind of `fit` gets. A check that fails is a finding too.

    `clusters` has each row's cluster, if the fit's standard errors are clustered.
    """
    ledger = Ledger()
    of_rows = None if clusters is None else clusters[: len(design.kept)]  # those that have an outcome
    ledger.check("the check of overlap", lambda: poor_overlap(design))
    ledger.check("the checks of the data", lambda: _data_findings(design, clusters))
    ledger.check("the check of separation", lambda: separation_notes(design))
    ledger.check("the check of the panel and the weights", lambda: structure_notes(design))
    ledger.check("the placebo test", lambda: parallel_trends(design))
    ledger.check(
        "the check of the identifiers", lambda: repeated_identifiers(design.index, of_rows, design.matrices.units)
    )
    ledger.check("the search for clusters", lambda: ignored_clusters(design, of_rows))
    ledger.check("the test for transient inefficiency", lambda: transient_inefficiency(design, of_rows))
    ledger.check("the test of the probit's normality", lambda: probit_normality(design, clusters))
    if fit is not None:
        _check_fit(ledger, fit, clusters)
    return _without_repeats(ledger.findings)


def _check_fit(ledger: Ledger, fit: Fit, clusters: Codes | None) -> None:
    ledger.check("the check of the elasticities", lambda: wrong_signs(fit))
    ledger.check("the comparison with linear regressions", lambda: linear_gap(fit, clusters))
    ledger.check("the check of the failures", lambda: common_failures(fit))
    ledger.check("the check of the classes", lambda: needless_class(fit))


def _data_findings(design: Design, clusters: Codes | None) -> list[Finding]:
    """The design's findings, with the instruments and the input equations checked again.

    The first check, when the model was built, did not know the fit's `clusters`, and kept only its warnings.
    """
    renewed = [of_choices.WEAK_INPUT_INSTRUMENTS]
    new = list(weak_input_instruments(design, clusters))
    if clusters is not None:
        renewed += [of_choices.CONFLICTING_INPUT_INSTRUMENTS, of_choices.INPUT_EQUATION_INCOMPLETE]
        new += clustered_input_tests(design, clusters)
    if design.instruments and design.specification.endogeneity != "none":
        renewed += [of_data.WEAK_INSTRUMENTS, of_data.CONFLICTING_INSTRUMENTS]
        new += [*check_instruments(design, clusters), *conflicting_instruments(design, clusters)]
    names = {kind.name for kind in renewed}
    return [finding for finding in design.findings if finding.kind not in names] + new


def _without_repeats(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Drop the warning that an identifier repeats, if another finding says that its rows are correlated."""
    correlated = {finding.values["column"] for finding in of_checks.IGNORED_CLUSTERS.among(findings)}
    repeats = [
        finding for finding in of_checks.REPEATED_IDENTIFIER.among(findings) if finding.values["column"] in correlated
    ]
    return tuple(finding for finding in findings if finding not in repeats)
