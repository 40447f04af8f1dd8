"""Which coefficients of the treatment are not its average effect, because the treatment is also interacted.

In ``program + program:land``, the coefficient of `program` is the effect where `land` is zero. Tables say so beside it.
"""

import pandas as pd

from bayes_sfa.design.generated.relations import sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.text import joined

#: What stands beside such a coefficient.
AT_ZERO = "the effect where the other terms are zero, not the average effect"


def interacted_coefficients(design: Design) -> list[str]:
    """The labels of the treatment's own coefficients, in the formulas that also have it in a product.

    The product may be written in the formula, or be a column that was computed from the treatment.
    """
    treatment = design.treatment_name
    if treatment is None:
        return []
    labels = []
    for block in design.outcome_blocks:
        own, interacted = [], False
        for term, columns in design.term_columns[block].items():
            if columns == (treatment,):
                own.append(f"{block}[{term}]")
            elif treatment in sources(columns, design.generated):
                interacted = True
        if interacted:
            labels += own
    return labels


def with_interaction_marks(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A table of parameters with that remark in its `note` column, which is added if it is needed."""
    labels = table.index.intersection(interacted_coefficients(design))
    if labels.empty:
        return table
    table = table.assign(note=table.get("note", ""))
    for label in labels:
        earlier = table.loc[label, "note"]
        table.loc[label, "note"] = f"{earlier}; {AT_ZERO}" if earlier else AT_ZERO
    return table


def interaction_notes(design: Design) -> list[str]:
    """The same remark as a sentence, for under a table that has no column of notes."""
    labels = interacted_coefficients(design)
    if not labels:
        return []
    subject = f"{labels[0]} is" if len(labels) == 1 else f"each of {joined(labels)} is"
    return [f"The treatment is interacted, so {subject} {AT_ZERO}."]
