"""Checks of the treatment equation: separation, where its terms decide the treatment of some rows or of all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_sfa.checks.data.instruments import check_instruments
from bayes_sfa.design.data.columns import name_rows
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.linear.probit import Probit, fit_probit, probit_of
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing

#: What stands beside a coefficient that separation leaves without an estimate.
UNIDENTIFIED = "not identified, value arbitrary: some rows' treatment is certain"

_FEWEST_CHOOSERS = 10
_PRUNED = 30


def check_first_stage(design: Design) -> list[str]:
    """Raise if no row's treatment is uncertain, and return the warnings about separation and the instruments."""
    probit, unit = _of_choices(design), design.unit_name
    if probit.certain.all():
        columns = _culprits(design, probit, np.ones(len(probit.coefficients), dtype=bool))
        subject, which = (columns[0], "it") if len(columns) == 1 else (f"A{_subject(columns)[1:]}", "one of these")
        raise Error(
            f"{subject} separates the treatment {design.treatment_name} perfectly: it predicts all "
            f"{len(probit.certain):,} {unit}s without error, so no {unit} shows a choice, and selection cannot be "
            f"estimated. Remove {which} from treatment=. If the treatment was assigned by lot or by this rule, and "
            'everyone complied, there is no self-selection: pass endogeneity="none" as well.'
        )
    return [*(_doubts(design, probit) if probit.certain.any() else ()), *check_instruments(design)]


def separation_notes(design: Design) -> Iterator[Finding]:
    """Yield the note that every fit carries if some rows' treatment is certain."""
    probit = _of_choices(design)
    if not probit.certain.any():
        return
    labels = [f"gamma[{term}]" for term in np.array(design.terms["gamma"])[probit.unidentified]]
    yield Finding(
        f"In the treatment equation, {_rule(design, probit, np.ones_like(probit.unidentified))}. That is sound for a "
        "rule set beforehand, such as an offer; a consequence of the treatment must be removed from treatment=. Those "
        f"{design.unit_name}s still inform the frontier, and selection is estimated from the other "
        f"{(~probit.certain).sum():,}. The data give no finite value for "
        f"{listing(labels, 6, write=str, more=' and {} more')}: what is shown is "
        "arbitrary, or comes from the prior, so do not report it.",
        NOTE,
        dict.fromkeys(labels, UNIDENTIFIED),
    )


def refuse_ruled_out(fitted: Design, other: Design, remedy: str) -> None:
    """Refuse new rows whose choice the fitted rows rule out: what it says of their errors would be arbitrary."""
    probit, selection = _of_choices(fitted), other.matrices.selection
    moved = np.linalg.norm(probit.idle @ selection, axis=0) > 1e-6
    if (wrong := moved & ((2 * other.matrices.chosen - 1) * (probit.coefficients @ selection) < 0)).any():
        raise Error(
            f"In the fitted data, {_rule(fitted, probit, np.ones_like(probit.unidentified))}. The new data go against "
            f"that rule in {name_rows(other.index, wrong)}, which cannot have chosen so. {remedy}"
        )


def _of_choices(design: Design) -> Probit:
    """The probit, with one entry of `certain` for each choice."""
    probit = probit_of(design.matrices)
    return replace(probit, certain=probit.certain[design.matrices.units.first])


def _doubts(design: Design, probit: Probit) -> Iterator[str]:
    """Separation by an excluded instrument is a sound design. It is a worry in two other cases."""
    arrays, name, unit = design.matrices.choices, design.treatment_name, design.unit_name
    included = ~np.isin(design.terms["gamma"], design.instruments)
    if (own := fit_probit(arrays.selection[included], arrays.treated)).certain.any():
        yield (
            f"In the treatment equation, {_rule(design, own, included)}. It is not an excluded instrument, so those "
            "rows have no counterparts in the other group, and their effects rest on the model's form alone. Compare "
            "a fit without those rows, and without any term that is then constant. "
            f"If it is a consequence of {name}, remove it from treatment=."
        )
    choices = arrays.treated[~probit.certain]
    if (joined := int(choices.sum())) < _FEWEST_CHOOSERS or len(choices) - joined < _FEWEST_CHOOSERS:
        yield (
            f"The treatment equation decides {name} in all but {len(choices):,} {unit}s, of which {joined:,} are "
            "treated: too few choices to show who selects. The correlations will be imprecise. If the treatment was "
            'assigned, and nearly everyone complied, compare a fit with endogeneity="none".'
        )


def _rule(design: Design, probit: Probit, used: Mask) -> str:
    """Write "offer decides joined in 402 rows (first: 1, 6, 7), none of them treated"."""
    treated = design.matrices.choices.treated[probit.certain]
    share = "none" if not treated.any() else "all" if treated.all() else f"{int(treated.sum()):,}"
    subject = _subject(_culprits(design, probit, used))
    rows = name_rows(design.unit_index, probit.certain, design.unit_name)
    return f"{subject} decides {design.treatment_name} in {rows}, {share} of them treated"


def _culprits(design: Design, probit: Probit, used: Mask) -> list[str]:
    """The fewest data columns that separate the same rows as `probit`, which was fitted to the `used` terms."""
    arrays, reads = design.matrices.choices, list(design.term_columns["gamma"].values())
    places = np.flatnonzero(used)[probit.unidentified].tolist()

    def columns() -> list[str]:
        return list(dict.fromkeys(column for place in places for column in reads[place]))

    for column in columns()[:_PRUNED]:
        others = [place for place in places if column not in reads[place]]
        if np.array_equal(fit_probit(arrays.selection[others], arrays.treated).certain, probit.certain):
            places = others
    return columns()


def _subject(columns: list[str]) -> str:
    return columns[0] if len(columns) == 1 else f"a combination of {', '.join(columns)}"
