"""The equations of a model, and the blocks of coefficients that each has.

An *equation* explains one observed response: the outcome, the choice of treatment, or the chosen inputs. A
*block* is the coefficients of one formula. The outcome's equation has several, since the frontier, the scale of
inefficiency and the scale of the noise each have a formula.

Code that treats blocks differently asks these declarations, and does not test a block's name. So a new formula of an
existing equation is one call of `declare_block`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from bayes_sfa.design.arguments import LAW_WITH_LOCATION, MOST_CLASSES, Values

# The roles of an equation.
#: Its response is the output or the cost, which has a frontier, noise and inefficiency.
OUTCOME = "outcome"
#: Its response is a producer's binary choice. In a panel it is made once, so the terms come from the first period.
CHOICE = "choice"
#: Its responses are continuous variables that producers choose, each with a formula of its own.
INPUTS = "inputs"


@dataclass(frozen=True)
class Equation:
    """One observed response, and what it does in the model.

    Attributes
    ----------
    name
        What `Block.equation` calls it.
    role
        `OUTCOME`, `CHOICE` or `INPUTS`.
    response_block
        The block whose formula has the response on its left side.
    """

    name: str
    role: str
    response_block: str

    @property
    def blocks(self) -> tuple[str, ...]:
        """The names of all its blocks, other than copies. `Design.blocks_of` has those of one model."""
        return tuple(name for name, block in BLOCKS.items() if block.equation == self.name and not block.copy_of)


def _in_every_model(values: Values) -> bool:
    return True


@dataclass(frozen=True)
class Block:
    """The coefficients of one formula.

    Attributes
    ----------
    name
        What their labels start with, as in ``delta[education]``.
    argument
        The argument of `Frontier` that holds the formula.
    equation
        The name of the equation that it belongs to.
    scale
        If the formula is for the log of a scale, that scale's parameter. It takes the place of an intercept.
    present
        Whether a model has the block at all, from the values of the model's arguments.
    default_formula
        The formula when the argument is not given. With None, the block then has no terms.
    of_inefficiency
        Whether its terms are determinants of inefficiency.
    part
        If so, the part of inefficiency that they shape in a model that has two.
    lasts
        Whether it describes a panel's producer and not its rows, so that its terms come from the first period.
    copy_of
        The earlier block whose terms it repeats, as a second class repeats the first one's frontier.
    """

    name: str
    argument: str
    equation: str = "outcome"
    scale: str | None = None
    present: Callable[[Values], bool] = _in_every_model
    default_formula: str | None = None
    of_inefficiency: bool = False
    part: str = "persistent"
    lasts: bool = False
    copy_of: str | None = None

    @property
    def role(self) -> str:
        """The role of its equation."""
        return EQUATIONS[self.equation].role

    @property
    def has_intercept(self) -> bool:
        """Whether its formula gets an intercept."""
        return self.scale is None

    @property
    def has_response(self) -> bool:
        """Whether its formula has a left side."""
        return EQUATIONS[self.equation].response_block == self.name


#: Every equation that has been declared, by name.
EQUATIONS: dict[str, Equation] = {}
#: Every block that has been declared, by name, in the order of their coefficients.
BLOCKS: dict[str, Block] = {}


def declare_equation(equation: Equation, *blocks: Block) -> None:
    """Add an equation and its blocks."""
    if EQUATIONS.setdefault(equation.name, equation) != equation:
        raise ValueError(f"There is already an equation called {equation.name!r}.")
    for block in blocks:
        declare_block(block)


def declare_block(block: Block) -> None:
    """Add a block to an equation that has been declared."""
    if block.equation not in EQUATIONS:
        raise ValueError(f"The block {block.name!r} belongs to {block.equation!r}, which is not a declared equation.")
    if BLOCKS.setdefault(block.name, block) != block:
        raise ValueError(f"There is already a block called {block.name!r}.")


def inefficiency_blocks(among: Iterable[str]) -> list[str]:
    """Those of some blocks whose terms are determinants of inefficiency."""
    return [name for name in among if BLOCKS[name].of_inefficiency]


def block_of_argument(argument: str) -> Block:
    """The block whose formula this argument of `Frontier` holds."""
    return {block.argument: block for block in BLOCKS.values() if not block.copy_of}[argument]


def _has_location(values: Values) -> bool:
    return bool(values["law"] == LAW_WITH_LOCATION)


def _has_transient(values: Values) -> bool:
    return values["transient"] is not None


def _has_failures(values: Values) -> bool:
    return values["failures"] is not None


def _has_inputs(values: Values) -> bool:
    return values["input_equations"] is not None


def _has_class(number: int, values: Values) -> bool:
    return bool(values["classes"] >= number)


def _declare_classes() -> None:
    """Declare the frontier of each class after the first, and then its log-odds against the first."""
    later = {number: partial(_has_class, number) for number in range(2, MOST_CLASSES + 1)}
    for number, present in later.items():
        declare_block(Block(f"beta_{number}", "formula", present=present, copy_of="beta"))
    for number, present in later.items():
        original = None if number == 2 else "membership_2"
        name = f"membership_{number}"
        declare_block(Block(name, "membership", present=present, default_formula="1", lasts=True, copy_of=original))


declare_equation(
    Equation("outcome", OUTCOME, response_block="beta"),
    Block("beta", "formula"),
    Block("delta", "inefficiency", scale="sigma_u", of_inefficiency=True),
    Block("kappa", "noise", scale="sigma_v"),
)
declare_equation(
    Equation("treatment", CHOICE, response_block="gamma"),
    Block("gamma", "treatment", equation="treatment", lasts=True),
)
declare_block(Block("mu", "inefficiency_mean", present=_has_location, default_formula="1", of_inefficiency=True))
declare_block(
    Block("omega", "transient", scale="sigma_transient", present=_has_transient, of_inefficiency=True, part="transient")
)
declare_block(Block("failure", "failures", present=_has_failures))
_declare_classes()
declare_equation(
    Equation("inputs", INPUTS, response_block="pi"),
    Block("pi", "input_equations", equation="inputs", present=_has_inputs),
)
