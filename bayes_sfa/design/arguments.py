"""The arguments of `Frontier` that describe a model, each declared once.

`Specification`'s checks, the keys of a model file, the command line's options and the file that ``bayes-sfa init``
writes all read `ARGUMENTS`. So one call of `declare`, here or in any other module, adds an argument to all of them.

``bayes-sfa --help`` imports this module, so it must not import NumPy or pandas.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.messages import Message, Option, Text

#: Each kind of frontier, with the sign that turns it into a production frontier.
KINDS = {"production": 1.0, "cost": -1.0}
#: The correlations that each setting of `endogeneity` estimates.
ENDOGENEITY = {"both": ("rho_u", "rho_v"), "noise": ("rho_v",), "inefficiency": ("rho_u",), "none": ()}
DEPENDENCE = ("symmetric", "monotone")
TAILS = ("normal", "heavy")
#: The only law of inefficiency that has a location, which `inefficiency_mean` moves.
LAW_WITH_LOCATION = "truncated_normal"
MOST_CLASSES = 4
NO_CALIPER = "none"

# The headings of the command line's help.
BASIC = "the model"
ASSUMPTIONS = "other assumptions than the paper's"
STRUCTURE = "villages, panels and survey weights"
MATCHING = "matching on the propensity score"

#: The value of every argument of a model, by name.
Values = Mapping[str, Any]

_TYPE_NAMES = {str: "text", bool: "True or False", int: "a whole number", float: "a number", list: "a list"}


@dataclass(frozen=True)
class Argument:
    """One argument of `Frontier`, which is also a key of the model file and an option of the command line.

    Attributes
    ----------
    name
        The keyword. The option has hyphens in place of its underscores.
    types
        The types that it takes: any of str, bool, int, float and list.
    default
        Its value when it is not given. It takes None only if that is the default.
    choices
        The only values that it takes, if there are few.
    help
        A sentence or two for ``--help`` and for a new model file. It need not list the choices or the default.
    example
        A value to show in errors, in ``--help`` and in a new model file. Without one, the default is shown.
    required
        Whether it has no default.
    names_column
        Whether its value is the name of a column of the data.
    heading
        The heading that it stands under in ``--help``.
    convert
        Checks a value and returns it as it is stored, in place of the check of `types`.
    check
        Raises `Error` if it does not go with the other arguments. It is called with the values of all of them, and
        only when this one is not at its default.
    """

    name: str
    types: tuple[type, ...] = (str,)
    default: Any = None
    choices: tuple[str, ...] = ()
    help: str = ""
    example: Any = None
    required: bool = False
    names_column: bool = False
    heading: str = ASSUMPTIONS
    convert: Callable[[Any], Any] | None = None
    check: Callable[[Values], None] | None = None

    def accepts(self, value: Any) -> bool:
        """Whether a plain Python value has one of the `types`. A whole number will do for a float."""
        if isinstance(value, bool):
            return bool in self.types
        if isinstance(value, int) and float in self.types:
            return True
        return isinstance(value, self.types) or (isinstance(value, tuple) and list in self.types)

    def validated(self, value: Any) -> Any:
        """Check a value, and return it in a form that is immutable and that JSON can hold."""
        if value is None and self.default is None and not self.required:
            return None
        if self.convert is not None:
            return self.convert(value)
        value = _python_scalar(value)
        if self.choices:
            check_choice(self.name, value, self.choices)
        elif not self.accepts(value):
            raise Error(self._wrong_type(value))
        return tuple(map(_python_scalar, value)) if isinstance(value, list | tuple) else value

    def _wrong_type(self, value: Any) -> Message:
        got = f"got a {type(value).__name__}"
        if self.names_column:
            return Message(Option(self.name), f" must be the name of one column of the data; {got}.")
        expected = " or ".join(_TYPE_NAMES[kind] for kind in self.types)
        if self.example is None:
            return Message(Option(self.name, value), f" must be {expected}.")
        return Message(f"{self.name} must be {expected}, as in ", Option(self.name, self.example), f"; {got}.")


#: Every argument that has been declared, by name, in the order of a new model file.
ARGUMENTS: dict[str, Argument] = {}


def declare(argument: Argument) -> Argument:
    """Add an argument to `ARGUMENTS`, and return it."""
    if argument.name in ("data", "priors") or ARGUMENTS.setdefault(argument.name, argument) != argument:
        raise ValueError(f"Frontier already has an argument called {argument.name!r}.")
    return argument


def validated_values(given: Values) -> dict[str, Any]:
    """The value of every declared argument, with the defaults filled in, checked alone and against the others."""
    unknown = [name for name in given if name not in ARGUMENTS]
    if unknown:
        raise TypeError(unknown_argument_message(unknown[0]))
    values = {name: argument.validated(given.get(name, argument.default)) for name, argument in ARGUMENTS.items()}
    for name, argument in ARGUMENTS.items():
        if argument.check is not None and values[name] != argument.default:
            argument.check(values)
    return values


def unknown_argument_message(name: str) -> str:
    """Say that `Frontier` has no such argument, and suggest the nearest."""
    return f"Frontier has no argument {name!r}.{suggestion(name, [*ARGUMENTS, 'data', 'priors'])}"


def column_arguments() -> list[str]:
    """The names of the arguments whose value is the name of a column."""
    return [name for name, argument in ARGUMENTS.items() if argument.names_column]


def _python_scalar(value: Any) -> Any:
    """NumPy's scalars as Python's own, and anything else as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def _treated_values(treated: Any) -> Any:
    """Return one plain value, or a tuple of them."""
    treated = _python_scalar(treated)
    several = isinstance(treated, Iterable) and not isinstance(treated, str | bytes)
    values = [_python_scalar(value) for value in treated] if several else [treated]
    usable = [isinstance(value, str | int | float) and value == value for value in values]  # NaN is unequal to itself
    if not values or not all(usable):
        raise Error(
            Option("treated", treated), ' must be a value of the treatment column or a list of them, such as ["yes"].'
        )
    if isinstance(treated, set | frozenset):
        values.sort(key=repr)
    return tuple(values) if several else values[0]


def _column_names(argument: str, value: Any) -> tuple[str, ...]:
    """One name or a list of them, each once."""
    names = list(map(_python_scalar, value)) if isinstance(value, list | tuple) else [_python_scalar(value)]
    wrong = [name for name in names if not isinstance(name, str)]
    if wrong or not names:
        got = f"a {type(wrong[0]).__name__}" if wrong else "an empty list"
        raise Error(Option(argument), f" must be the name of a column of the data, or a list of names; got {got}.")
    return tuple(dict.fromkeys(names))


def _levels(groups: Any) -> str | tuple[str, ...]:
    """One entry as it is, and several as a tuple."""
    entries = _column_names("groups", groups)
    return entries[0] if len(entries) == 1 else entries


def _producers(panel: Any) -> str:
    """Several columns are stored as one name, "village:farm"."""
    return ":".join(_column_names("panel", panel))


def _input_equations(equations: Any) -> tuple[str, ...] | None:
    """One formula or a list of them, as a tuple. An empty list stands for none."""
    formulas = list(equations) if isinstance(equations, list | tuple) else [equations]
    wrong = [formula for formula in formulas if not isinstance(formula, str)]
    if wrong:
        example = Option("input_equations", ARGUMENTS["input_equations"].example)
        raise Error(
            "input_equations must be a formula or a list of them, as in ",
            example,
            f"; got a {type(wrong[0]).__name__}.",
        )
    return tuple(map(str, formulas)) or None


def _caliper(caliper: Any) -> float | str:
    """A positive number. No caliper is stored as "none", which a model file can hold."""
    if caliper is None or (isinstance(caliper, str) and caliper.casefold() == NO_CALIPER) or caliper == math.inf:
        return NO_CALIPER
    with suppress(TypeError, ValueError):
        if not isinstance(caliper, bool) and 0 < float(caliper) < math.inf:
            return float(caliper)
    raise Error(
        Option("caliper", caliper),
        " must be a positive number of standard deviations of the score, or for no limit ",
        Option("caliper", NO_CALIPER),
        ".",
    )


def require_treatment(values: Values, *subject: Text | Option) -> None:
    """Refuse an argument that means nothing without a treatment equation. `subject` is who "needs" it."""
    if values["treatment"] is None:
        example = Option("treatment", ARGUMENTS["treatment"].example)
        raise Error(
            *subject, " needs a treatment equation, such as ", example, ". For an ordinary frontier, leave out both."
        )


def require_panel(values: Values, option: Option) -> None:
    """Refuse an argument that means nothing outside a panel."""
    if values["panel"] is None:
        raise Error(option, " describes a panel, so it needs the column of producers in ", Option("panel"), ".")


def with_groups(values: Values, *entries: str) -> Option:
    """The setting that adds some levels to the model's groups, and so loses none that it has."""
    own = values.get("groups") or ()
    levels = list(dict.fromkeys([*([own] if isinstance(own, str) else own), *entries]))
    return Option("groups", levels[0] if len(levels) == 1 else levels)


def groups_for_panel(values: Values) -> Message:
    """The end of the advice to take a panel's producers as groups, with all that must then go."""
    only_in_panel = [name for name in ("panel", "transient", "unit_effect") if values[name] != ARGUMENTS[name].default]
    replaced = Message.join(" and ", map(Option, only_in_panel))
    return Message(with_groups(values, values["panel"]), " in place of ", replaced)


def _refuse_empty_switch(values: Values, name: str) -> None:
    """Any formula switches these parts on, so one that looks like "off" may have been meant either way."""
    if values[name].replace(" ", "").strip() in ("", "0", "-1", "~", "~0"):
        raise Error(
            Option(name, values[name]),
            " may mean that part with no terms, or a model without it. For the first, write ",
            Option(name, "1"),
            "; for the second, leave out ",
            Option(name),
            ".",
        )


def _check_treated(values: Values) -> None:
    require_treatment(values, Option("treated"))


def _check_inefficiency_mean(values: Values) -> None:
    if values["law"] != LAW_WITH_LOCATION:
        raise Error(
            Option("inefficiency_mean"),
            " is the location of a truncated normal, so it needs ",
            Option("law", LAW_WITH_LOCATION),
            ". Under any law, the terms of ",
            Option("inefficiency"),
            " scale inefficiency.",
        )


def _check_dependence(values: Values) -> None:
    option = Option("dependence", values["dependence"])
    require_treatment(values, option, " ties inefficiency to the choice of treatment, so it")


def _check_regimes(values: Values) -> None:
    if values["panel"] is not None:
        raise Error(
            Option("panel"),
            " does not combine with ",
            Option("regimes", True),
            ". Use ",
            groups_for_panel(values),
            ", or let the noise's scale vary with ",
            Option("noise"),
            ".",
        )
    require_treatment(values, Option("regimes", True), " gives the treated their own noise, so it")


def _check_panel(values: Values) -> None:
    for other in ("groups", "period"):
        if values["panel"] in (values[other] if isinstance(values[other], tuple) else [values[other]]):
            raise Error(
                Option(other),
                " and ",
                Option("panel"),
                f" both name {values['panel']}. ",
                Option("panel"),
                " names the producers, ",
                Option("period"),
                " the time, and ",
                Option("groups"),
                " sets of producers, such as villages.",
            )


def _check_unit_effect(values: Values) -> None:
    require_panel(values, Option("unit_effect", False))


def _check_transient(values: Values) -> None:
    _refuse_empty_switch(values, "transient")
    require_panel(values, Option("transient"))


def _check_failures(values: Values) -> None:
    _refuse_empty_switch(values, "failures")
    if values["panel"] is not None:
        raise Error(
            Option("failures"),
            " does not combine with ",
            Option("panel"),
            ": a failure strikes one row, and a panel's likelihood takes a producer's rows together. Use ",
            groups_for_panel(values),
            ", which still gives each producer a lasting level.",
        )


def _check_classes(values: Values) -> None:
    if not 1 <= values["classes"] <= MOST_CLASSES:
        raise Error(Option("classes", values["classes"]), f" must be a whole number from 1 to {MOST_CLASSES}.")


def _check_membership(values: Values) -> None:
    if values["classes"] == 1:
        raise Error(
            Option("membership"),
            " says who belongs to which class, so it needs more than one. Add ",
            Option("classes", 2),
            ".",
        )


def _check_missing(values: Values) -> None:
    if values["missing"] == "choice":
        require_treatment(values, Option("missing", "choice"), " keeps rows in the probit, so it")


def _check_matching(values: Values) -> None:
    require_treatment(values, "Matching")


def _check_nearest(name: str, values: Values) -> None:
    if values["matching"] != "nearest":
        raise Error(Option(name), " applies only to matching with the nearest neighbour. Leave it out.")
    if values["ratio"] < 1:
        raise Error(Option("ratio", values["ratio"]), " must be at least 1: it counts the matches of each participant.")


_BUILT_IN = (
    Argument(
        "formula",
        help="The frontier, with the outcome in logs. translog(a, b) writes a translog; odd names go in `backticks`.",
        example="log(output) ~ log(land) + program",
        required=True,
        heading=BASIC,
    ),
    Argument("kind", default="production", choices=tuple(KINDS), help="The kind of frontier.", heading=BASIC),
    Argument(
        "inefficiency",
        help="What scales inefficiency. There is no intercept.",
        example="program + education",
        heading=BASIC,
    ),
    Argument("noise", help="What scales the noise. There is no intercept.", example="log(land)", heading=BASIC),
    Argument(
        "treatment",
        help="Who takes part. Include an instrument: a column in none of the other formulas.",
        example="program ~ education + distance",
        heading=BASIC,
    ),
    Argument(
        "treated",
        types=(str, int, float, bool, list),
        help="The values of the treatment column that count as treated. Not needed for 0/1, true/false or yes/no.",
        example=["yes"],
        heading=BASIC,
        convert=_treated_values,
        check=_check_treated,
    ),
    Argument(
        "endogeneity",
        default="both",
        choices=tuple(ENDOGENEITY),
        help="What taking part may be correlated with.",
        heading=BASIC,
    ),
    Argument(
        "missing",
        default="drop",
        choices=("drop", "raise", "choice"),
        help="Whether to drop rows with missing values, with a warning, or to refuse them. With choice, a row that "
        "lacks only the outcome or its terms still counts in the probit.",
        heading=BASIC,
        check=_check_missing,
    ),
    Argument(
        "input_equations",
        types=(str, list),
        help="An equation for each continuous input that producers choose. Include an instrument, such as its price.",
        example="log(fertilizer) ~ log(land) + program + price",
        heading=BASIC,
        convert=_input_equations,
    ),
    # It has no `choices`, because laws can be added. `model.laws` checks the name.
    Argument(
        "law", default="half_normal", help="The law of inefficiency: half_normal, exponential or truncated_normal."
    ),
    Argument(
        "inefficiency_mean",
        help="What moves the truncated normal's location, mu. It has an intercept.",
        example="program + education",
        check=_check_inefficiency_mean,
    ),
    Argument(
        "dependence",
        default="symmetric",
        choices=DEPENDENCE,
        help="Monotone dependence lets efficient producers be likelier, or less likely, to join.",
        check=_check_dependence,
    ),
    Argument(
        "tails",
        default="normal",
        choices=TAILS,
        help="Heavy tails give wider noise to a share of the rows, or in a panel to a share of the producers.",
    ),
    Argument(
        "regimes", types=(bool,), default=False, help="Whether the treated have their own noise.", check=_check_regimes
    ),
    Argument(
        "failures",
        help="What sets the chance of a failed crop, or of another loss that is luck. Write 1 for no terms.",
        example="program + flood",
        check=_check_failures,
    ),
    Argument(
        "classes",
        types=(int,),
        default=1,
        help=f"The number of technologies that producers use and nobody recorded, at most {MOST_CLASSES}.",
        example=2,
        check=_check_classes,
    ),
    Argument(
        "membership",
        help="What sets the chance of belonging to each class. It has an intercept.",
        example="soil + altitude",
        check=_check_membership,
    ),
    Argument(
        "groups",
        types=(str, list),
        help="Villages, or producers who move in and out of the programme. Each gets its own intercepts. List several "
        "levels if need be: village:year is each village in each year, and district/village is villages within "
        "districts. Only the method nuts fits them.",
        example="village",
        names_column=True,
        heading=STRUCTURE,
        convert=_levels,
    ),
    Argument(
        "panel",
        types=(str, list),
        help="Producers who choose once, and are seen several times. If their numbers restart in each village, list "
        "both columns.",
        example="farm_id",
        names_column=True,
        heading=STRUCTURE,
        convert=_producers,
        check=_check_panel,
    ),
    Argument(
        "period",
        help="The time of each row, with a panel or without. Put it, as in C(year), in every formula that holds the "
        "treatment.",
        example="year",
        names_column=True,
        heading=STRUCTURE,
    ),
    Argument(
        "unit_effect",
        types=(bool,),
        default=True,
        help="Whether each producer of a panel has a lasting level. Without it, all that lasts counts as inefficiency.",
        heading=STRUCTURE,
        check=_check_unit_effect,
    ),
    Argument(
        "transient",
        help="What scales a panel's inefficiency that is new in each period. Write 1 for no terms.",
        example="program",
        heading=STRUCTURE,
        check=_check_transient,
    ),
    Argument("weights", help="Sampling weights.", example="weight", names_column=True, heading=STRUCTURE),
    Argument(
        "matching",
        choices=("nearest", "support"),
        help="Fit the frontier to matched pairs, or to the scores that both groups share. The other rows still count "
        "in the probit.",
        example="nearest",
        heading=MATCHING,
        check=_check_matching,
    ),
    Argument(
        "caliper",
        types=(float, str),
        default=0.25,
        help="The widest gap within a pair, in standard deviations of the score, or none.",
        heading=MATCHING,
        convert=_caliper,
        check=partial(_check_nearest, "caliper"),
    ),
    Argument(
        "ratio",
        types=(int,),
        default=1,
        help="How many of the untreated to match with each of the treated.",
        heading=MATCHING,
        check=partial(_check_nearest, "ratio"),
    ),
)
ARGUMENTS.update({argument.name: argument for argument in _BUILT_IN})
