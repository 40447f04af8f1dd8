"""Whether the treated and the untreated are alike enough to be compared.

Only the terms that the treatment equation shares with the outcome's equations count. An instrument that splits the two
groups is a strong instrument, and asks for no extrapolation.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.linear.probit import fit_probit
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: A row has next to no counterpart when its chance of being in the other group is under the first, and its odds are
#: under the second times the sample's. Without the second, a rare treatment would never overlap.
_RARE, _RARER = 0.05, 0.1
_MOST_ALONE = 1 / 3  # of either group


def poor_overlap(design: Design) -> Iterator[Finding]:
    """Warn if much of either group has next to no counterpart in the other."""
    if design.treatment_name is None:
        return
    choices = design.matrices.choices
    if not choices.units.weights.all():
        choices = choices.take(choices.units.weights > 0)
    terms, matrix, treated = np.array(design.terms["gamma"]), choices.selection, choices.treated == 1
    shared = ~np.isin(terms, design.instruments) & (np.ptp(matrix, axis=1) > 0)
    if not shared.any():
        return
    standard = (matrix[shared] - matrix[shared].mean(axis=1, keepdims=True)) / matrix[shared].std(axis=1, keepdims=True)
    index, shares = _index(standard, treated), {}
    for name, group, side in (("treated", treated, -1), ("untreated", ~treated, 1)):
        odds = _RARER * (~group).sum() / group.sum()
        lone = ndtr(side * index[group]) < min(_RARE, odds / (1 + odds))
        shares[name] = np.average(lone, weights=choices.units.weights[group])
    if max(shares.values()) < _MOST_ALONE:
        return
    gaps = np.abs(standard[:, treated].mean(axis=1) - standard[:, ~treated].mean(axis=1))
    leading = [terms[shared][place] for place in np.argsort(-gaps)[:3] if gaps[place] >= gaps.max() / 2]
    alone = " and ".join(f"{share:.0%} of the {name}" for name, share in shares.items() if share >= 0.05)
    yield Finding(
        f"The two groups overlap poorly: {alone} have next to no comparable row in the other group, whose chance "
        f"among rows like them is under {_RARE:.0%}. They differ most in {listing(leading, write=str, last=' and ')}. "
        "For such rows the effects are extrapolated from the formulas. Fit again on the range that both groups share, "
        "and compare.",
        WARNING,
    )


def _index(standard: Floats, treated: np.ndarray) -> Floats:
    """The index of a probit on a constant and these terms, which may hold every level of a factor."""
    sizes, axes = np.linalg.eigh(standard @ standard.T / len(treated))
    basis = np.vstack([np.ones(len(treated)), axes[:, sizes > 1e-10].T @ standard])
    return fit_probit(basis, treated.astype(float)).coefficients @ basis
