"""The facts about a model that the report's sentences depend on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_sfa.design.equations import inefficiency_blocks
from bayes_sfa.design.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds.of_data import OUTCOME_NOT_LOGGED
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels


@dataclass(frozen=True)
class Subject:
    """What the sentences are about.

    Attributes
    ----------
    outcome, treatment
        What to call them.
    cost
        Whether it is a cost frontier.
    logged
        True if the outcome is a natural log, False if it is anything else, and None if it is a plain column that may
        hold logs.
    channels
        Those of "frontier" and "inefficiency" whose equations have the treatment.
    interval
        What to call an interval, such as "credible interval".
    unusable
        The numbers that a serious finding is about.
    noise
        What rho_v correlates with the choice.
    luck
        What the effects' row "noise" comes through.
    responding
        The chosen inputs whose equations have the treatment.
    """

    outcome: str
    treatment: str
    cost: bool
    logged: bool | None
    channels: tuple[str, ...]
    interval: str
    unusable: frozenset[str] = frozenset()
    noise: str = "the noise"
    luck: str = "the noise"
    responding: tuple[str, ...] = ()

    @property
    def quantity(self) -> str:
        """What the frontier bounds."""
        return "cost" if self.cost else "output"


def subject_of(design: Design, interval: str, findings: Sequence[Finding], labels: Labels | None = None) -> Subject:
    """The subject of a fit, named by its `labels` or else as in the formulas."""
    expression = design.recipe.outcome.expression
    logged: bool | None
    if not is_logged(design, findings):
        logged = False
    elif expression.operation == "column":
        logged = None
    else:
        logged = expression.value is np.log
    return Subject(
        outcome=labels.outcome if labels else design.outcome_name,
        treatment=labels.treatment if labels else design.treatment_name or "",
        cost=design.is_cost,
        logged=logged,
        channels=channels_of(design),
        interval=interval,
        unusable=headline.unusable(findings),
        noise="the noise" if design.specification.panel is None else "a producer's lasting level",
        luck=luck_of(design),
        responding=tuple(labels.column(name) if labels else name for name in responding_columns(design)),
    )


def responding_columns(design: Design) -> list[str]:
    """The columns of the chosen inputs whose equations have the treatment."""
    return [chosen.column for chosen in design.recipe.inputs if design.input_responds(chosen)]


def luck_of(design: Design) -> str:
    """What the effects' row "noise" comes through."""
    if "failure" not in design.terms or not design.responds("failure"):
        return "the noise"
    return "failures and the noise" if design.specification.regimes or design.responds("kappa") else "failures"


def is_logged(design: Design, findings: Sequence[Finding]) -> bool:
    """Whether the outcome is in natural logs, of either sign, as far as its formula and the data tell."""
    return outcome_scale(design).natural and not OUTCOME_NOT_LOGGED.among(findings)


def channels_of(design: Design) -> tuple[str, ...]:
    """Those of "frontier" and "inefficiency" whose equations have the treatment."""
    # A treatment that moves producers between classes changes both their frontier and their inefficiency.
    of_class = ["membership_2"] if "membership_2" in design.terms else []
    blocks_of = {"frontier": {"beta", *of_class}, "inefficiency": {*inefficiency_blocks(design.terms), *of_class}}
    return tuple(channel for channel, blocks in blocks_of.items() if design.responds(*blocks))
