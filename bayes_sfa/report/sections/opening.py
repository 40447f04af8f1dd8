"""The sections that come before any estimate: the model, the data and the first stage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.analysis.intervals import first_stage_table
from bayes_sfa.design.data.columns import find_column
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Ledger
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear import choice
from bayes_sfa.linear.normality import chi_square_clause, normality_in_words
from bayes_sfa.numerics.types import Floats
from bayes_sfa.report import figures
from bayes_sfa.report.html import Block, Figure, Section, Table
from bayes_sfa.report.sections.shared import assemble, facts, shown
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import listing

_MOST_LEVELS = 12


def data_sections(fit: Fit, ledger: Ledger, labels: Labels, basis: str) -> list[Section]:
    """Return the sections on the data, with the `basis` of the fit, and, if there is a treatment, on who takes it."""
    first_stage = {} if fit.design.treatment_name is None else {"First stage": partial(_first_stage, fit, labels)}
    return assemble(ledger, {"Model and data": partial(_data, fit.design, labels, basis), **first_stage})


def _data(design: Design, labels: Labels, basis: str) -> Section:
    described = _descriptives(design)
    note = "A factor's rows give the share of each level."
    if design.treatment_name is not None:
        note += " The standardised difference is the gap in means over the root of the mean of the two variances."
    if design.specification.weights is not None:
        note += " All are weighted."
    used = design.columns
    # A name that only lost its underscores needs no key.
    key = [f"{x} is “{labels.column(x)}”" for x in used if labels.column(x).replace(" ", "_") != x.replace(" ", "_")]
    model = facts("model", "The model", _specification(design))
    blocks: list[Block] = [
        basis,
        replace(model, note=f"In the formulas and the warnings, {'; '.join(key)}." * bool(key)),
        Table("descriptives", "The columns that the model uses, in their own units", described, note),
    ]
    return Section("Model and data", blocks)


def _specification(design: Design) -> dict[str, str | None]:
    stated, treatment = design.specification, design.recipe.treatment
    rows = f"{len(design.index):,}" + f", after dropping {len(design.dropped):,} with missing values" * bool(
        len(design.dropped)
    )
    entries = {
        f"{stated.kind.capitalize()} frontier": stated.formula,
        "Scale of inefficiency": stated.inefficiency or "the same for all rows",
        "Location of inefficiency": stated.inefficiency_mean,
        "Scale of noise": stated.noise,
        "Treatment equation": stated.treatment,
        "Rows used": rows + "; simulated" * design.simulated,
    }
    if treatment is not None:
        count = int(design.matrices.treated.sum())
        entries["Treated"] = f"{count:,} rows, where {treatment.name} is {listing(treatment.treated)}"
        entries["Untreated"] = f"{len(design.index) - count:,} rows, where it is {listing(treatment.untreated)}"
        if stated.panel is not None:
            entries["Joiners"] = f"{int(design.matrices.choices.treated.sum()):,} producers, with a treated row"
    return entries | {"Errors": stated.assumptions, **headline.structure(design)}


def _variables(design: Design) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric column that the model reads, and a dummy for each of a factor's commonest levels."""
    factors = (factor.expression for coding in design.recipe.codings.values() for factor in coding.levels)
    coded = {inner.value for factor in factors if factor.operation == "C" for inner in factor.arguments[:1]}
    for name in design.columns:
        if name == design.treatment_name:
            continue
        column = find_column(design.data, name).iloc[design.kept]
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if numbers.notna().all() and name not in coded and column.dtype != "category":
            yield name, numbers.to_numpy(float)
            continue
        codes, levels = pd.factorize(column, sort=True)
        common = np.sort(np.argsort(-np.bincount(codes), kind="stable")[:_MOST_LEVELS])
        yield from ((f"{name}: {levels[code]}", (codes == code).astype(float)) for code in common)
        if len(levels) > len(common):
            yield f"{name}: {len(levels) - len(common)} other levels", (~np.isin(codes, common)).astype(float)


def _descriptives(design: Design) -> pd.DataFrame:
    values = pd.DataFrame(dict(_variables(design)))
    weights = design.matrices.units.weights
    if design.treatment_name is None:
        middle = values.median()
        if np.ptp(weights):
            middle[:] = np.quantile(values.to_numpy(), 0.5, axis=0, weights=weights, method="inverted_cdf")
        table = _moments(values, weights) | {"min": values.min(), "median": middle, "max": values.max()}
        return pd.DataFrame(table).rename_axis("column")
    untreated, treated = (_moments(values[arm], weights[arm]) for arm in (design.matrices.treated == x for x in (0, 1)))
    spread = ((treated["sd"] ** 2 + untreated["sd"] ** 2) / 2) ** 0.5
    table = {f"untreated {name}": column for name, column in untreated.items()}
    table |= {f"treated {name}": column for name, column in treated.items()}
    table["standardised difference"] = (treated["mean"] - untreated["mean"]) / spread
    return pd.DataFrame(table).rename_axis("column")


def _moments(values: pd.DataFrame, weights: Floats) -> dict[str, pd.Series]:
    """Weighted means and standard deviations. With equal weights, the divisor is the usual n - 1."""
    shares, centred = weights / weights.sum(), values - values.iloc[0]  # so that a constant has no spread at all
    mean = shares @ centred
    return {"mean": values.iloc[0] + mean, "sd": (shares @ (centred - mean) ** 2 / (1 - shares @ shares)) ** 0.5}


def _first_stage(fit: Fit, labels: Labels) -> Section:
    design = fit.design
    cluster, clusters = (fit.cluster, fit.clusters) if isinstance(fit, Point) else (None, None)
    table = first_stage_table(design, PROB, clusters)
    page = shown(table.assign(instrument=np.where(table["instrument"], "yes", "")))
    page.index = pd.Index([labels.parameter(label) for label in table.index], name="term")
    blocks: list[Block] = []
    if design.instruments:
        test, ratio, count = choice.instrument_test(design, table["instrument"].to_numpy(), clusters)
        blocks.append(
            f"The {test} for the excluded instruments is {ratio:.1f} {chi_square_clause(ratio, count)}. "
            f"This shows how strongly they move {labels.treatment}. That they affect {labels.outcome} in no "
            "other way is an assumption, which this test cannot check."
        )
    else:
        blocks.append("The treatment equation has no excluded instrument.")
    blocks.append(normality_in_words(design.matrices, clusters)[0])
    note = f"The probit alone, by maximum likelihood. {choice.basis(design, cluster)}"
    blocks += [
        Table("first stage", f"Probit of {labels.treatment}", table, note, page),
        Figure(
            "Propensity scores. Where only one group has rows, the effects rest on the model's form, unless an "
            "instrument is what parts the groups.",
            partial(figures.overlap, fit),
            2.7,
        ),
    ]
    return Section("First stage", blocks)
