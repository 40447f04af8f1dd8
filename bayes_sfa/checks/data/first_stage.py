"""Checks of the treatment equation: its instruments, and separation, where its terms decide some rows' treatment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_sfa.checks.data.naming import first_labels
from bayes_sfa.checks.data.panel import obstacle_to_differences
from bayes_sfa.design.data.columns import name_rows
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import has_baseline, is_difference_in_differences, self_selected
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.probit import Probit, fit_probit, probit_of_choices
from bayes_sfa.linear.strength import BORDERLINE_F, instrument_strength, strength_given
from bayes_sfa.messages import Message, Option, RowLabels, Text
from bayes_sfa.numerics.types import Codes, Mask
from bayes_sfa.text import listing

#: What stands beside a coefficient that separation leaves without an estimate.
UNIDENTIFIED = "not identified, value arbitrary: some rows' treatment is certain"

#: Selection is hard to estimate from fewer uncertain choices than this, in either arm.
_FEWEST_CHOICES = 10
#: The most columns that are tried for removal, at one probit each, to find the cause of a separation.
_MOST_REFITS = 30


def check_instruments(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Say if there is no excluded instrument, or if the instruments are weak, allowing for any `clusters`."""
    if design.specification.endogeneity != "none" and not self_selected(design):
        return  # no correlation is estimated after all, which has a warning of its own
    strength = instrument_strength(design, clusters)
    if strength is None:
        if not is_difference_in_differences(design):
            yield _no_instrument(design)
        return
    if not strength.weak:
        return
    # They are absorbed if they look strong in the probit, and the outcome's terms take away most of that strength.
    in_probit = strength_given(design, [], clusters)
    absorbed = not in_probit.weak and strength.statistic < in_probit.statistic / 2
    names = listing(design.instruments, write=str)
    consequence = "The effects lean on the assumption of normal errors."
    if is_difference_in_differences(design):
        consequence = "The effects rest on the difference in differences instead."
        remedy = Message("That needs parallel trends, which an earlier round can test.")
    elif absorbed:
        remedy = Message(
            f"Terms that are in the outcome's equations but not in the treatment equation absorb {names}. If they are "
            "dummies for villages that had the offer as a whole, use ",
            Option("groups"),
            " in their place. Keep any input or control, since leaving it out would make the instruments invalid, and "
            "look for an instrument that varies apart from it.",
        )
    else:
        remedy = Message(f"Look for a stronger instrument than {names}.")
    borderline = strength.count > 1 and strength.statistic >= BORDERLINE_F
    make_finding = of_data.WEAK_INSTRUMENTS.note if borderline else of_data.WEAK_INSTRUMENTS.warning
    yield make_finding(
        f"{strength.sentence} {consequence}",
        remedy,
        instruments=design.instruments,
        statistic=strength.statistic,
        absorbed=absorbed,
        name=strength.name,
    )


def _no_instrument(design: Design) -> Finding:
    fact = (
        "The treatment equation has no excluded instrument, so endogeneity is identified by the normal distribution's "
        "shape alone."
    )
    remedy = Message(f"Add a variable that moves {design.treatment_name} but not {design.outcome_name}.")
    obstacle = obstacle_to_differences(design) if has_baseline(design.matrices) else None
    if obstacle is None:
        return of_data.NO_INSTRUMENT.warning(fact, remedy, obstacle=None)
    remedy = Message.join(" ", [remedy, obstacle.message])
    return of_data.NO_INSTRUMENT.warning(fact, remedy, obstacle=obstacle.values["obstacle"])


def check_separation(design: Design) -> Iterator[Finding]:
    """Raise if no row's treatment is uncertain, and warn of the two kinds of partial separation that do harm.

    Separation by an excluded instrument, as when nobody joins without an offer, is otherwise a sound design.
    """
    probit = probit_of_choices(design.matrices)
    if not probit.certain.any():
        return
    if probit.certain.all():
        raise _complete_separation(design, probit)
    choices = design.matrices.choices
    name, unit = design.treatment_name, design.unit_name

    covariates = ~design.is_instrument
    without_instruments = fit_probit(choices.selection[covariates], choices.treated)
    if without_instruments.certain.any():
        rule, values = _rule(design, without_instruments, covariates)
        yield of_data.SEPARATION_BY_COVARIATE.warning(
            f"In the treatment equation, {rule}. It is not an excluded instrument, so those rows have no counterparts "
            "in the other group, and their effects rest on the model's form alone.",
            Message(
                "Compare a fit without those rows, and without any term that is then constant. "
                f"If it is a consequence of {name}, remove it from ",
                Option("treatment"),
                ".",
            ),
            **values,
        )

    uncertain = choices.treated[~probit.certain]
    joined = int(uncertain.sum())
    if min(joined, len(uncertain) - joined) < _FEWEST_CHOICES:
        yield of_data.FEW_CHOICES.warning(
            f"The treatment equation decides {name} in all but {len(uncertain):,} {unit}s, of which {joined:,} are "
            "treated: too few choices to show who selects.",
            Message(
                "If the treatment was assigned, and nearly everyone complied, compare a fit with ",
                Option("endogeneity", "none"),
                ".",
            ),
            choices=len(uncertain),
            treated=joined,
        )


def separation_notes(design: Design) -> Iterator[Finding]:
    """Yield the note that every fit carries if some rows' treatment is certain."""
    probit = probit_of_choices(design.matrices)
    if not probit.certain.any():
        return
    labels = [f"gamma[{term}]" for term in np.array(design.terms["gamma"])[probit.unidentified]]
    rule, values = _rule(design, probit)
    note = of_data.SEPARATION.note(
        f"In the treatment equation, {rule}. The data give no finite value for "
        f"{listing(labels, 6, write=str, more=' and {} more')}.",
        Message(
            "Do not report what is shown there, which is arbitrary or comes from the prior. "
            f"Those {design.unit_name}s still inform the frontier, and selection is estimated from the other "
            f"{(~probit.certain).sum():,}. That is sound for a rule set beforehand, such as an offer; a consequence of "
            "the treatment must be removed from ",
            Option("treatment"),
            ".",
        ),
        parameters=labels,
        **values,
    )
    yield note.marking(dict.fromkeys(labels, UNIDENTIFIED))


def refuse_ruled_out(fitted: Design, new: Design, remedy: Text) -> None:
    """Refuse new rows whose choice the fitted rows rule out, since what it says of their errors would be arbitrary."""
    probit = probit_of_choices(fitted.matrices)
    terms = new.matrices.selection
    # A row's choice is certain if its index moves along the directions in which the likelihood is flat.
    decided = np.linalg.norm(probit.flat_directions @ terms, axis=0) > 1e-6
    against_index = (2 * new.matrices.chosen - 1) * (probit.coefficients @ terms) < 0
    impossible = decided & against_index
    if impossible.any():
        raise Error(
            f"In the fitted data, {_rule(fitted, probit)[0]}. The new data go against that rule in ",
            RowLabels(name_rows(new.index, impossible)),
            ", which cannot have chosen so. ",
            remedy,
        )


def _complete_separation(design: Design, probit: Probit) -> Error:
    columns = _separating_columns(design, probit)
    unit = design.unit_name
    if len(columns) == 1:
        subject, which = columns[0], "it"
    else:
        subject, which = f"A combination of {', '.join(columns)}", "one of these"
    return Error(
        f"{subject} separates the treatment {design.treatment_name} perfectly: it predicts all "
        f"{len(probit.certain):,} {unit}s without error, so no {unit} shows a choice, and selection cannot be "
        f"estimated. Remove {which} from ",
        Option("treatment"),
        ". If the treatment was assigned by lot or by this rule, and everyone complied, there is no self-selection: "
        "pass ",
        Option("endogeneity", "none"),
        " as well.",
    )


def _rule(design: Design, probit: Probit, used: Mask | None = None) -> tuple[str, dict[str, Any]]:
    """Write "offer decides joined in 402 rows (first: 1, 6, 7), none of them treated". Also return its `values`."""
    treated = design.matrices.choices.treated[probit.certain]
    if treated.all():
        how_many = "all"
    elif treated.any():
        how_many = f"{int(treated.sum()):,}"
    else:
        how_many = "none"
    columns = _separating_columns(design, probit, used)
    subject = columns[0] if len(columns) == 1 else f"a combination of {', '.join(columns)}"
    rows = name_rows(design.choice_index, probit.certain, design.unit_name)
    values: dict[str, Any] = {"columns": columns, "certain": len(treated)}
    if design.specification.panel is None:
        values["first_rows"] = first_labels(design.choice_index, probit.certain)
    return f"{subject} decides {design.treatment_name} in {rows}, {how_many} of them treated", values


def _separating_columns(design: Design, probit: Probit, used: Mask | None = None) -> list[str]:
    """The fewest data columns that separate the same rows as `probit`, which was fitted to the `used` terms, or all."""
    choices = design.matrices.choices
    columns_of = list(design.term_columns["gamma"].values())
    fitted = np.arange(len(columns_of)) if used is None else np.flatnonzero(used)
    places = fitted[probit.unidentified].tolist()

    def columns_read(terms: list[int]) -> list[str]:
        return list(dict.fromkeys(column for place in terms for column in columns_of[place]))

    for column in columns_read(places)[:_MOST_REFITS]:
        others = [place for place in places if column not in columns_of[place]]
        if np.array_equal(fit_probit(choices.selection[others], choices.treated).certain, probit.certain):
            places = others
    return columns_read(places)
