"""One fit's column of a journal table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import pandas as pd

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.priors.scenarios import ZERO
from bayes_sfa.analysis.robustness.conclusions import names_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.design.recipe import Design
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.report.account import Account
from bayes_sfa.report.journal.rounding import decimals_for, rounded
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import EQUATIONS, Labels

ERRORS, EFFECTS = "Scales and correlations", "Effects of the treatment"
#: In order. The last has no heading.
PANELS = [*EQUATIONS.values(), ERRORS, EFFECTS, ""]
#: The rows of that last panel, in order.
FACTS = [
    "mean efficiency",
    "range[mean_efficiency]",
    "rows",
    "producers",
    "groups",
    "clusters",
    "log-likelihood",
    "AIC",
    "method",
    "caution",
]
#: The p-values below which an estimate gets one, two and three stars.
LEVELS = (0.10, 0.05, 0.01)
ACROSS = "across models"

_EFFECTS = {
    "output": "On the outcome",
    "frontier": "Of which through the frontier",
    "inefficiency": "Of which through inefficiency",
    "noise": "Of which through the noise",
    "output_treated": "On the outcome of the treated",
    "efficiency": "On efficiency",
}
# They follow the scales. The probability that rho_u is zero comes between the first two.
_CORRELATIONS = {"rho_u": 1, "rho_v": 3, "rho_v_treated": 4, "rho_group": 5}
_METHODS = {"mle": "ML", "map": "Mode"}
_FIXED = "(fixed)"
_ROUNDING = 1e-12  # what arithmetic leaves of an effect that the formulas hold at zero


class Entry(NamedTuple):
    """A cell with the one below it, and anything that must be said of them. `rank` orders a panel's rows."""

    panel: str
    label: str
    above: str
    below: str = ""
    remark: str = ""
    rank: int = 0


@dataclass(frozen=True, eq=False)
class Column:
    """`compared` is the fit's part of `compare`'s table, and `intervals` is None for standard errors."""

    account: Account
    compared: pd.DataFrame
    labels: Labels
    intervals: str | None
    prob: float
    digits: int
    stars: bool

    @property
    def point(self) -> Point | None:
        """The fit, unless it is a posterior."""
        return self.account.fit if isinstance(self.account.fit, Point) else None

    @property
    def sound(self) -> bool:
        """Whether no finding is serious."""
        return headline.is_sound(self.account.findings)

    @cached_property
    def starred(self) -> bool:
        """Whether stars are wanted, and Wald tests hold for the fit as a whole."""
        point, wald = self.point, self.intervals in (None, "wald")
        return (
            self.stars and wald and point is not None and point.method == "mle" and not point.degenerate and self.sound
        )

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """Each row's entry, by the parameter's label or the quantity's name."""
        return {**dict(self._parameters()), **dict(self._effects()), **dict(self._ranges()), **dict(self._facts())}

    def _parameters(self) -> Iterator[tuple[str, Entry]]:
        fit, pvalues = self.account.fit, pd.Series(dtype=float)
        if self.point and self.starred:
            # It has no p-value where zero is a boundary, and a note wherever else a Wald test is in doubt.
            summary = wald_table(self.point, self.prob)
            pvalues = summary["pvalue"].where(summary["note"] == "")
        leading = _translog(fit.design)
        for place, name in enumerate(fit.layout.labels):
            block = fit.layout.entries[place].name
            panel, label = EQUATIONS.get(block, ERRORS), self.labels.parameter(name)
            rank = _CORRELATIONS.get(name, -(name in leading))
            if fit.layout.free[place]:
                row = self.compared.loc[name]
                cells = self._cells(row, pvalues.get(name, math.nan), interval=self.intervals is not None)
                yield name, Entry(panel, label, *cells, row["note"], rank)
            elif fit.design.treatment_name is not None or name not in _CORRELATIONS:
                yield name, Entry(panel, label, f"{fit.layout.null[place]:g}", _FIXED, rank=rank)
            if name == "rho_u" and isinstance(fit, Draws) and fit.layout.free[place] and fit.model.priors.rho_u_zero:
                yield ZERO, self._zero_mass(fit)._replace(rank=rank + 1)

    def _zero_mass(self, fit: Draws) -> Entry:
        mass = zero_mass(fit)
        text = f"{mass.probability:.2f}" if 0.01 <= mass.probability <= 0.99 else f"{mass.probability:.4f}"
        if mass.bound is not None:  # rounded so that it stays a bound
            side, outward = ("<", math.ceil) if mass.probability < 0.5 else (">", math.floor)
            text = f"{side}{outward(1000 * mass.bound) / 1000:.3f}"
        remark = f"from a prior probability of {mass.prior:g}" + ", and a rough guide with weights" * mass.rough
        return Entry(ERRORS, "Probability that ρᵤ = 0", text, remark=remark)

    def _effects(self) -> Iterator[tuple[str, Entry]]:
        def both() -> pd.DataFrame:
            everyone, treated = map(
                partial(effect_table, self.account.fit, by=None, prob=self.prob), ("all", "treated")
            )
            return pd.concat([everyone, treated.loc[["output"]].set_axis(["output_treated"])])

        if self.account.fit.design.treatment_name is None:
            return
        if (table := self.account.ledger.attempt("the table of effects", both)) is None:  # and a finding says why
            return
        for name, row in table.rename(columns={"mean": "estimate", "sd": "std_error"}).iterrows():
            cells = self._cells(row, row["pvalue"] if self.starred else math.nan, interval=self.intervals == "wald")
            if abs(row["estimate"]) < _ROUNDING and row["std_error"] < math.sqrt(_ROUNDING):
                cells = "0", _FIXED
            label, rank = _EFFECTS[str(name)], list(_EFFECTS).index(str(name))
            yield f"effect[{name}]", Entry(EFFECTS, label, *cells, rank=rank)

    def _ranges(self) -> Iterator[tuple[str, Entry]]:
        """The spans over the models that the robustness check kept, if the fit holds its refits."""
        if (refits := self.account.challenged.refits) is None:
            return
        for name in names_of(refits):
            lower, upper = refits.union(*QUANTITIES[name])[["lower", "upper"]]
            write = partial(rounded, decimals=decimals_for(max(-lower, upper), (upper - lower) / 4, self.digits))
            panel, label = (EFFECTS, _EFFECTS[name]) if name in _EFFECTS else ("", "Mean efficiency")
            label = label.replace("Of which through", "Through")  # it does not stand under the total
            span = f"[{write(lower)}, {write(upper)}]"
            yield f"range[{name}]", Entry(panel, f"{label}, {ACROSS}", span, rank=len(_EFFECTS))

    def _facts(self) -> Iterator[tuple[str, Entry]]:
        design, point, table = self.account.fit.design, self.point, self.compared
        mean = self._cells(table.loc["mean efficiency"], math.nan, interval=self.intervals == "wald")
        yield "mean efficiency", Entry("", "Mean efficiency", *mean)
        yield "rows", Entry("", "Observations", str(len(design.index)))
        clusters = None if point is None or point.clusters is None else set(point.clusters)
        counted = {"producers": design.labels.producers, "groups": design.labels.groups, "clusters": clusters}
        for name, members in counted.items():
            if members is not None:
                yield name, Entry("", name.capitalize(), str(len(members)))
        if point is not None:
            (loglik, said), (aic, more) = (table.loc[name, ["estimate", "note"]] for name in ("log-likelihood", "AIC"))
            yield "log-likelihood", Entry("", "Log-likelihood", f"{loglik:.2f}", remark=said)
            if math.isfinite(aic):
                remark = "; ".join(part for part in more.split("; ") if part not in said)
                yield "AIC", Entry("", "AIC", f"{aic:.2f}", remark=remark)
        yield "method", Entry("", "Estimator", "Posterior" if point is None else _METHODS[point.method])
        if not self.sound:
            yield "caution", Entry("", "Serious problem (see notes)", "Yes")

    def _cells(self, row: pd.Series, pvalue: float, *, interval: bool) -> tuple[str, str]:
        """An estimate with its stars, and its standard error or `interval`. A posterior always has the latter."""
        estimate, error, lower, upper = row[["estimate", "std_error", "lower", "upper"]]
        write = partial(rounded, decimals=decimals_for(estimate, error, self.digits))
        above = write(estimate) + "*" * sum(pvalue < level for level in LEVELS)
        if (interval or self.point is None) and not (math.isnan(lower) and math.isnan(upper)):
            return above, f"[{write(lower)}, {write(upper)}]"
        return above, "(n/a)" if interval else f"({write(error)})"


def _translog(design: Design) -> set[str]:
    """The constant and a translog's terms, which lead the frontier's rows. A formula puts its cross terms last."""
    reads = {term: set(columns) for term, columns in design.term_columns["beta"].items()}
    squared = {name for term, columns in reads.items() if "** 2" in term for name in columns}
    own = [term for term, columns in reads.items() if columns <= squared]
    return {f"beta[{term}]" for term in own} if any(":" in term for term in own) else set()
