"""The design of a sample in which some rows have no outcome, and count only for their choices.

They stay in the probit and in any input equations. Otherwise the rows with an outcome, which were picked by their
treatment, would distort the probit and the correction for selection. They share the other rows' groups, and the scale
of their weights. In a panel, a producer counts for its choice alone only if none of its rows has an outcome.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import ModelFrame
from bayes_sfa.design.data.structure import read_units
from bayes_sfa.design.equations import OUTCOME
from bayes_sfa.design.recipe import Design, Recipe
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes


def with_choice_only(
    specification: Specification,
    data: pd.DataFrame,
    recipe: Recipe,
    rows: ModelFrame,
    kept: Codes,
    choosers: ModelFrame,
    choosing: Codes,
) -> Design:
    """`rows` have an outcome, and lie at `kept` in the data. They are among the `choosers`, which lie at `choosing`."""
    if "pi" in recipe.codings and recipe.codings["pi"].cells:
        raise Error(
            "An effect for each period since joining cannot stand in ",
            Option("input_equations"),
            " when some rows count only for their choices. Use the treatment itself there.",
        )
    all_units, all_labels = read_units(specification, data, choosing, recipe.treatment)
    has_outcome = np.isin(choosing, kept)
    shared = all_units.take(has_outcome)
    units, labels = read_units(specification, data, kept, recipe.treatment)
    units = replace(units, weights=shared.weights, groups=shared.groups, levels=shared.levels)
    labels = labels._replace(groups=all_labels.groups, levels=all_labels.levels)
    matrices = recipe.matrices(rows, units, labels)

    choices = recipe.matrices(choosers, all_units, all_labels, outcome=False, without=[OUTCOME], fitting=True)
    # A producer's first period may have no outcome, and still gives the probit its terms.
    matrices.selection[:] = choices.selection[:, has_outcome]
    firsts = all_units.first[all_units.by_unit(has_outcome.astype(float)) == 0]
    if len(firsts):
        others = choices.take(firsts)
        matrices = replace(matrices, choice_only=replace(others, units=replace(others.units, producers=None)))
    whole = Design(specification, data, choosing, choices, recipe, all_labels)
    return Design(specification, data, kept, matrices, recipe, labels, choice_only=choosing[firsts], choosers=whole)
