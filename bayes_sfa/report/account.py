"""How a fit tells of itself: in print, at the terminal, in a comparison and in the report.

Each kind of fit has its own account, so no caller asks which kind it holds. All of them show the same `findings`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.analysis import caveats
from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.efficiency import group_table, mean_table
from bayes_sfa.analysis.hypotheses import run_test
from bayes_sfa.analysis.intervals import interval_table, summary_table
from bayes_sfa.analysis.predictive import Replications, from_posterior
from bayes_sfa.analysis.sensitivity import Sensitivity
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.display import Part
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.inference.convergence import parameter_summary
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.report.html import Section, Table, render_page
from bayes_sfa.report.sections import of_estimate, of_posterior
from bayes_sfa.report.sections.opening import data_sections

#: A heading, and what stands under it.
Passage = tuple[str, list[Part]]

_COMPARED = ["estimate", "std_error", "lower", "upper", "note"]


class Account(ABC):
    """What the two accounts share."""

    fit: Fit

    @property
    @abstractmethod
    def findings(self) -> tuple[Finding, ...]:
        """Every caveat, the gravest first."""

    @property
    @abstractmethod
    def method(self) -> str:
        """How the fit was made, to follow "fitted by"."""

    @property
    @abstractmethod
    def converged(self) -> str:
        """That the fit converged, in words. If it did not, this is empty and a finding says so."""

    @abstractmethod
    def estimates(self) -> Passage:
        """The title, a line of facts, and the parameters."""

    @abstractmethod
    def checks(self) -> list[Passage]:
        """What the terminal adds about rho_u and, last, about the groups' efficiency."""

    @abstractmethod
    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        """For `column`: the parameters, a few words if the fit is in doubt, and its measures of fit."""

    @abstractmethod
    def sections(self, sensitivity: bool | Sensitivity) -> list[Section]:
        """The report's sections from the estimates on. `sensitivity` is whether to run that analysis, or its result."""

    def printed(self) -> Passage:
        """The fit's repr."""
        title, (facts, *rest) = self.estimates()
        return title, [facts, *self._said(grave=True), *rest, *self._said(grave=False), *self._notes()]

    def terminal(self) -> Iterator[Passage]:
        """What the command line prints, ending with whether it can be trusted."""
        (title, parts), checks = self.estimates(), self.checks()
        yield title, [*parts, *self._said(grave=False)]
        if name := self.fit.design.treatment_name:
            units = "The first three are in logs; efficiency is on its own scale of 0 to 1."
            checks.insert(
                -1, (f"Effects of {name}, averaged over all rows", [effect_table(self.fit, "all", None, PROB), units])
            )
        yield from checks
        grave = self._said(grave=True)
        yield "Convergence" + " and caveats" * bool(grave), [self.converged, *grave]

    def column(self, intervals: str, prob: float, progressbar: bool) -> pd.DataFrame:
        """The fit's part of a table of fits side by side."""
        table, caution, measures = self.compared(intervals, prob, progressbar)
        design = self.fit.design
        mean = group_table(self.fit, np.zeros(len(design.index)), None, "treatment", prob).iloc[0][COLUMNS]
        rows = {"mean efficiency": [*mean, caution]}
        rows |= {label: [value, np.nan, np.nan, np.nan, ""] for label, value in measures.items()}
        rows["rows"] = [len(design.index), np.nan, np.nan, np.nan, "simulated data" * design.simulated]
        return pd.concat([table, pd.DataFrame.from_dict(rows, orient="index", columns=_COMPARED)])

    def tables(self, sensitivity: bool | Sensitivity = False) -> dict[str, pd.DataFrame]:
        """The report's tables, unrounded and by short names. "efficiency" has every row, unless all score 1."""
        blocks = (block for section in data_sections(self.fit) + self.sections(sensitivity) for block in section.blocks)
        return {block.name: block.frame for block in blocks if isinstance(block, Table)}

    def write_report(self, path: PathLike, sensitivity: bool | Sensitivity = True) -> None:
        """Write the HTML report."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise Error(
                f"The report is a web page, so {Path(path).name} must end in .html. For a PDF, print that page."
            )
        design = self.fit.design
        title, kind = (
            design.data.attrs.get("title"),
            f"{design.specification.kind.capitalize()} frontier for {design.outcome_name}",
        )
        treatment = design.treatment_name and f"treatment {design.treatment_name}"
        facts = [title and kind, f"{len(design.index):,} rows", treatment, f"fitted by {self.method}"]
        with atomic_write(
            path
        ) as temporary:  # entered first, so that a wrong folder is refused before the work is done
            page = render_page(
                str(title or kind),
                " · ".join(filter(None, facts)),
                data_sections(self.fit) + self.sections(sensitivity),
                caveats=[finding.text for finding in self.findings if finding.severity != NOTE],
                notes=self._notes(),
                simulated=design.simulated,
            )
            temporary.write_text(page, "utf-8")

    def _said(self, *, grave: bool) -> list[str]:
        return [str(finding) for finding in self.findings if (finding.severity != NOTE) == grave]

    def _notes(self) -> list[str]:
        notes = self.fit.design.data.attrs.get("notes") or ()
        return [notes] if isinstance(notes, str) else list(map(str, notes))

    def _heading(self, what: str, facts: str) -> tuple[str, str]:
        design = self.fit.design
        size = f"{len(design.index):,} rows{' of simulated data' * design.simulated}"
        return f"{what} of a {design.specification.kind} frontier for {design.outcome_name}", f"{size}; {facts}"

    def _mean_efficiency(self, table: pd.DataFrame) -> Passage:
        return "Mean efficiency" + " by group" * bool(self.fit.design.treatment_name), [table]


@dataclass(frozen=True, eq=False)
class PosteriorAccount(Account):
    """The account of a posterior."""

    fit: Sampled

    @cached_property
    def check(self) -> Replications | Error:
        """The predictive check, or why it cannot be run."""
        try:
            return from_posterior(self.fit)
        except Error as error:
            return error

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return caveats.of_posterior(self.fit, self.check)

    @property
    def method(self) -> str:
        return "sampling the posterior"

    def estimates(self) -> Passage:
        fit, (chains, draws) = self.fit, self.fit.theta.shape[:2]
        size = f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws"
        title, facts = self._heading("Posterior", f"{size}; seed {fit.seed}; {PROB:.0%} intervals.")
        return title, [facts, fit.summary, zero_mass(fit).verdict if fit.model.priors.rho_u_zero else ""]

    def printed(self) -> Passage:
        title, parts = super().printed()
        return title, [*parts, self.converged]

    def checks(self) -> list[Passage]:
        return [self._mean_efficiency(group_table(self.fit, None, None, "treatment", PROB))]

    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        table = parameter_summary(self.fit, prob)[COLUMNS].assign(note="").set_axis(_COMPARED, axis=1)
        return table, "the sampler did not converge" * (not self.fit.convergence.ok), {}

    def sections(self, sensitivity: bool | Sensitivity) -> list[Section]:
        return of_posterior.sections(self.fit, self.check, sensitivity)

    @property
    def converged(self) -> str:
        return self.fit.convergence.verdict * self.fit.convergence.ok


@dataclass(frozen=True, eq=False)
class EstimateAccount(Account):
    """The account of a maximum likelihood estimate or a posterior mode."""

    fit: Point

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return caveats.of_estimate(self.fit)

    @property
    def method(self) -> str:
        return {"mle": "maximum likelihood", "map": "the posterior mode"}[self.fit.method]

    def estimates(self) -> Passage:
        fit, table = self.fit, summary_table(self.fit, PROB)
        title, facts = self._heading(
            {"mle": "Maximum likelihood estimate", "map": "Posterior mode"}[fit.method],
            f"log-likelihood {fit.optimum.loglik:.3f}; standard errors from {of_estimate.source_of(fit)}; "
            f"{PROB:.0%} Wald intervals.",
        )
        shown = table if table["note"].any() else table.drop(columns="note")
        return title, [facts, shown.assign(pvalue=["" if np.isnan(p) else f"{p:.3f}" for p in table["pvalue"]])]

    def checks(self) -> list[Passage]:
        fit, passages = self.fit, list[Passage]()
        if fit.method == "mle" and "rho_u" in fit.layout.variables:
            passages.append(("Is rho_u zero?", [run_test(fit, "rho_u", {}).verdict]))
        means = self._mean_efficiency(mean_table(fit, None, "treatment", PROB).rename(columns={"sd": "std_error"}))
        return [*passages, means]

    @property
    def converged(self) -> str:
        return "The optimiser converged." * bool(self.fit.optimum.converged)

    def compared(self, intervals: str, prob: float, progressbar: bool) -> tuple[pd.DataFrame, str, dict[str, float]]:
        fit, table = self.fit, summary_table(self.fit, prob)[_COMPARED]
        if intervals != "wald":
            found = interval_table(fit, intervals, None, prob, 1, None, progressbar)
            notes = found["note"].where(table["std_error"].notna(), table["note"])
            table = table.assign(lower=found["lower"], upper=found["upper"], note=notes)
        return (
            table,
            "the fit has problems" * bool(fit.problems),
            {"log-likelihood": fit.optimum.loglik, "AIC": fit.aic},
        )

    def sections(self, sensitivity: bool | Sensitivity) -> list[Section]:
        return of_estimate.sections(self.fit)
