"""The notes on how to read a journal table. They are kept short, and what several fits share is said once."""

from collections.abc import Iterator, Mapping

from bayes_sfa.analysis.comparison.comparability import comparison_notes, why_other_data
from bayes_sfa.analysis.variance_ratios import ratio_notes
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.io.export.footnotes import SIMULATED
from bayes_sfa.report.journal.column import ACROSS, EFFECTS, INPUTS_FIXED, Column
from bayes_sfa.report.journal.sharing import columns_with, naming
from bayes_sfa.report.journal.stars import key_to
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.subject import is_logged
from bayes_sfa.text import capitalised, joined

Columns = Mapping[str, Column]
#: What a comparison of the fits adds to one of their rows, by the fit's name and the row's key.
Comparisons = Mapping[tuple[str, str], str]

_ESTIMATES = {"ML": "maximum likelihood", "Mode": "posterior modes", "Posterior": "means"}
_STANDARD_ERRORS = {
    "hessian": "Hessian standard errors",
    "opg": "outer-product standard errors",
    "sandwich": "robust (sandwich) standard errors",
}


def notes_under(columns: Columns, labels: Mapping[str, str]) -> tuple[str, ...]:
    """A paragraph each on the models, the cells, the table as a whole, and then particular rows."""
    comparisons = comparison_notes({name: column.fit for name, column in columns.items()})
    comparable = _comparable_sets(columns)
    for names in comparable:
        # Compared among themselves, since one sentence says which fits cannot be compared at all.
        among_themselves = comparison_notes({name: columns[name].fit for name in names})
        for name in names:
            comparisons[name, "log-likelihood"] = among_themselves.get((name, "log-likelihood"), "")
    paragraphs = [
        *_on_models(columns),
        " ".join(_on_cells(columns)),
        " ".join([*_on_panels(columns), *_on_samples(columns, comparisons, comparable)]),
        *_on_rows(columns, labels, comparisons),
    ]
    return tuple(filter(None, paragraphs))


def _on_models(columns: Columns) -> list[str]:
    """What holds for every fit, and then a paragraph for each set of fits that share something more."""
    paragraphs: dict[tuple[str, ...], list[str]] = {tuple(columns): []}
    for sentence, names in columns_with({name: _on_model(column) for name, column in columns.items()}).items():
        paragraphs.setdefault(names, []).append(sentence)
    return [naming(names, columns) + " ".join(sentences) for names, sentences in paragraphs.items()]


def _on_model(column: Column) -> Iterator[str]:
    design, labels = column.fit.design, column.labels
    specification = design.specification
    if design.simulated:
        yield SIMULATED
    yield f"{specification.kind.capitalize()} frontier for {labels.outcome}."
    yield f"Assumes {specification.assumptions}."
    if design.treatment_name is not None:
        yield f"Treatment: {labels.treatment} (probit)."
        if headline.strategy(design) == "instruments":
            noun = "instrument" if len(design.instruments) == 1 else "instruments"
            yield f"Excluded {noun}: {'; '.join(_instruments(column))}."
    for chosen in design.recipe.inputs:
        names = [
            labels.parameter(f"pi[{term}]").removeprefix(f"{labels.inputs[chosen.name]}: ")
            for term in chosen.instruments
        ]
        if names:
            yield f"{labels.inputs[chosen.name]} is instrumented by {'; '.join(names)}."
    if design.before_matching is not None:
        yield "The frontier is fitted to a matched sample, and the probit to all rows."
    if design.compares_arms:
        units = "log points" if is_logged(design, column.findings) else "the units of the outcome"
        yield f"Effects are sample averages, in {units} or on efficiency's 0–1 scale."
        if design.is_cost:
            yield "A positive effect is worse (a higher cost), except on efficiency."
    if specification.weights is not None:
        yield f"Weighted by {labels.column(specification.weights)}."
    if specification.panel is not None:
        yield f"Producers are given by {labels.column(specification.panel)}."
    if specification.groups is not None:
        yield f"Groups are given by {'; '.join(labels.column(level.name) for level in design.labels.levels)}."
    yield from labels.notes
    if column.ratios:
        yield from ratio_notes(column.fit, grouped=specification.regimes)
    refits = column.checked.refits
    if refits is not None:
        kept = f"{len(refits.kept)} of the {len(refits.trials)} fitted"
        if refits.own not in refits.kept:
            kept += ", not including this one"
        yield (
            f"A row {ACROSS} averages the models that leave-one-out cross-validation does not reject ({kept}), and "
            f"spans their {100 * refits.prob:g}% credible intervals."
        )


def _instruments(column: Column) -> list[str]:
    """The excluded terms. A category is named once if it has several dummies and all of them are excluded."""
    design, labels = column.fit.design, column.labels
    coding = design.recipe.codings["gamma"]
    names = {term: labels.parameter(f"gamma[{term}]") for term in design.instruments}
    for factor in coding.levels:
        dummies = [term for term, parts in coding.columns.items() if [part for part, _ in parts] == [factor]]
        if len(dummies) > 1 and len(factor.expression.columns) == 1 and all(term in names for term in dummies):
            category = labels.column(factor.expression.columns[0])
            names |= dict.fromkeys(dummies, f"{len(dummies)} dummies for {category}")
    return list(dict.fromkeys(names.values()))


def _on_cells(columns: Columns) -> Iterator[str]:
    """What stands in each column's cells, and what the stars mean."""
    described = columns_with({name: [(column.estimator, _lower_cells(column))] for name, column in columns.items()})
    estimators = [estimator for estimator, _ in described]
    lower_cells = [text for _, text in described]
    if len(described) > 1 and len(set(lower_cells)) == 1:
        yield from (f"{estimator}: {_ESTIMATES[estimator]}." for estimator in estimators)
        yield f"{capitalised(lower_cells[0])}."
    else:
        for (estimator, text), names in described.items():
            # The table has a row of estimators, so that name will do unless its columns differ.
            who = estimator if estimators.count(estimator) == 1 else f"{estimator} in {joined(names)}"
            yield f"{who}: {_ESTIMATES[estimator]}, {text}."
    entries = [entry for column in columns.values() for entry in column.entries.values()]
    if any("*" in above for entry in entries for above, _ in entry.cells):
        yield f"{key_to(next(iter(columns.values())).stars)} (two-sided Wald tests, where valid)."
    if any(column.point is not None and column.point.leverage is not None for column in columns.values()):
        yield "Wald tests and intervals with sandwich errors are corrected for small samples (Young 2016)."


def _lower_cells(column: Column) -> str:
    """What stands under each estimate."""
    point = column.point
    level = f"{100 * column.prob:g}%"
    if point is None:
        return f"{level} credible intervals in brackets"
    errors = _STANDARD_ERRORS.get(point.cov) or f"standard errors clustered by {column.labels.column(point.cluster)}"
    if column.intervals is None:
        return f"{errors} in parentheses"
    if column.intervals == "wald":
        return f"{level} Wald intervals in brackets, using {errors}"
    return f"{level} {column.intervals} intervals in brackets, or {errors} in parentheses"


def _on_panels(columns: Columns) -> Iterator[str]:
    panels = {entry.panel for column in columns.values() for entry in column.entries.values()}
    for block, heading in next(iter(columns.values())).labels.equations.items():
        if BLOCKS[block].scale is not None and heading in panels:
            yield f"Positive coefficients under {heading} raise its log scale."
    if any(column.point is not None and not column.point.degenerate for column in columns.values()):
        derived = "Effects and mean efficiency use" if EFFECTS in panels else "Mean efficiency uses"
        yield f"{derived} the delta method."


def _comparable_sets(columns: Columns) -> list[list[str]]:
    """The names of the estimates, in sets whose likelihoods are of the same data."""
    points = {name: column.point for name, column in columns.items() if column.point is not None}
    sets: list[list[str]] = []
    for name, point in points.items():
        for names in sets:
            if not why_other_data(point, points[names[0]]):
                names.append(name)
                break
        else:
            sets.append([name])
    return sets


def _on_samples(columns: Columns, comparisons: Comparisons, comparable: list[list[str]]) -> Iterator[str]:
    """Which fits have other data than the first, in as many rows, and whose log-likelihoods can be compared."""
    first, *rest = columns
    size = len(columns[first].fit.design.index)
    # Where the counts of observations differ, the table shows it already.
    others = [name for name in rest if (name, "rows") in comparisons and len(columns[name].fit.design.index) == size]
    if others:
        yield f"The sample or outcome of {joined(others)} differs from that of {first}."
    if len(comparable) < 2:
        return
    sets = [joined(names) for names in comparable if len(names) > 1]
    if sets:
        yield f"Log-likelihoods are comparable only between {', and between '.join(sets)}."
    else:
        yield "Log-likelihoods are not comparable."


def _on_rows(columns: Columns, labels: Mapping[str, str], comparisons: Comparisons) -> Iterator[str]:
    """A paragraph for each row that has remarks. Rows with the same remarks share one."""
    remarks = {name: _remarks_by_row(name, column, labels, comparisons) for name, column in columns.items()}
    rows_by_text: dict[str, list[str]] = {}
    for row in dict.fromkeys(row for own in remarks.values() for row in own):
        said = columns_with({name: [own[row]] for name, own in remarks.items() if row in own})
        text = ""
        for remark, names in said.items():
            if len(columns) > 1:
                opening = "In" if text else "in"  # the first remark continues the row's name
                text += f" {opening} {joined(names)}"
            text += f": {remark}."
        rows_by_text.setdefault(text, []).append(row)
    for text, rows in rows_by_text.items():
        yield joined(rows) + text


def _remarks_by_row(name: str, column: Column, labels: Mapping[str, str], comparisons: Comparisons) -> dict[str, str]:
    """A fit's remarks by what to call the row. One that is on every parameter, or a whole equation, is given once."""
    remarks: dict[str, list[str]] = {}
    for key, entry in column.entries.items():
        remarks[key] = list(entry.remarks)
        # Other samples have a sentence of their own, and the AIC would repeat what is said of the log-likelihood.
        if key not in ("rows", "AIC") and comparisons.get((name, key)):
            remarks[key].append(comparisons[name, key])

    layout = column.fit.layout
    equations = column.labels.equations.values()
    by_row = {"Every parameter": _take_shared(remarks, [key for key in layout.index[layout.free] if key in remarks])}
    for panel in equations:
        keys = [key for key, entry in column.entries.items() if entry.panel == panel]
        if len(keys) > 1:
            by_row[f"Every coefficient under {panel}"] = _take_shared(remarks, keys)
    for key, entry in column.entries.items():
        if not remarks[key] and entry.label != labels[key] and key not in INPUTS_FIXED:
            remarks[key] = [f"it is {entry.label}"]
        if remarks[key]:
            row = f"{labels[key]} (under {entry.panel})" if entry.panel in equations else labels[key]
            by_row[f"{row} [{key}]" if row in by_row else row] = remarks[key]
    return {row: "; ".join(parts) for row, parts in by_row.items() if parts}


def _take_shared(remarks: dict[str, list[str]], keys: list[str]) -> list[str]:
    """Remove the remarks that all of these rows have, and return them."""
    shared = [remark for remark in remarks[keys[0]] if all(remark in remarks[key] for key in keys)]
    for key in keys:
        remarks[key] = [remark for remark in remarks[key] if remark not in shared]
    return shared
