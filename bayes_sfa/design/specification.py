"""What the user asked for, apart from the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.errors import Error, check_choice

#: The argument of `Frontier` that gives each block's equation.
ARGUMENTS = {
    "beta": "formula",
    "delta": "inefficiency",
    "kappa": "noise",
    "gamma": "treatment",
    "mu": "inefficiency_mean",
}
#: The equations of a log scale. The scale itself is their intercept.
SCALES = {"delta": "sigma_u", "kappa": "sigma_v"}
#: Each kind of frontier, with the sign that turns it into a production frontier.
KINDS = {"production": 1.0, "cost": -1.0}
#: The correlations that each setting estimates.
ENDOGENEITY = {"both": ("rho_u", "rho_v"), "noise": ("rho_v",), "inefficiency": ("rho_u",), "none": ()}
MISSING = ("drop", "raise")
DEPENDENCE = ("symmetric", "monotone")
TAILS = ("normal", "heavy")
#: The law whose location has an equation.
LOCATED = "truncated_normal"

EXAMPLES = {
    "formula": "log(output) ~ log(land) + program",
    "inefficiency": "program + education",
    "treatment": "program ~ education + distance",
    "noise": "log(land)",
    "inefficiency_mean": "program + education",
}


@dataclass(frozen=True)
class Specification:
    """The arguments of `Frontier` that describe the model. All are plain values that JSON can hold."""

    formula: str
    inefficiency: str | None = None
    treatment: str | None = None
    treated: Any = None
    noise: str | None = None
    kind: str = "production"
    endogeneity: str = "both"
    missing: str = "drop"
    law: str = "half_normal"
    inefficiency_mean: str | None = None
    dependence: str = "symmetric"
    tails: str = "normal"
    regimes: bool = False
    groups: str | None = None
    panel: str | None = None
    period: str | None = None
    unit_effect: bool = True
    weights: str | None = None

    def __post_init__(self) -> None:
        for argument, example in EXAMPLES.items():
            text = getattr(self, argument)
            if not isinstance(text, str) and (text is not None or argument == "formula"):
                raise Error(f'{argument} must be text, such as "{example}"; got a {type(text).__name__}.')
        check_choice("kind", self.kind, KINDS)
        check_choice("endogeneity", self.endogeneity, ENDOGENEITY)
        check_choice("missing", self.missing, MISSING)
        check_choice("dependence", self.dependence, DEPENDENCE)
        check_choice("tails", self.tails, TAILS)
        for switch in ("regimes", "unit_effect"):
            if not isinstance(value := getattr(self, switch), bool | np.bool_):
                raise Error(f"{switch}={value!r} must be True or False.")
            object.__setattr__(self, switch, bool(value))
        self._check_structure()
        if self.inefficiency_mean is not None and self.law != LOCATED:
            raise Error(
                f'inefficiency_mean= is the location of a truncated normal, so it needs law="{LOCATED}". Under any '
                "law, the terms of inefficiency= scale inefficiency."
            )
        if self.treatment is None and (self.regimes or self.dependence == "monotone"):
            what = "regimes=True gives the treated their own noise"
            what = what if self.regimes else 'dependence="monotone" ties inefficiency to the choice of treatment'
            raise Error(
                f'{what}, so it needs a treatment equation, such as treatment="{EXAMPLES["treatment"]}". For an '
                "ordinary frontier, leave out both."
            )
        if self.treated is not None:
            if self.treatment is None:
                raise Error(
                    f'treated= needs a treatment equation, such as treatment="{EXAMPLES["treatment"]}". '
                    "For an ordinary frontier, leave out both."
                )
            object.__setattr__(self, "treated", _plain_values(self.treated))

    def _check_structure(self) -> None:
        for argument in ("groups", "panel", "period", "weights"):
            if not isinstance(name := getattr(self, argument), str | None):
                raise Error(f"{argument}= must be the name of one column of the data; got a {type(name).__name__}.")
        if self.panel is None:
            if self.period is not None or not self.unit_effect:
                given = "period=" if self.period is not None else "unit_effect=False"
                raise Error(f"{given} describes a panel, so it needs the column of producers in panel=.")
            return
        if self.tails == "heavy" or self.regimes:
            given = "regimes=True" if self.regimes else 'tails="heavy"'
            raise Error(
                f"panel= does not combine with {given}. Use groups={self.panel!r} in place of panel=, or let the "
                "noise's scale vary with noise=."
            )
        if self.panel in (self.groups, self.period):
            raise Error(
                f"{'groups=' if self.panel == self.groups else 'period='} and panel= both name {self.panel}. panel= "
                "names the producers, period= the time, and groups= sets of producers, such as villages."
            )

    @property
    def correlations(self) -> tuple[str, ...]:
        """Those of rho_u and rho_v that are estimated. In a panel, rho_v belongs to the producer's lasting level."""
        named = ENDOGENEITY[self.endogeneity] if self.treatment is not None else ()
        return tuple(name for name in named if name != "rho_v" or self.unit_effect)

    @property
    def equations(self) -> dict[str, str | None]:
        """The formula of each block that the model has, or None where the block has no terms."""
        texts = {block: getattr(self, argument) for block, argument in ARGUMENTS.items()}
        location = texts.pop("mu")
        return texts | {"mu": "1" if location is None else location} if self.law == LOCATED else texts

    @property
    def monotone(self) -> bool:
        """Whether the dependence is monotone in effect. The two kinds are one where rho_u is held at zero."""
        return self.dependence == "monotone" and "rho_u" in ENDOGENEITY[self.endogeneity]

    @property
    def assumptions(self) -> str:
        """The laws of the errors, in words."""
        inefficiency = f"{self.law.replace('_', '-')} inefficiency"
        inefficiency += " that may rise or fall with the wish to join" * self.monotone
        noise = "heavy-tailed noise" if self.tails == "heavy" else "normal noise"
        return f"{inefficiency} and {noise}" + " that differs between the treated and the untreated" * self.regimes


def _plain_values(treated: Any) -> Any:
    """Return one plain value, or a tuple of them."""
    several = pd.api.types.is_list_like(treated)
    values = [value.item() if isinstance(value, np.generic) else value for value in (treated if several else [treated])]
    if not values or not all(isinstance(value, str | int | float) and value == value for value in values):
        raise Error(f'treated={treated!r} must be a value of the treatment column or a list of them, such as ["yes"].')
    if isinstance(treated, set | frozenset):
        values.sort(key=repr)
    return tuple(values) if several else values[0]
