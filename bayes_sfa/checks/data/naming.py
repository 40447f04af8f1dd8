"""How the checks' findings and errors refer to a formula, and to some rows."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Mask


def formula_name(block: str) -> str:
    """A block's formula in words, for a fact, which names no argument."""
    argument = BLOCKS[block].argument
    return "the frontier's formula" if argument == "formula" else f"the {argument.replace('_', ' ')} formula"


def term_in_argument(term: str, block: str) -> Message:
    """Write "age, in inefficiency=,", to open an error."""
    return Message(f"{term}, in ", Option(BLOCKS[block].argument), ",")


def row_values(index: pd.Index, rows: Mask) -> dict[str, Any]:
    """The `values` of a finding whose fact lists these rows: how many there are, and the labels of the first."""
    return {"rows": int(rows.sum()), "first_rows": first_labels(index, rows)}


def first_labels(index: pd.Index, rows: Mask) -> list[Any]:
    """The labels that `name_rows` lists, as text unless they are plain numbers."""
    labels = index[np.flatnonzero(rows)[:3]].tolist()
    return [label if isinstance(label, int | float) else str(label) for label in labels]
