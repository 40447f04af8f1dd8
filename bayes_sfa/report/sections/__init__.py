"""The sections that are shown of a fit, in the order of every output.

To add one, write its functions in a module here and give it an entry in `SECTIONS`.
"""

from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.sections import (
    balance,
    data,
    diagnostics,
    effects,
    efficiency,
    endogeneity,
    estimates,
    event_study,
    first_stage,
    groups,
    mixtures,
    priors,
    producers,
    productivity,
    record,
    robustness,
)
from bayes_sfa.report.sections.section import Section


def _has_treatment(checked: CheckedFit) -> bool:
    return checked.design.treatment_name is not None


def _compares_arms(checked: CheckedFit) -> bool:
    return checked.design.compares_arms


def _has_inputs(checked: CheckedFit) -> bool:
    return bool(checked.design.recipe.inputs)


def _has_groups(checked: CheckedFit) -> bool:
    return checked.design.specification.groups is not None


def _has_failures(checked: CheckedFit) -> bool:
    return checked.design.specification.failures is not None


def _has_classes(checked: CheckedFit) -> bool:
    return checked.design.specification.classes > 1


def _is_panel(checked: CheckedFit) -> bool:
    return checked.design.specification.panel is not None


def _has_periods_alone(checked: CheckedFit) -> bool:
    return checked.design.specification.period is not None and not _is_panel(checked)


def _has_changes(checked: CheckedFit) -> bool:
    return productivity.has_changes(checked.design)


def _is_posterior(checked: CheckedFit) -> bool:
    return isinstance(checked.fit, Sampled)


def _is_mode(checked: CheckedFit) -> bool:
    return isinstance(checked.fit, Point) and checked.fit.prior is not None


def _has_refits(checked: CheckedFit) -> bool:
    return checked.refits is not None


def _has_no_refits(checked: CheckedFit) -> bool:
    return checked.refits is None


SECTIONS: list[Section] = [
    Section("Robustness", _has_refits, robustness.page, robustness.terminal, is_main_result=True),
    Section("Model and data", page=data.page),
    Section("First stage", _has_treatment, first_stage.page),
    Section("Balance", balance.applies, balance.page, balance.terminal),
    Section("Estimates", page=estimates.page, terminal=estimates.terminal, printed=estimates.printed),
    Section("Endogeneity", _has_treatment, endogeneity.page, endogeneity.terminal),
    Section(
        "Chosen inputs", _has_inputs, endogeneity.inputs_page, endogeneity.inputs_terminal, endogeneity.inputs_printed
    ),
    Section("Effects", _compares_arms, effects.page, effects.terminal, effects.printed, is_main_result=True),
    Section("Event study", event_study.applies, event_study.page, event_study.terminal),
    Section("Efficiency", page=efficiency.page, terminal=efficiency.terminal, is_main_result=True),
    Section("Failures", _has_failures, mixtures.failures_page, mixtures.failures_terminal),
    Section("Classes", _has_classes, mixtures.classes_page, mixtures.classes_terminal, mixtures.classes_printed),
    Section("Groups", _has_groups, groups.page, groups.terminal, groups.printed),
    Section("Producers", _is_panel, producers.page, producers.terminal, producers.printed),
    Section("Over time", _has_periods_alone, producers.over_time_page, producers.terminal),
    Section("Productivity", _has_changes, productivity.page),
    Section("Prior sensitivity", _is_posterior, priors.sensitivity_page),
    Section("Priors", _is_mode, priors.mode_page),
    # With nothing to show, it only says why, and goes with the diagnostics.
    Section("Robustness", _has_no_refits, robustness.page, robustness.terminal),
    Section("Diagnostics", page=diagnostics.page),
    Section("Versions and seed", page=record.page),
]
