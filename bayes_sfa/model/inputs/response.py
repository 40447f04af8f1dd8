"""How the outcome's terms follow the chosen inputs, when those follow the treatment.

Under the other treatment, an input moves by its equation's treatment terms, and so by an amount that differs from draw
to draw. To evaluate the formulas again at every draw would be slow. They are evaluated at the fit's centre and a step
to each side, and interpolated by a quadratic. That is exact for a translog in the equations' left sides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayes_sfa.design.data.units import Span
from bayes_sfa.design.equations import OUTCOME
from bayes_sfa.design.recipe import INPUT_STEP, Design
from bayes_sfa.numerics.types import Codes, Floats


@dataclass(frozen=True, eq=False)
class InputResponse:
    """What the inputs' response adds to the outcome's terms, with each row under its other treatment.

    Attributes
    ----------
    changes
        For each input that responds, the change in all of ``theta``'s terms that is its own equation's.
    centre, steps
        Its shift in each row at the fit's centre, and the length of a step from there.
    places
        The terms that move.
    polynomial
        Their coefficients, (places, rows), under the numbers of the inputs whose steps each one multiplies.
    """

    changes: list[tuple[slice, Floats]]
    centre: Floats
    steps: Floats
    places: Codes
    polynomial: dict[tuple[int, ...], Floats]

    def added(self, theta: Floats, rows: Span) -> Callable[[slice], Floats]:
        """A function that gives what is added to a block's linear predictor, with shape (values, rows)."""
        shifts = [theta[:, span] @ change[:, rows] for span, change in self.changes]
        distances = (shifts - self.centre[:, None, rows]) / self.steps[:, None, None]

        def in_block(block: slice) -> Floats:
            inside = (block.start <= self.places) & (self.places < block.stop)
            total = np.zeros(distances.shape[1:])
            for powers, terms in self.polynomial.items() if inside.any() else ():
                linear = theta[:, self.places[inside]] @ terms[:, rows][inside]
                total += linear * distances[list(powers)].prod(axis=0)
            return total

        return in_block


def input_response(design: Design, centre: Floats) -> InputResponse:
    """The response around the parameters `centre`, for a model with the treatment in some input's equation."""
    data = design.matrices
    other = 1 - data.treated
    switched_terms = design.input_terms_under(other)
    responding = [number for number, chosen in enumerate(design.recipe.inputs) if design.input_responds(chosen)]
    spans = [data.input_terms[number] for number in responding]
    changes = [(span, switched_terms[span] - data.terms[span]) for span in spans]
    shifts = np.array([centre[span] @ change for span, change in changes])
    steps = INPUT_STEP * np.array([design.recipe.inputs[number].spread for number in responding])
    places = data.positions(OUTCOME, copies=True)
    fixed = np.where(other, design.counterfactual(1).terms[places], design.counterfactual(0).terms[places])

    def moved_by(distances: Floats) -> Floats:
        inputs = data.inputs.copy()
        inputs[responding] += shifts + (distances * steps)[:, None]
        return design.with_inputs(inputs, other).terms[places] - fixed

    axes = np.eye(len(responding))
    at_centre = moved_by(np.zeros(len(axes)))
    ahead = [moved_by(axis) for axis in axes]
    polynomial: dict[tuple[int, ...], Floats] = {(): at_centre}
    for number, axis in enumerate(axes):
        behind = moved_by(-axis)
        polynomial[number,] = (ahead[number] - behind) / 2
        polynomial[number, number] = (ahead[number] + behind) / 2 - at_centre
    for first, second in combinations(range(len(axes)), 2):
        polynomial[first, second] = moved_by(axes[first] + axes[second]) - ahead[first] - ahead[second] + at_centre
    moves = np.any([terms.any(axis=1) for terms in polynomial.values()], axis=0)
    polynomial = {powers: terms[moves] for powers, terms in polynomial.items()}
    return InputResponse(changes, shifts, steps, places[moves], polynomial)
