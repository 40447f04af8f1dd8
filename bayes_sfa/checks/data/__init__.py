"""Checks of the data and the formulas, which need no fit.

Each check raises `Error` for what cannot be fitted, and yields a `Finding` for what can but is doubtful.
`checked_design` runs them all when a model is made. To add one, declare its kind in `findings.kinds.of_data`, and call
it from the ``check_`` function of the module for its topic.
"""

from collections.abc import Iterator
from dataclasses import replace

from bayes_sfa.checks.data.chosen_inputs import check_input_equations
from bayes_sfa.checks.data.columns import check_columns, check_missing_values
from bayes_sfa.checks.data.exclusion import conflicting_instruments, instruments_from_treatment
from bayes_sfa.checks.data.first_stage import check_instruments, check_separation
from bayes_sfa.checks.data.formulas import check_formulas, check_outcome_not_reused, check_zero_inputs
from bayes_sfa.checks.data.identification import check_identification, check_size
from bayes_sfa.checks.data.outcome import check_outcome
from bayes_sfa.checks.data.over_time import check_over_time
from bayes_sfa.checks.data.panel import check_panel
from bayes_sfa.checks.data.sample import check_sample
from bayes_sfa.checks.data.staggering import check_staggering
from bayes_sfa.checks.data.structure import check_groups, check_weights
from bayes_sfa.checks.data.treatment import check_treatment
from bayes_sfa.design.build import Build
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.messages import Message

__all__ = ["checked_design"]


def checked_design(built: Build, *, scalars: int) -> Design:
    """A model's design, with its findings. `scalars` is the number of parameters besides the coefficients."""
    with built.design.dropping.explained():
        return _with_findings(built, scalars)


def _with_findings(built: Build, scalars: int) -> Design:
    design = built.design
    about_formulas = list(check_formulas(built))
    try:
        about_data = list(_check_data(built, scalars))
    except Error as error:  # a formula that does not mean what it seems to may be the cause
        message = Message.join(" ", [error.message, *(finding.message for finding in about_formulas)])
        raise Error(message, lacking=error.lacking) from None
    about_rows = [*check_missing_values(built), *check_zero_inputs(built), *check_sample(design)]
    about_choice = []
    if design.treatment_name is not None:
        about_choice = list(check_separation(design))
        # A design keeps only warnings. A fit gets any note from `checks.fit`.
        about_choice += [finding for finding in check_instruments(design) if finding.severity != NOTE]
        about_choice += [*instruments_from_treatment(design), *conflicting_instruments(design)]
    return replace(
        design, data_findings=(*about_rows, *about_formulas, *about_data), instrument_findings=tuple(about_choice)
    )


def _check_data(built: Build, scalars: int) -> Iterator[Finding]:
    """The order matters: the most specific error should come first, and the later checks need full rank."""
    design = built.design
    yield from check_groups(design)
    yield from check_panel(design)
    yield from check_weights(design)
    yield from check_size(design, scalars)
    yield from check_outcome_not_reused(design)
    yield from check_identification(design)
    yield from check_treatment(design)
    yield from check_input_equations(design)
    yield from check_staggering(design)
    yield from check_columns(built)
    yield from check_outcome(design)
    yield from check_over_time(design)
