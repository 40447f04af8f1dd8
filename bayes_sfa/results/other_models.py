"""The result of `Posterior.robustness`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_sfa.analysis.robustness.conclusions import findings_from
from bayes_sfa.analysis.robustness.refits import Refits
from bayes_sfa.analysis.robustness.verdict import verdict_of
from bayes_sfa.argument_types import checks_types
from bayes_sfa.display import Displayed, Part, marked_title, noted, notes_of
from bayes_sfa.findings import EFFICIENCY, NOTE, OUTPUT, SPLIT
from bayes_sfa.findings.kinds.of_refits import REFIT_WARNING, REFITS_INCOMPLETE
from bayes_sfa.messages import Call, Message
from bayes_sfa.report.account import Account
from bayes_sfa.report.plots import figures
from bayes_sfa.report.sections.robustness import models_table, robustness_parts
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.wording import on_cost
from bayes_sfa.results.provenance import answers_carry_provenance, gives, provenance
from bayes_sfa.results.questions import account_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The notes that say something which the verdict and the tables do not.
_NOTES_SHOWN = REFIT_WARNING.name, REFITS_INCOMPLETE.name

_HOW_TO_READ_EFFECTS = (
    "Lower to upper spans the posterior intervals of all the models that are kept. The least and the greatest mean are "
    "among theirs, and the mean weights them by how well they predict."
)


@checks_types()
@dataclass(frozen=True, repr=False, eq=False)
class Robustness(Displayed):
    """A posterior beside refits under other assumptions, and what holds under all that the data do not reject.

    Attributes
    ----------
    fits
        The posterior of each model that was sampled, by name. The fit's own comes first: "paper", or "own" if its
        errors depart from the paper's. `models` says what each is.

    Examples
    --------
    >>> robustness = post.robustness(progressbar=False)
    >>> robustness.fits["heavy"].model.labels[-2:]
    ('outlier_share', 'outlier_scale')
    """

    fits: dict[str, Any]
    _refits: Refits

    @gives(OUTPUT, SPLIT, EFFICIENCY)
    def summary(self) -> pd.DataFrame:
        """One row for each model.

        Returns
        -------
        DataFrame
            The effects on `output`, on that of the treated (`output_treated`), on the `frontier` and on `efficiency`,
            and `mean_efficiency`, each with its interval, as in `output_lower` and `output_upper`. Then the
            leave-one-out score `elpd`, and its `difference`, with `difference_se`, from the best model that
            `converged`. A model is `kept` unless it lies below that one by more than 4 and by more than two standard
            errors. A score that is not `reliable` is marked down before it can reject another.

        Examples
        --------
        >>> table = post.robustness(progressbar=False).summary()
        >>> kept = table.loc[table["kept"], ["output", "output_lower", "output_upper"]]
        """
        return self._refits.summary()

    def models(self) -> pd.DataFrame:
        """What each model is, and what became of it.

        Returns
        -------
        DataFrame
            The `description` names its changes to the fit's own model, the baseline. `weight` is its share in the
            central estimate. A model that is `kept` has its `predictive_check`, which "passes" or "fails", and the
            kinds of its own `warnings`. ``fits[name].findings`` has those in full.

        Examples
        --------
        >>> post.robustness(progressbar=False).models()["description"].head(3).tolist()
        ['baseline', 'exponential inefficiency', 'selection on efficiency']
        """
        return models_table(self._refits)

    @gives(OUTPUT, SPLIT)
    def effects(self, on: str = "all") -> pd.DataFrame:
        """The effects on "all" rows, the "treated" or the "untreated", over the models that are kept.

        `lower` to `upper` spans all their intervals, and `least_mean` to `greatest_mean` their estimates. `mean` is the
        central estimate, which weights theirs by the exponential of their leave-one-out scores. A model that did not
        converge, or has a parameter near its boundary, has no weight in it unless all do.

        Examples
        --------
        >>> effects = post.robustness(progressbar=False).effects(on="treated")
        >>> bool(effects.loc["output", "lower"] > 0)  # a gain under every model that is kept
        True
        """
        table = on_cost(self._refits.effects(on), self._refits.fit.design.is_cost)
        return noted(table, [_HOW_TO_READ_EFFECTS, *notes_of(table)])

    @property
    def verdict(self) -> str:
        """The answer in at most 120 words, as a paper might give it. The fit's `findings` have the detail."""
        return verdict_of(self._refits)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each model's effects, mean efficiency and score, in panels that are the `child_axes` of the result.

        Examples
        --------
        >>> ax = post.robustness(progressbar=False).plot()
        """
        return figures.robustness(self._refits, ax)

    @property
    def _account(self) -> Account:
        return account_of(self.fits[self._refits.own])

    @property
    def _provenance(self) -> dict[str, Any]:
        return provenance(self._account.pending, self._refits.fit.design.simulated)

    def _display(self) -> tuple[str, list[Part]]:
        title = marked_title("Robustness to other assumptions", self._refits.fit.design.simulated)
        findings = self._account.findings
        parts: list[Part] = [
            headline.status(findings, self._refits.fit.design),
            *robustness_parts(self._refits),
            Message(Call("summary"), " has each model's results, and ", Call("models"), " their names."),
        ]
        of_refits = findings_from(self._refits)
        parts += [finding for finding in of_refits if finding.severity != NOTE or finding.kind in _NOTES_SHOWN]
        caveats = [finding for finding in findings if finding.severity != NOTE and finding not in of_refits]
        if caveats:
            parts += ["The fit's own model has these caveats:", *caveats]
        return title, parts


answers_carry_provenance(Robustness)
