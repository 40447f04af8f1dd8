"""Whether each chosen input is exogenous, and how strong its instruments are."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.input_stages import input_strength
from bayes_sfa.linear.strength import WEAK_F
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import joined, listing


def input_table(fit: Fit, prob: float, clusters: Codes | None, label: Callable[[str], str] = str) -> pd.DataFrame:
    """A row for each input equation: its control in the frontier, and its first-stage F. `label` names a variable."""
    check_probability("prob", prob)
    design = fit.design
    inputs = design.recipe.inputs
    if not inputs:
        example = Option("input_equations", ARGUMENTS["input_equations"].example)
        raise Error("This model takes every input as exogenous. To test one, give it an equation, as in ", example, ".")
    index = pd.Index([chosen.name for chosen in inputs], name="input")
    table = fit.table(fit.values[:, list(fit.model.arrays.equations.controls)], index, prob)
    table = table.rename(columns={"mean": "control"}).assign(first_stage_f=np.nan)
    notes = ["An input is exogenous if its control, the coefficient of its equation's error in the frontier, is zero."]
    names = []
    for chosen in inputs:
        if not chosen.instruments:
            table.loc[chosen.name] = np.nan
            notes.append(f"{label(chosen.name)} has no instrument, so it is taken to be exogenous, and has no test.")
            continue
        strength = input_strength(design, chosen, clusters)
        table.loc[chosen.name, "first_stage_f"] = strength.statistic
        names.append(strength.name)
        instruments = [label(chosen.own_name(term)) for term in chosen.instruments]
        notes.append(f"Instruments of {label(chosen.name)}: {listing(instruments, write=str)}.")
    if names:
        notes.append(f"The F is the {joined(dict.fromkeys(names), 'or the')}. Under {WEAK_F:g}, instruments are weak.")
    return noted(table.rename(index=label), [" ".join(notes)])
