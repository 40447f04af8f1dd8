"""What a section is, and what it is given to work from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_sfa.analysis.priors.sensitivity import Sensitivity
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Part
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.render.blocks import Block, Content, left_out
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.subject import Subject, subject_of

#: A heading at the terminal, and what stands under it.
Passage = tuple[str, list[Part]]


@dataclass(frozen=True, eq=False)
class Page:
    """What the sections of an HTML report are built from: the fit, and what the user gave or asked for."""

    checked: CheckedFit
    labels: Labels
    sensitivity: Sensitivity | None = None
    elasticities: pd.DataFrame | None = None
    intervals: tuple[str, pd.DataFrame] | None = None

    @property
    def fit(self) -> Point | Sampled:
        """The estimate or the posterior."""
        return self.checked.fit

    @property
    def design(self) -> Design:
        """Its design."""
        return self.checked.design

    @cached_property
    def subject(self) -> Subject:
        """What the page's sentences need to know of the model."""
        if isinstance(self.fit, Sampled):
            interval = "credible interval"
        elif self.fit.prior is not None:
            interval = "approximate credible interval"
        else:
            interval = "confidence interval"
        return subject_of(self.design, interval, self.checked.findings, self.labels)

    def optional(self, name: str, make: Callable[[], Iterable[Block]]) -> list[Block]:
        """Build some blocks that their section can do without. A failure is a finding, under this `name`."""
        blocks = self.checked.ledger.attempt(name, lambda: list(make()))
        return [left_out(name)] if blocks is None else blocks


def _always(checked: CheckedFit) -> bool:
    return True


@dataclass(frozen=True)
class Section:
    """One topic, and how each output shows it. An output whose function is None leaves the topic out.

    Attributes
    ----------
    title
        Its heading on the page.
    applies
        Whether a fit has this section at all.
    page
        Its part of the HTML report, whose tables are also those that the command line exports.
    terminal
        What ``bayes-sfa fit`` prints.
    printed
        Its part of the fit's repr, which must be quick to compute. It is computed once for each fit.
    is_main_result
        Whether its highlights come first in the list at the top of the page.
    """

    title: str
    applies: Callable[[CheckedFit], bool] = _always
    page: Callable[[Page], Content] | None = None
    terminal: Callable[[CheckedFit], list[Passage]] | None = None
    printed: Callable[[CheckedFit], list[Part]] | None = None
    is_main_result: bool = False
