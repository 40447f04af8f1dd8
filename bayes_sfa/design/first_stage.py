"""Checks of the treatment equation: separation."""

import numpy as np

from bayes_sfa.design.evaluation import Evaluator
from bayes_sfa.design.instruments import check_instruments
from bayes_sfa.design.probit import fit_probit
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_BATCH = 1_000
_PRUNED = 30
_TOLERANCE = 1e-6


def check_first_stage(design: Design, evaluator: Evaluator) -> list[str]:
    """Raise if the treatment is separated, and return the warnings about its instruments."""
    probit = fit_probit(design.matrices.selection, design.matrices.treated)
    if not probit.converged:
        _refuse_separation(design, evaluator, probit.coefficients)
    return check_instruments(design)


def _refuse_separation(design: Design, evaluator: Evaluator, coefficients: Floats) -> None:
    """Name what separates the groups, in the plainest terms that do: a level, one term, or a combination."""
    matrix, treated, terms = design.matrices.selection, design.matrices.treated == 1, design.terms["gamma"]

    def refusal(subject: str, fact: str, remedy: str) -> Error:
        return Error(
            f"{subject} separates the treatment {design.treatment_name} perfectly: {fact}. Its coefficient in the "
            f"treatment equation would be infinite. {remedy}"
        )

    def alike(mask: Mask) -> str | None:
        if mask.any() and np.ptp(treated[mask].view(np.int8)) == 0:
            return f"{'every' if treated[mask][0] else 'no'} row is treated: {evaluator.rows.where(mask)}"
        return None

    coding = design.recipe.codings["gamma"]
    alone = {parts[0][0] for parts in coding.columns.values() if len(parts) == 1}
    for factor in (factor for factor in coding.levels if factor in alone):
        codes = coding.codes(factor, evaluator)
        for place, level in enumerate(coding.levels[factor]):
            if fact := alike(codes == place):
                raise refusal(
                    factor.name,
                    f"where it is {listing([level])}, {fact}",
                    "Merge that level with another, or drop its rows.",
                )
    for term, values in zip(terms, matrix, strict=True) if "Intercept" in terms else ():
        for upper in (treated, ~treated):
            low, high = values[~upper].max(), values[upper].min()
            for words, mask in ((f"above {low:g}", values > low), (f"below {high:g}", values < high)):
                if low <= high and (fact := alike(mask)):
                    raise refusal(
                        term, f"where it is {words}, {fact}", "Remove it from treatment=, or drop those rows."
                    )
    side = 2.0 * treated - 1
    if (found := _separating_direction(matrix, side, side * (coefficients @ matrix))) is None:
        return
    weights, margins = found
    needed = [
        place
        for place in np.argsort(np.abs(weights))
        if abs(weights[place]) > _TOLERANCE or terms[place] == "Intercept"
    ]
    for place in [place for place in needed if terms[place] != "Intercept"][:_PRUNED]:  # name only the culprits
        others = [other for other in needed if other != place]
        if others and (found := _separating_direction(matrix[others], side, margins)) is not None:
            needed, margins = others, found[1]
    names = [terms[place] for place in sorted(needed) if terms[place] != "Intercept"]
    fact = f"it predicts {evaluator.rows.where(margins > _TOLERANCE)} without error"
    raise refusal(f"A combination of {', '.join(names)}", fact, "Remove one of these terms from treatment=.")


def _separating_direction(matrix: Floats, side: Floats, guess: Floats) -> tuple[Floats, Floats] | None:
    """Find sparse weights whose index puts no row on the wrong side and some on the right, and each row's margin.

    It is a linear programme with a constraint for each row. Only those that bind matter, so they join in batches,
    starting with the rows whose margin is least by `guess`.
    """
    from scipy.optimize import linprog

    scale = np.array([np.sqrt(values @ values / len(values)) for values in matrix])
    mean_margin = matrix @ side / len(side) / scale
    active = np.argsort(guess)[:_BATCH]
    while True:
        signed = (matrix[:, active] * side[active]).T / scale
        equal = np.concatenate([mean_margin, -mean_margin])[None]
        best = linprog(np.ones(equal.size), np.hstack([-signed, signed]), np.zeros(len(active)), equal, [1.0])
        if not best.success:
            return None
        weights = np.subtract(*best.x.reshape(2, -1))
        margins = side * (weights / scale @ matrix)
        worst = np.argsort(margins)[:_BATCH]
        if not len(broken := np.setdiff1d(worst[margins[worst] < -_TOLERANCE], active)):
            return weights, margins
        active = np.concatenate([active, broken])
