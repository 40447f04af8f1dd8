"""What the user asked for, apart from the data and the priors."""

from __future__ import annotations

from typing import Any

from bayes_sfa.design.arguments import ARGUMENTS, ENDOGENEITY, validated_values
from bayes_sfa.design.equations import BLOCKS


class Specification:
    """The checked value of every argument that `design.arguments` declares. It cannot be changed.

    Each value is an attribute, and ``specification[name]`` reads one by name. All are plain values that JSON can hold.
    """

    # These only tell the type checker what the attributes hold. An argument works without a line here.
    formula: str
    kind: str
    inefficiency: str | None
    noise: str | None
    treatment: str | None
    treated: Any
    endogeneity: str
    missing: str
    law: str
    inefficiency_mean: str | None
    dependence: str
    tails: str
    regimes: bool
    failures: str | None
    classes: int
    membership: str | None
    groups: str | tuple[str, ...] | None
    panel: str | None
    period: str | None
    unit_effect: bool
    transient: str | None
    weights: str | None
    input_equations: tuple[str, ...] | None
    matching: str | None
    caliper: float | str
    ratio: int

    def __init__(self, formula: str, **given: Any) -> None:
        vars(self).update(validated_values({"formula": formula, **given}))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"Cannot set {name}: a Specification is immutable. Its method replace makes a changed copy."
        )

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self.stated().items()))

    def __repr__(self) -> str:
        return f"Specification({', '.join(f'{name}={value!r}' for name, value in self.stated().items())})"

    def to_dict(self) -> dict[str, Any]:
        """Every argument's value. ``Specification(**values)`` undoes it."""
        # An argument that was declared after this was made is at its default.
        return {name: argument.default for name, argument in ARGUMENTS.items()} | vars(self)

    def stated(self) -> dict[str, Any]:
        """The arguments that are not at their defaults."""
        defaults = {name: argument.default for name, argument in ARGUMENTS.items()}
        return {name: value for name, value in vars(self).items() if (name, value) not in defaults.items()}

    def replace(self, **changes: Any) -> Specification:
        """A copy with some arguments changed, which is checked again."""
        return Specification(**(self.stated() | changes))

    @property
    def formulas(self) -> dict[str, Any]:
        """The formula of each block that the model has, or None where it has no terms. `pi` has several."""
        values = self.to_dict()
        return {
            name: block.default_formula if values[block.argument] is None else values[block.argument]
            for name, block in BLOCKS.items()
            if block.present(values)
        }

    @property
    def correlations(self) -> tuple[str, ...]:
        """Those of rho_u and rho_v that are estimated. In a panel, rho_v belongs to the producer's lasting level."""
        if self.treatment is None:
            return ()
        return tuple(name for name in ENDOGENEITY[self.endogeneity] if name != "rho_v" or self.unit_effect)

    @property
    def monotone(self) -> bool:
        """Whether the dependence is monotone and that matters. With rho_u held at zero, the two kinds are the same."""
        return self.dependence == "monotone" and "rho_u" in ENDOGENEITY[self.endogeneity]

    @property
    def assumptions(self) -> str:
        """The laws of the errors, in words."""
        inefficiency = f"{self.law.replace('_', '-')} inefficiency"
        if self.monotone:
            inefficiency += " that may rise or fall with the wish to join"
        noise = "heavy-tailed noise" if self.tails == "heavy" else "normal noise"
        if self.regimes:
            noise += " that differs between the treated and the untreated"
        laws = f"{inefficiency} and {noise}"
        if self.failures is not None:
            laws += ", with failures that are bad luck"
        if self.classes > 1:
            laws += f", in each of {self.classes} classes of technology"
        return laws
