"""`Extension`, the base class of everything that a model can add to the paper's."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, ClassVar, Protocol

import numpy as np

from bayes_sfa.design.arguments import Argument
from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.findings import NOTE
from bayes_sfa.linear.mixture import Split
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.extensions.boundary import Boundary, Nature
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.laws.mixture import Mixture
from bayes_sfa.model.parameters import PARAMETERS, Layout, Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.rarity import Rarity
from bayes_sfa.numerics.types import Floats, Mask


class Turn(Enum):
    """When ``robustness()`` tries an extension."""

    #: A shape of the errors that readers always ask about, so it is sampled whatever its mode shows.
    ALWAYS = auto()
    #: A shape that is sampled only if its mode stands a chance.
    SCREENED = auto()
    #: An assumption on who joins. The data can hardly tell those apart, so it is varied on top of the best shape.
    SELECTION = auto()


class Likelihood(Protocol):
    """What an extension may use of `model.arrays.Arrays`, which is built from the extensions and so comes later."""

    @property
    def layout(self) -> Layout: ...
    @property
    def law(self) -> Law: ...
    @property
    def units(self) -> Units: ...
    @property
    def terms(self) -> Floats: ...
    @property
    def sign(self) -> float: ...
    @property
    def rarity(self) -> Rarity | None: ...
    def rows(self, theta: Floats) -> Rows: ...


class StartingValues(Protocol):
    """What an extension may use of `inference.starts.Starts`."""

    @property
    def arrays(self) -> Likelihood: ...
    @property
    def residuals(self) -> Floats: ...
    @property
    def typical(self) -> Floats: ...
    @property
    def scale(self) -> float: ...
    def regress(self, values: Floats) -> Floats: ...
    def splits(self, count: int) -> Sequence[Split]: ...


class Extension:
    """One way in which a model can depart from the paper's, with all that the rest of the package must know of it.

    A subclass sets `name`, `argument` and `value`, and whatever else differs from the defaults below.
    """

    # How it is asked for.
    #: Its key in the registry, and its row in the table of ``robustness()``.
    name: ClassVar[str]
    #: The argument of `Frontier` that turns it on. At its default, the model is the paper's.
    argument: ClassVar[Argument]
    #: The value that a remedy suggests, and that ``robustness()`` tries.
    value: ClassVar[Any] = ...

    # What it adds to the model.
    #: The mixture that it puts around the law of the errors, if any.
    mixture: ClassVar[Mixture | None] = None
    #: Its parameters, those of its mixture or its law included. One of the same name as the paper's replaces that.
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    #: The paper's parameters whose meaning it changes, so that a stated prior does not carry over to a refit.
    redefines: ClassVar[tuple[str, ...]] = ()

    # How maximum likelihood treats it.
    #: If its parameters' null values give the model without it, that model is fitted first. The search then makes this
    #: many starts from that optimum, and never returns a worse one. With 0, the two models are not nested in that way.
    starts_from_null: ClassVar[int] = 1
    #: The names of its parameters that are measured in the outcome's units, other than scales.
    in_outcome_units: ClassVar[tuple[str, ...]] = ()
    #: Whether the likelihood has long flat ridges in its parameters, along which a score test has no power.
    has_ridges: ClassVar[bool] = False
    #: Whether the posterior may have several peaks in its parameters, so that the sampler must start from the highest.
    has_peaks: ClassVar[bool] = False
    #: The names of its scalars along which the posterior bends, and which the sampler's coordinates should follow.
    bends_along: ClassVar[tuple[str, ...]] = ()

    # How it is described.
    #: What readers see in place of a parameter's name. It may reword the label of one of the paper's too.
    labels: ClassVar[Mapping[str, str]] = {}
    #: The sentence that explains a parameter under a table of estimates. "{unit}" stands for "row" or "producer".
    notes: ClassVar[Mapping[str, str]] = {}
    #: Completes "An extension of the paper's model to ...".
    topic: ClassVar[str] = "other error laws"

    # Its part in the checks of a fit.
    #: If it is an assumption about the errors, its name in a paper. This completes "the model with ...".
    title: ClassVar[str] = ""
    #: When ``robustness()`` tries it, if at all.
    turn: ClassVar[Turn | None] = None
    #: Whether the screen charges for its parameters as the BIC does, and not as the AIC.
    needs_strong_evidence: ClassVar[bool] = False
    #: The statistics of the predictive check for whose misfit it is suggested.
    answers: ClassVar[tuple[str, ...]] = ()

    def option(self, treatment: str | None = None) -> Option:
        """The setting that turns it on. One that takes a formula gets the treatment, on which it may depend."""
        takes_formula = any(block.argument == self.argument.name for block in BLOCKS.values())
        return Option(self.argument.name, quote(treatment) if takes_formula and treatment else self.value)

    def changes_to_try(self, design: Design) -> dict[str, Any]:
        """What ``robustness()`` changes in a model to try it. It is empty if there is nothing to try."""
        specification = design.specification
        if self.is_in(specification) or not self.would_matter(specification):
            return {}
        return {self.argument.name: self.value}

    def is_in(self, specification: Specification) -> bool:
        """Whether a model has it."""
        return bool(specification[self.argument.name] != self.argument.default)

    @property
    def mixtures(self) -> Mapping[str, Mixture]:
        """Every mixture that it can bring, the smallest first, by a name that no other extension uses."""
        return {} if self.mixture is None else {self.name: self.mixture}

    def mixture_in(self, specification: Specification) -> Mixture | None:
        """The one that it brings to a model."""
        return self.mixture

    def parameters_in(self, design: Design) -> list[Parameter]:
        """The further scalars whose names and number depend on a model's formulas."""
        return []

    def check(self, design: Design) -> None:
        """Raise `Error` if the model's terms leave it without meaning, or not identified."""

    def would_matter(self, specification: Specification) -> bool:
        """Whether it means anything for a model, and would change its likelihood."""
        return True

    def changes_on_leaving(self, specification: Specification) -> dict[str, Any]:
        """The other arguments that must change when a model gives it up."""
        return {}

    def places(self, layout: Layout) -> Mask:
        """The places in ``theta`` of the parameters that it adds to the paper's."""
        own = {parameter.name for parameter in self.parameters}
        return layout.named(*own.difference(parameter.name for parameter in PARAMETERS))

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Give its parameters a starting value, in place, if `theta` has none. `number` tells the starts apart.

        By default they move from their null values to the medians of their default priors.
        """
        layout = starts.arrays.layout
        own = self.places(layout)
        if np.array_equal(theta[own], layout.null[own]):
            theta[own] = starts.typical[own]

    def embed(self, theta: Floats, layout: Layout) -> None:
        """Make an optimum without it a point of the model with it, in place, if the null values alone do not."""

    def near_zero(self, arrays: Likelihood, theta: Floats) -> Iterator[tuple[int, float]]:
        """Yield each of its scales that may belong on zero, which a climb in logarithms cannot reach, with that end."""
        yield from ()

    def is_spurious(self, arrays: Likelihood, theta: Floats) -> bool:
        """Whether a peak of the likelihood rests on a few rows, and so must lose to any other."""
        return False

    def exceptional_share(self, rows: Rows) -> float:
        """The share of rows whose residuals it explains, so that the ordinary noise need not."""
        return 0.0

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        """Yield the boundaries of its parameters that `theta` has reached.

        `rows` are the row likelihood's arguments at `theta`, and a scale below `tiny` counts as zero. By default there
        is one boundary: the null values, at which the model without it fits best.
        """
        layout = arrays.layout
        own = self.places(layout) & layout.free
        if self.starts_from_null and own.any() and np.array_equal(theta[own], layout.null[own]):
            yield self.unused(layout, f"{self.name}_unused", f"The fit makes no use of {', '.join(layout.index[own])}.")

    def unused(self, layout: Layout, name: str, fact: str, mark: str = "not needed; not identified") -> Boundary:
        """The boundary on which the fit is that of the model without this extension."""
        own = self.places(layout)
        plain = Option(self.argument.name, self.argument.default)
        return Boundary(
            name,
            Nature.CLOSED_END,
            int(own.argmax()),
            fact,
            mark,
            remedy=Message("The other estimates are those of ", plain, ", which will do for these data."),
            severity=NOTE,
            about=(),
            lost=own,
            mark_of_others=mark,
        )


def with_treatment(design: Design, block: str) -> dict[str, Any]:
    """The change that gives a model a block with the treatment among its terms. It is empty if it has that already."""
    argument = BLOCKS[block].argument
    formula = design.specification[argument]
    if design.treatment_name is None or not design.compares_arms:
        return {argument: "1"} if formula is None else {}
    if formula is None:
        return {argument: quote(design.treatment_name)}
    return {} if design.responds(block) else {argument: f"{formula} + {quote(design.treatment_name)}"}
