"""The notes and the findings under a journal table. What several fits share is said once."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from bayes_sfa.findings import SEVERITIES
from bayes_sfa.io.export.footnotes import SIMULATED
from bayes_sfa.report.journal.advice import without_advice
from bayes_sfa.report.journal.column import ACROSS, EFFECTS, LEVELS, Column
from bayes_sfa.report.text import cautions, headline
from bayes_sfa.report.text.labels import EQUATIONS
from bayes_sfa.text import joined

Said = TypeVar("Said", bound=Hashable)
Columns = Mapping[str, Column]

_ERRORS = {
    "hessian": "standard errors from the Hessian",
    "opg": "standard errors from the outer product of the scores",
    "sandwich": "robust (sandwich) standard errors",
}
_OTHER_ROWS = "other rows"  # how `comparison_notes` tells of another sample
_STARS = ", ".join(f"{'*' * count} p < {level:.2f}" for count, level in enumerate(LEVELS, 1))


def notes_under(columns: Columns, labels: Mapping[str, str]) -> tuple[str, ...]:
    """How to read the table: what holds for all the fits, then for some, and then for particular rows."""
    shared: dict[tuple[str, ...], list[str]] = {}
    for sentence, names in _holders({name: _of_fit(column) for name, column in columns.items()}).items():
        shared.setdefault(names, []).append(sentence)
    opening = shared.pop(tuple(columns), [])
    some = [f"{joined(names)}: {' '.join(sentences)}" for names, sentences in shared.items()]
    paragraphs = [
        " ".join(opening),
        *some,
        " ".join(_of_table(columns)),
        _of_stars(columns),
        *_of_rows(columns, labels),
    ]
    return tuple(filter(None, paragraphs))


def findings_of(columns: Columns) -> tuple[str, ...]:
    """Every fit's findings, the gravest first, without their advice on what to run next."""
    holders = _holders({name: column.account.findings for name, column in columns.items()})
    return tuple(
        f"{joined(holders[finding])}: " * (len(holders[finding]) < len(columns)) + without_advice(finding.labelled)
        for finding in sorted(holders, key=lambda finding: SEVERITIES.index(finding.severity))
    )


def _holders(said: Mapping[str, Iterable[Said]]) -> dict[Said, tuple[str, ...]]:
    """Each thing that is said, with the names of all that it is said of."""
    holders: dict[Said, tuple[str, ...]] = {}
    for name, own in said.items():
        for each in dict.fromkeys(own):
            holders[each] = (*holders.get(each, ()), name)
    return holders


def _of_fit(column: Column) -> Iterator[str]:
    design, labels = column.account.fit.design, column.labels
    stated = design.specification
    if design.simulated:
        yield SIMULATED
    if not column.sound:
        yield "Do not rely on these numbers as they stand: a serious problem is given below."
    yield _of_cells(column)
    yield f"The model is a {stated.kind} frontier for {labels.outcome}."
    yield f"It assumes {stated.assumptions}."
    if design.treatment_name is not None:
        yield f"The treatment is {labels.treatment}, and its equation is a probit."
        if headline.strategy(design) == "instruments":
            named = [labels.parameter(f"gamma[{term}]") for term in design.instruments]
            yield f"The excluded instrument{' is' if len(named) == 1 else 's are'} {'; '.join(named)}."
        yield f"Effects are sample averages, in {_units(column)} or on efficiency's scale of 0 to 1."
        if stated.kind == "cost":
            yield "On a cost frontier a positive effect is worse: it means a higher cost. For efficiency it is better."
    if stated.weights is not None:
        yield f"The likelihood and the averages are weighted by {labels.column(stated.weights)}."
    for kind, name in (("Producers", stated.panel), ("Groups", stated.groups)):
        if name is not None:
            yield f"{kind} are given by {labels.column(name)}."
    yield from labels.notes
    if refits := column.account.challenged.refits:
        yield (
            f"A range {ACROSS} spans the {100 * refits.prob:g}% credible intervals of the models that "
            f"leave-one-out cross-validation does not reject ({len(refits.kept)} of the {len(refits.trials)} fitted"
            f"{', not including this one' * (refits.own not in refits.kept)})."
        )
        yield (
            "Models are named for the assumption of Centorrino et al. (2024) that they change: 'paper' changes none, "
            "and 'combined' several."
        )


def _units(column: Column) -> str:
    logged = cautions.is_logged(column.account.fit.design, column.account.findings)
    return "log points of the outcome (0.01 is about 1%)" if logged else "the units of the outcome"


def _of_cells(column: Column) -> str:
    point, level = column.point, f"{100 * column.prob:g}%"
    if point is None:
        return f"Posterior means, with equal-tailed {level} credible intervals in brackets."
    what = "Maximum likelihood (ML) estimates" if point.method == "mle" else "Posterior modes"
    errors = _ERRORS.get(point.cov) or f"standard errors clustered by {column.labels.column(point.cluster)}"
    if column.intervals is None:
        return f"{what}, with {errors} in parentheses."
    intervals = f"{what}, with {level} {column.intervals.replace('wald', 'Wald')} intervals in brackets"
    return (
        f"{intervals}, using {errors}." if column.intervals == "wald" else f"{intervals}, or {errors} in parentheses."
    )


def _of_table(columns: Columns) -> Iterator[str]:
    panels = {entry.panel for column in columns.values() for entry in column.entries.values()}
    if others := [name for name, column in columns.items() if _OTHER_ROWS in column.compared.loc["rows", "note"]]:
        yield f"The sample or the outcome of {joined(others)} differs from that of {next(iter(columns))}."
    for block, error in (("delta", "inefficiency"), ("kappa", "noise")):
        if EQUATIONS[block] in panels:
            yield f"Coefficients under {EQUATIONS[block]} act on its log scale: a positive one means more {error}."
    if any(column.point and not column.point.degenerate for column in columns.values()):
        yield f"Standard errors of {'the effects and ' * (EFFECTS in panels)}mean efficiency are by the delta method."


def _of_stars(columns: Columns) -> str:
    starred = [name for name, column in columns.items() if column.starred]
    whose = f", for {joined(starred)} alone" * (len(starred) < len(columns))
    untested = "Mean efficiency is not tested, nor is a parameter that cannot be negative or that lies near a boundary."
    return f"{_STARS}, by two-sided Wald tests{whose}. {untested}" * bool(starred)


def _of_rows(columns: Columns, labels: Mapping[str, str]) -> Iterator[str]:
    """What must be said of particular rows, a paragraph for each. Rows with the same remarks share one."""
    remarks = {name: _remarks(column, labels) for name, column in columns.items()}
    paragraphs: dict[str, list[str]] = {}
    for row in dict.fromkeys(row for own in remarks.values() for row in own):
        holders = _holders({name: [own[row]] for name, own in remarks.items() if row in own})
        said = (f" in {joined(names)}" * (len(columns) > 1) + f": {text}." for text, names in holders.items())
        paragraphs.setdefault("".join(x.replace(" in", " In", bool(k)) for k, x in enumerate(said)), []).append(row)
    return (joined(rows) + text for text, rows in paragraphs.items())


def _shared(remarks: list[list[str]]) -> list[str]:
    return [part for part in remarks[0] if part and all(part in own for own in remarks)]


def _remarks(column: Column, labels: Mapping[str, str]) -> dict[str, str]:
    """A fit's remarks by the row's name. One that is on every parameter, or on a whole equation, is given once."""
    layout = column.account.fit.layout
    parts = {key: entry.remark.split("; ") for key, entry in column.entries.items()}
    everywhere = _shared([parts[name] for name in layout.index[layout.free]])
    remarks = {"Every parameter": "; ".join(everywhere)} if everywhere else {}
    for panel in EQUATIONS.values():
        keys = [key for key, entry in column.entries.items() if entry.panel == panel]
        if len(keys) > 1 and (whole := [x for x in _shared([parts[key] for key in keys]) if x not in everywhere]):
            remarks[f"Every coefficient under {panel}"] = "; ".join(whole)
            parts |= {key: [part for part in parts[key] if part not in whole] for key in keys}
    for key, entry in column.entries.items():
        name = f"{labels[key]} (under {entry.panel})" if entry.panel in EQUATIONS.values() else labels[key]
        own = "; ".join(part for part in parts[key] if part not in everywhere)
        if text := own or f"it is {entry.label}" * (entry.label != labels[key]):
            remarks[f"{name} [{key}]" if name in remarks else name] = text
    return remarks
