"""The section "Model and data": the formulas, the assumptions, and descriptive statistics."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import find_column
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.sample.differences import moments
from bayes_sfa.numerics.types import Floats
from bayes_sfa.report.render.blocks import Content, Table
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import facts
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import listing

_MOST_LEVELS = 12


def page(page: Page) -> Content:
    """What the results rest on, the model, and the columns that it uses."""
    design = page.design
    note = "A factor's rows give the share of each level."
    if design.compares_arms:
        note += " The standardised difference is the gap in means over the root of the mean of the two variances."
    if design.specification.weights is not None:
        note += " All are weighted."
    model = facts("model", "The model", _specification(design), _key_to_labels(design, page.labels))
    described = Table(
        "descriptives", "The columns that the model uses, in their own units", _descriptives(design), note
    )
    return Content([page.checked.basis, model, described])


def _key_to_labels(design: Design, labels: Labels) -> str:
    """Which label each column has. A name that only lost its underscores needs no key."""
    pairs = []
    for name in design.columns:
        label = labels.column(name)
        if label.replace(" ", "_") != name.replace(" ", "_"):
            pairs.append(f"{name} is “{label}”")
    return f"In the formulas and the warnings, {'; '.join(pairs)}." if pairs else ""


def _specification(design: Design) -> dict[str, str | None]:
    specification = design.specification
    rows = f"{len(design.index):,}"
    if len(design.dropped):
        rows += f", after dropping {len(design.dropped):,} with missing values"
    if len(design.choice_only):
        rows += f"; {len(design.choice_only):,} more {design.unit_name}s count only in the treatment equation"
    if design.simulated:
        rows += "; simulated"
    entries = {
        f"{specification.kind.capitalize()} frontier": specification.formula,
        "Scale of inefficiency": specification.inefficiency or "the same for all rows",
        "Location of inefficiency": specification.inefficiency_mean,
        "Scale of transient inefficiency": _terms(specification.transient),
        "Scale of noise": specification.noise,
        "Chance of a failure": _terms(specification.failures),
        "Chance of each class": _terms(specification.membership or "1") if specification.classes > 1 else None,
        "Treatment equation": specification.treatment,
        "Chosen inputs": "; ".join(specification.input_equations or ()) or None,
        "Rows used": rows,
    }
    treatment = design.recipe.treatment
    if treatment is not None:
        treated = int(design.matrices.treated.sum())
        entries["Treated"] = f"{treated:,} rows, where {treatment.name} is {listing(treatment.treated)}"
        entries["Untreated"] = f"{len(design.index) - treated:,} rows, where it is {listing(treatment.untreated)}"
        if specification.panel is not None:
            entries["Joiners"] = f"{int(design.matrices.joined.sum()):,} producers, with a treated row"
    return entries | {"Errors": specification.assumptions, **headline.structure(design)}


def _terms(formula: str | None) -> str | None:
    return "the same for all rows" if formula == "1" else formula


def _columns_inside_c(design: Design) -> set[str]:
    """The columns that a formula makes into factors with ``C()``, even if they hold numbers."""
    factors = [factor.expression for coding in design.recipe.codings.values() for factor in coding.levels]
    return {factor.arguments[0].value for factor in factors if factor.operation == "C"}


def _variables(design: Design) -> Iterator[tuple[str, Floats]]:
    """Each numeric column that the model reads, and a dummy for each of a factor's commonest levels."""
    declared_factors = _columns_inside_c(design)
    for name in design.columns:
        if name == design.treatment_name:
            continue
        column = find_column(design.data, name).iloc[design.kept]
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if numbers.notna().all() and name not in declared_factors and column.dtype != "category":
            yield name, numbers.to_numpy(float)
            continue
        codes, levels = pd.factorize(column, sort=True)
        by_frequency = np.argsort(-np.bincount(codes), kind="stable")
        common = np.sort(by_frequency[:_MOST_LEVELS])
        for code in common:
            yield f"{name}: {levels[code]}", (codes == code).astype(float)
        if len(levels) > len(common):
            yield f"{name}: {len(levels) - len(common)} other levels", (~np.isin(codes, common)).astype(float)


def _descriptives(design: Design) -> pd.DataFrame:
    """A row for each variable: its distribution, or with a treatment its mean and spread in each arm.

    `Frontier.descriptives` is an article's table, with tests. This one is for checking the data: it has the range or
    the standardised difference, and leaves out none of the model's columns.
    """
    is_used = design.matrices.units.weights > 0
    values = pd.DataFrame(dict(_variables(design)))[is_used]
    weights = design.matrices.units.weights[is_used]
    if not design.compares_arms:
        median = values.median()
        if np.ptp(weights):
            median[:] = np.quantile(values.to_numpy(), 0.5, axis=0, weights=weights, method="inverted_cdf")
        columns = _moments(values, weights) | {"min": values.min(), "median": median, "max": values.max()}
        return pd.DataFrame(columns).rename_axis("column")
    is_treated = design.matrices.treated[is_used] == 1
    untreated = _moments(values[~is_treated], weights[~is_treated])
    treated = _moments(values[is_treated], weights[is_treated])
    pooled_sd = ((treated["sd"] ** 2 + untreated["sd"] ** 2) / 2) ** 0.5
    columns = {f"untreated {name}": column for name, column in untreated.items()}
    columns |= {f"treated {name}": column for name, column in treated.items()}
    columns["standardised difference"] = (treated["mean"] - untreated["mean"]) / pooled_sd
    return pd.DataFrame(columns).rename_axis("column")


def _moments(values: pd.DataFrame, weights: Floats) -> dict[str, pd.Series]:
    """The weighted "mean" and "sd" of each column."""
    table = pd.DataFrame([moments(column.to_numpy(), weights) for _, column in values.items()], values.columns)
    return {name: table[name] for name in ("mean", "sd")}
