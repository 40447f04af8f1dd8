"""One fit's column of a journal table: the text of each cell, its stars, and any remarks on it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import pandas as pd

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.priors.scenarios import ZERO
from bayes_sfa.analysis.robustness.conclusions import names_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES
from bayes_sfa.analysis.technology.arms import ArmFrontiers, arm_frontiers
from bayes_sfa.analysis.variance_ratios import RATIOS, ratio_table
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.design.interactions import AT_ZERO, interacted_coefficients
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import (
    CHOICE,
    DETERMINANTS,
    EFFICIENCY,
    EVERY_NUMBER,
    OUTPUT,
    SELECTION,
    SERIOUS,
    SPLIT,
    TECHNOLOGY,
    Finding,
)
from bayes_sfa.findings.kinds.of_estimate import HIGHER_LIMIT, RIVAL_OPTIMUM
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.journal.brief import in_brief
from bayes_sfa.report.journal.indicators import NO, YES, Indicator
from bayes_sfa.report.journal.rounding import decimals_for, rounded
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.subject import luck_of

ERRORS = "Scales and correlations"
EFFECTS = "Effects of the treatment"
#: The rows of the last panel, in order.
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
ACROSS = "across models"

_EFFECT_LABELS = {
    "output": "On the outcome",
    "frontier": "Of which through the frontier",
    "inefficiency": "Of which through inefficiency",
    "noise": "Of which through the noise",
    "output_treated": "On the outcome of the treated",
    "efficiency": "On efficiency",
    "inputs": "Through the inputs",
    "total": "On the outcome, with inputs adjusting",
}
#: What some rows are called in a table that also has the effect through the inputs.
INPUTS_FIXED = {
    f"effect[{name}]": f"{_EFFECT_LABELS[name]}, with inputs held fixed" for name in ("output", "output_treated")
}
#: The numbers that an effect gives, if it is no part of the split. The inputs act through the frontier's slopes.
_NUMBERS_OF_EFFECT = {
    "output": (OUTPUT,),
    "output_treated": (OUTPUT,),
    "inputs": (OUTPUT, TECHNOLOGY),
    "total": (OUTPUT, TECHNOLOGY),
}
#: The ranks of the correlations, which follow the scales. The probability that rho_u is zero has rank 2.
_CORRELATIONS = {"rho_u": 1, "rho_v": 3, "rho_v_treated": 4, "rho_group": 5}
#: The rank of what ends its panel: the ratios of the scales, and the rows that stand for dummies.
_LAST = 6
#: Which of the numbers that a finding can be about each block of coefficients gives.
_NUMBER_OF_BLOCK = {
    "beta": TECHNOLOGY,
    "delta": DETERMINANTS,
    "mu": DETERMINANTS,
    "omega": DETERMINANTS,
    "gamma": CHOICE,
    "pi": TECHNOLOGY,
    "failure": SPLIT,
}
_FIXED = "(fixed)"
_ROUNDING = 1e-12  # what arithmetic leaves of an effect that the formulas hold at zero


class Entry(NamedTuple):
    """One row of a fit's column: a cell, and the cell below it with its standard error or interval.

    `rank` orders the rows within a panel. `numbers` says which of `findings.NUMBERS` the row belongs to, and so which
    findings bear on it. Under ``by_treatment``, a frontier's row leaves its own two cells empty, and `arms` has a pair
    of cells for each of `ARMS`.
    """

    panel: str
    label: str
    above: str
    below: str = ""
    remarks: tuple[str, ...] = ()
    rank: int = 0
    numbers: tuple[str, ...] = ()
    arms: tuple[tuple[str, str], ...] = ()

    @property
    def cells(self) -> list[tuple[str, str]]:
        """Those of the arms, if it has any, and then its own."""
        return [*self.arms, (self.above, self.below)]


@dataclass(frozen=True, eq=False)
class Column:
    """A fit, and how to show it. `estimates` is from `numbers_to_compare`. `intervals` is None for standard errors."""

    checked: CheckedFit
    estimates: pd.DataFrame
    labels: Labels
    intervals: str | None
    prob: float
    digits: int
    #: The p-values below which an estimate gets one star, two and three.
    stars: tuple[float, ...]
    indicators: tuple[Indicator, ...] = ()
    by_treatment: bool = False
    ratios: bool = False

    @property
    def fit(self) -> Point | Sampled:
        """The estimate or the posterior."""
        return self.checked.fit

    @property
    def point(self) -> Point | None:
        """The fit, unless it is a posterior."""
        return self.fit if isinstance(self.fit, Point) else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The fit's findings."""
        return self.checked.findings

    @property
    def estimator(self) -> str:
        """What the row "Estimator" says."""
        if self.point is None:
            return "Posterior"
        return "ML" if self.point.method == "mle" else "Mode"

    @property
    def panels(self) -> list[str]:
        """The headings of every panel that a table can have, in order. The last has none."""
        return [*self.labels.equations.values(), ERRORS, EFFECTS, ""]

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """Each row's entry, by the parameter's label or the quantity's name."""
        parameters = dict(self._parameters())
        if self.arms is not None:
            parameters = self._with_arms(parameters, self.arms)
        parameters = self._with_indicators(parameters)
        return parameters | dict([*self._ratios(), *self._effects(), *self._ranges(), *self._facts()])

    @cached_property
    def arms(self) -> ArmFrontiers | None:
        """The arms' frontiers, if they are to be set as columns."""
        design = self.fit.design
        return arm_frontiers(design) if self.by_treatment and design.treatment_name is not None else None

    @cached_property
    def numbers_shown(self) -> set[str]:
        """Which of the numbers that a finding can be about are in this column."""
        return {number for entry in self.entries.values() for number in entry.numbers}

    @cached_property
    def _unusable(self) -> frozenset[str]:
        return headline.unusable(self.findings)

    @cached_property
    def _has_stars(self) -> bool:
        """Whether stars are wanted, and the fit is of a kind for which Wald tests can hold."""
        if not self.stars or self.intervals not in (None, "wald") or self.point is None:
            return False
        return self.point.method == "mle" and not self.point.degenerate

    def _may_star(self, numbers: tuple[str, ...]) -> bool:
        """Whether no serious finding rules out a row. One that gives none of the numbers is ruled out by any."""
        return self._has_stars and self._unusable.isdisjoint(numbers or EVERY_NUMBER)

    def _parameters(self) -> Iterator[tuple[str, Entry]]:
        fit, layout = self.fit, self.fit.layout
        pvalues = pd.Series(dtype=float)
        if self.point is not None and self._has_stars:
            # The table has no p-value where zero is a boundary, and a note wherever else a Wald test is in doubt.
            summary = wald_table(self.point, self.prob)
            pvalues = summary["pvalue"].where(summary["note"] == "")
        leading = _translog_terms(fit.design)
        for place, name in enumerate(layout.labels):
            parameter = layout.entries[place]
            panel = self.labels.equations.get(parameter.name, ERRORS)
            block = parameter.like or parameter.name
            label = self.labels.parameter(name)
            rank = -1 if name in leading else _CORRELATIONS.get(name.partition("[")[0], 0)
            if layout.free[place]:
                numbers = self._numbers_of(name, block)
                pvalue = pvalues.get(name, math.nan) if self._may_star(numbers) else math.nan
                above, below = self._cells(self.estimates.loc[name], pvalue, interval=self.intervals is not None)
                yield name, Entry(panel, label, above, below, self._remarks_on(name, place), rank, numbers)
            elif fit.design.treatment_name is not None or name not in _CORRELATIONS:
                yield name, Entry(panel, label, f"{layout.null[place]:g}", _FIXED, rank=rank)
        if isinstance(fit, Sampled) and "rho_u" in layout.variables and fit.model.priors.rho_u_zero:
            yield ZERO, _zero_mass(fit)

    def _with_arms(self, entries: dict[str, Entry], arms: ArmFrontiers) -> dict[str, Entry]:
        """The same entries, with each arm's coefficients in place of the frontiers' own."""
        layout, table = self.fit.layout, arms.table(self.fit, self.prob)
        labels, leading = self.labels.of(arms.design), _translog_terms(arms.design)
        of_arms = {}
        for block, span in layout.blocks.items():
            if span not in layout.frontiers:
                continue
            own = {name: entries[name] for name in layout.labels[span]}
            entries = {name: entry for name, entry in entries.items() if name not in own}
            for place, term in enumerate(arms.design.terms[block]):
                name = f"{block}[{term}]"
                cells = []
                used: dict[str, Entry] = {}
                for arm, matrix in arms.maps.items():
                    # An arm's coefficient is a sum of some of the fit's own, which this row of the matrix picks.
                    summed = dict(compress(own.items(), matrix[place]))
                    cells.append(self._cells_of_arm(table.loc[name, arm], summed))
                    used |= summed
                remarks = dict.fromkeys(text for entry in used.values() for text in entry.remarks if text != AT_ZERO)
                of_arms[name] = Entry(
                    self.labels.equations[block],
                    labels.parameter(name),
                    above="",
                    remarks=tuple(remarks),
                    rank=-1 if name in leading else 0,
                    numbers=_numbers_in(used.values()),
                    arms=tuple(cells),
                )
        return of_arms | entries

    def _cells_of_arm(self, row: pd.Series, summed: dict[str, Entry]) -> tuple[str, str]:
        """The cells of one arm's coefficient, which is the sum of these parameters. With none it is fixed at zero."""
        if not summed:
            return "0", _FIXED
        may_star = self._may_star(_numbers_in(summed.values())) and self._doubted.isdisjoint(summed)
        return self._cells(row, row["pvalue"] if may_star else math.nan, interval=self.intervals == "wald")

    @cached_property
    def _doubted(self) -> set[str]:
        """The parameters whose Wald test an estimate's summary puts in doubt."""
        if self.point is None:
            return set()
        notes = wald_table(self.point, self.prob)["note"]
        return set(notes.index[notes != ""])

    def _with_indicators(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        """The same entries, with a row in each equation for each indicator, in place of its coefficients."""
        design = self.fit.design if self.arms is None else self.arms.design
        blocks_with_terms = [block for block, terms in design.terms.items() if terms]
        entries = dict(entries)
        for indicator in self.indicators:
            for block in blocks_with_terms:
                names = indicator.coefficients(design, block)
                hidden = [entries.pop(name) for name in names if name in entries]
                numbers = _numbers_in(hidden)
                entry = Entry(
                    self.labels.equations[block], indicator.label(self.labels), "", rank=_LAST, numbers=numbers
                )
                answer = YES if names else NO
                if self.arms is not None and self.fit.layout.blocks[block] in self.fit.layout.frontiers:
                    # The difference has them only if the arms' own differ.
                    differences = [coefficient.arms[-1] for coefficient in hidden]
                    differ = any(below != _FIXED for _, below in differences)
                    entry = entry._replace(arms=((answer, ""), (answer, ""), (YES if differ else NO, "")))
                else:
                    entry = entry._replace(above=answer)
                entries[indicator.key(block)] = entry
        return entries

    def _ratios(self) -> Iterator[tuple[str, Entry]]:
        """The ratios of the scales. Zero is their boundary, so they have no stars."""
        if not self.ratios:
            return
        table = ratio_table(self.fit, None, self.prob).rename(columns={"mean": "estimate", "sd": "std_error"})
        for keys, (_, row) in zip(table.index.to_frame().to_dict("records"), table.iterrows(), strict=True):
            whose = [
                f"class {value}" if name == "class" else value for name, value in keys.items() if name != "quantity"
            ]
            label = ", ".join([RATIOS[keys["quantity"]], *whose])
            above, below = self._cells(row, math.nan, interval=self.intervals == "wald")
            yield f"ratio[{label}]", Entry(ERRORS, label, above, below, rank=_LAST, numbers=(EFFICIENCY,))

    def _numbers_of(self, name: str, block: str) -> tuple[str, ...]:
        """The numbers that a parameter is part of. The treatment's terms make up the split of its effect."""
        if name.partition("[")[0] in _CORRELATIONS:
            return (SELECTION,)
        if block not in _NUMBER_OF_BLOCK:
            return ()
        if name not in self._terms_of_treatment:
            return (_NUMBER_OF_BLOCK[block],)
        is_shift_of_frontier = block == "beta" and len(self._terms_of_treatment[name]) == 1  # which is no slope
        return (SPLIT,) if is_shift_of_frontier else (SPLIT, _NUMBER_OF_BLOCK[block])

    @cached_property
    def _terms_of_treatment(self) -> dict[str, set[str]]:
        """The columns of each term that holds the treatment, by its coefficient's label."""
        design = self.fit.design
        return {
            f"{block}[{term}]": set(columns)
            for block, terms in design.term_columns.items()
            for term, columns in terms.items()
            if design.treatment_name in columns
        }

    def _remarks_on(self, name: str, place: int) -> tuple[str, ...]:
        """What must be said of a parameter's cells. Nothing is said of an interval that is not shown."""
        row, layout = self.estimates.loc[name], self.fit.layout
        has_error = not math.isnan(row["std_error"])
        if self.point is not None and self.intervals in ("profile", "score") and has_error:
            return (row["note"],) if row["note"] else ()
        remarks = []
        for finding in self.findings:
            if name not in finding.marks or in_brief(finding, self.labels):  # which names the row itself
                continue
            # A warning's mark is needed only to explain a missing error: the warning itself is under the table.
            explains_error = not has_error and finding.kind not in (RIVAL_OPTIMUM.name, HIGHER_LIMIT.name)
            if finding.severity == SERIOUS or explains_error:
                remarks.append(finding.marks[name])
        is_cut = row["lower"] == layout.lower[place] or row["upper"] == layout.upper[place]
        if self.point is not None and self.intervals == "wald" and is_cut:
            remarks.append("Wald interval cut at a boundary")
        if name in interacted_coefficients(self.fit.design):
            remarks.append(AT_ZERO)
        return tuple(dict.fromkeys(remarks))

    def _effect_table(self) -> pd.DataFrame:
        everyone = effect_table(self.fit, "all", None, self.prob)
        treated = effect_table(self.fit, "treated", None, self.prob).loc[["output"]].set_axis(["output_treated"])
        return pd.concat([everyone, treated]).rename(columns={"mean": "estimate", "sd": "std_error"})

    def _effects(self) -> Iterator[tuple[str, Entry]]:
        if not self.fit.design.compares_arms:
            return
        table = self.checked.ledger.attempt("the table of effects", self._effect_table)
        if table is None:  # and a finding says why
            return
        for rank, (name, label) in enumerate(_EFFECT_LABELS.items()):
            if name not in table.index:
                continue
            if name == "noise":
                label = f"Of which through {luck_of(self.fit.design)}"
            row = table.loc[name]
            numbers = _NUMBERS_OF_EFFECT.get(name, (SPLIT,))
            pvalue = row["pvalue"] if self._may_star(numbers) else math.nan
            above, below = self._cells(row, pvalue, interval=self.intervals == "wald")
            if abs(row["estimate"]) < _ROUNDING and row["std_error"] < math.sqrt(_ROUNDING):
                above, below = "0", _FIXED
            yield f"effect[{name}]", Entry(EFFECTS, label, above, below, rank=rank, numbers=numbers)

    def _ranges(self) -> Iterator[tuple[str, Entry]]:
        """The central estimates and the spans over the models that the robustness check kept, if it has run."""
        refits = self.checked.refits
        if refits is None:
            return
        for name in names_of(refits):
            mean, lower, upper = refits.union(*QUANTITIES[name])[["mean", "lower", "upper"]]
            decimals = decimals_for(max(-lower, upper), (upper - lower) / 4, self.digits)
            span = f"[{rounded(lower, decimals)}, {rounded(upper, decimals)}]"
            if name == "mean_efficiency":
                panel, label = "", "Mean efficiency"
            else:  # a range does not stand under the total, so it is not "of which"
                panel, label = EFFECTS, "Through the frontier" if name == "frontier" else _EFFECT_LABELS[name]
            yield (
                f"range[{name}]",
                Entry(panel, f"{label}, {ACROSS}", rounded(mean, decimals), span, rank=len(_EFFECT_LABELS)),
            )

    def _facts(self) -> Iterator[tuple[str, Entry]]:
        design, point = self.fit.design, self.point
        above, below = self._cells(self.estimates.loc["mean efficiency"], math.nan, interval=self.intervals == "wald")
        yield "mean efficiency", Entry("", "Mean efficiency", above, below, numbers=(EFFICIENCY,))
        yield "rows", Entry("", "Observations", str(len(design.index)))
        clusters = self.checked.clusters
        groups = "; ".join(str(len(level.labels)) for level in design.labels.levels)
        producers = design.labels.producers
        counted = {
            "producers": 0 if producers is None else len(producers),
            "groups": groups,
            "clusters": 0 if clusters is None else len(set(clusters)),
        }
        for name, count in counted.items():
            if count:
                yield name, Entry("", name.capitalize(), str(count))
        if point is not None:
            loglik, aic = self.estimates.loc[["log-likelihood", "AIC"], "estimate"]
            yield "log-likelihood", Entry("", "Log-likelihood", f"{loglik:.2f}")
            if math.isfinite(aic):
                yield "AIC", Entry("", "AIC", f"{aic:.2f}", remarks=("design-based",) if point.weighted else ())
        yield "method", Entry("", "Estimator", self.estimator)
        if self._unusable:
            yield "caution", Entry("", "Serious problem (see notes)", "Yes")

    def _cells(self, row: pd.Series, pvalue: float, *, interval: bool) -> tuple[str, str]:
        """An estimate with its stars, and its standard error or `interval`. A posterior always has the latter."""
        estimate, error, lower, upper = row[["estimate", "std_error", "lower", "upper"]]
        decimals = decimals_for(estimate, error, self.digits)
        star_count = sum(pvalue < level for level in self.stars)
        above = rounded(estimate, decimals) + "*" * star_count
        has_interval = not (math.isnan(lower) and math.isnan(upper))
        if has_interval and (interval or self.point is None):
            return above, f"[{rounded(lower, decimals)}, {rounded(upper, decimals)}]"
        return above, "(n/a)" if interval else f"({rounded(error, decimals)})"


def _numbers_in(entries: Iterable[Entry]) -> tuple[str, ...]:
    return tuple(number for entry in entries for number in entry.numbers)


def _zero_mass(fit: Sampled) -> Entry:
    """The row of the probability that rho_u is zero."""
    mass = zero_mass(fit)
    if mass.bound is not None and mass.probability < 0.5:  # a bound is rounded outwards, so that it stays one
        text = f"<{math.ceil(1000 * mass.bound) / 1000:.3f}"
    elif mass.bound is not None:
        text = f">{math.floor(1000 * mass.bound) / 1000:.3f}"
    elif 0.01 <= mass.probability <= 0.99:
        text = f"{mass.probability:.2f}"
    else:
        text = f"{mass.probability:.4f}"
    remark = f"from a prior probability of {mass.prior:g}"
    if mass.rough:
        remark += ", and a rough guide with weights"
    return Entry(ERRORS, "Probability that ρᵤ = 0", text, remarks=(remark,), rank=2, numbers=(SELECTION,))


def _translog_terms(design: Design) -> set[str]:
    """The labels of the constant and a translog's terms, if the frontier has cross terms.

    They lead the frontier's rows. In a formula's own order, the controls would come before the cross terms.
    """
    columns_of = {term: set(columns) for term, columns in design.term_columns["beta"].items()}
    inputs = {name for term, columns in columns_of.items() if "** 2" in term for name in columns}
    terms = [term for term, columns in columns_of.items() if columns <= inputs]
    has_cross_terms = any(":" in term for term in terms)
    return {f"beta[{term}]" for term in terms} if has_cross_terms else set()
