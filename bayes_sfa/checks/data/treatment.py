"""Checks of the treatment's two groups, and of how the treatment enters the outcome's equations."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.treatment import Treatment
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import ARGUMENTS
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_SMALLEST_GROUP = 10
#: A rare dummy may fall wholly in one group by luck. A term is suspect when that would have a chance under this.
_CHANCE = 1e-5


def check_treatment(design: Design) -> Iterator[str]:
    """Raise for a copy of the treatment, and yield the warnings about the treatment."""
    if (treatment := design.recipe.treatment) is None:
        return
    yield from _doubtful_groups(design, treatment)
    yield from _stand_ins(design, treatment.name)
    if not design.responds(*({"beta", "delta", "mu"} & design.terms.keys())):
        held = "its effects on the frontier and on efficiency" if design.specification.regimes else "all its effects"
        yield (
            f"The treatment {treatment.name} is in neither formula= nor inefficiency=, so the model holds {held} at "
            "zero, and will take any real effect for selection. Add it to one or both."
        )


def _doubtful_groups(design: Design, treatment: Treatment) -> Iterator[str]:
    if strays := treatment.strays():
        yield (
            f"Rows where {treatment.name} is {listing(strays)} count as untreated. If that is a slip or a code for no "
            "answer, correct it or make it a missing value."
        )
    choices, units = design.matrices.choices, f"{design.unit_name}s"
    counted = choices.treated[choices.units.weights > 0]
    for group, value in (("treated", 1), ("untreated", 0)):
        if (count := np.count_nonzero(counted == value)) < _SMALLEST_GROUP:
            yield f"Only {count} of {len(counted):,} {units} are {group}: too few to show what {treatment.name} does."


def _stand_ins(design: Design, name: str) -> Iterator[str]:
    """Effects switch the treatment and the columns whose formula in it is found. They would miss any other."""
    treated, followed = design.matrices.treated == 1, {relation.column for relation in design.generated}
    suspects: dict[tuple[str, str, bool], list[str]] = {}
    for block in design.outcome_blocks:
        for (term, columns), values in zip(
            design.term_columns[block].items(), design.matrices.matrix(block), strict=True
        ):
            if not columns or name in columns:
                continue
            if is_copy(values, treated) and block in ("beta", "delta", "mu"):
                raise Error(
                    f"{term}, in {ARGUMENTS[block]}=, is the treatment {name} under another name, so the effects would "
                    f"leave it out. Write {quote(name)} in every formula."
                )
            coding = design.recipe.codings[block]
            level = any(factor in coding.levels for factor, _ in coding.columns[term])
            if (group := vanishes_in(values, treated)) and not _by_structure(design.matrices, values, level):
                suspects.setdefault((ARGUMENTS[block], group, followed.isdisjoint(columns)), []).append(term)
    facts = []
    for (argument, group, unknown), terms in suspects.items():
        facts.append(f"In {argument}=, {listing(terms)} is 0 in every {group} row.")
        if unknown:
            yield (
                f"{facts.pop()} If it was computed from {name}, the effects are wrong, because they cannot switch it "
                f"with the treatment. Write the product in the formula instead, as in {quote(name)}:x."
            )
    if design.generated:
        product = ":".join(sorted((piece.text for piece in design.generated[0].pieces), key=quote(name).__ne__))
        yield " ".join(facts + [f"{relation}." for relation in design.generated]) + (
            f" Effects allow for that, but a change of {name} in new rows does not reach such a column. "
            f"Write it in the formula instead, as in {product}."
        )


def _by_structure(arrays: Matrices, values: Floats, level: bool) -> bool:
    """Whether rounds, or rows that go together, explain why a term, or a factor's `level`, is 0 throughout one arm."""
    units, treated = arrays.units, arrays.treated == 1
    if (clusters := units.producers if units.groups is None else units.groups) is None:
        return False
    if (arrays.chosen != arrays.treated).any() and is_copy(values, arrays.chosen == 1):
        return True
    used, arm = values != 0, ~treated if values[treated].any() else treated
    if units.periods is not None:  # a baseline's dummy is 0 for all the treated
        used &= np.isin(units.periods, units.periods[arm])
    elif level and not values[treated].any():  # and may be this, where nothing names the periods
        return True
    spared = np.bincount(clusters, arm) == 0
    chance = max(1 - arm.mean(), spared.mean()) ** len(np.unique(clusters[used]))
    # Luck can keep a whole cluster out of an arm. It explains less where the term follows the arm within a cluster.
    return bool((chance if spared[clusters[used]].all() else (1 - arm.mean()) ** used.sum()) >= _CHANCE)


def is_copy(values: Floats, treated: Mask) -> bool:
    """Whether a column has one value among the treated, and another among the untreated."""
    return bool(np.ptp(values)) and not any(np.ptp(values[rows]) for rows in (treated, ~treated))


def vanishes_in(values: Floats, treated: Mask) -> str | None:
    """The group in which a column is always 0, as its product with the treatment would be, unless luck explains it."""
    for group, rows in (("untreated", ~treated), ("treated", treated)):
        if not values[rows].any() and (1 - rows.mean()) ** np.count_nonzero(values) < _CHANCE:
            return group
    return None
