"""``bayes-sfa check``: validate and describe a model and its data, with no fit."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from bayes_sfa.cli import options
from bayes_sfa.cli.terminal import paragraphs, say
from bayes_sfa.errors import Error

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    options.add_source(parser)


def run(args: argparse.Namespace) -> int:
    """Describe the model, or the data alone if there is no formula."""
    described = options.resolve(args)
    if not described.model:
        data = described.read_data()
        say(paragraphs(f"{args.file}: {len(data):,} rows", describe_columns(data).to_string()))
        return 0
    if "formula" not in described.model:
        option = next(iter(described.model)).replace("_", "-")
        raise Error(f'--{option} needs the frontier too: --formula "log(output) ~ log(land)".')

    from bayes_sfa.model.description import model_of

    options.check_method(described)
    model = described.build()
    design = model_of(model).design
    settings = described.fit
    if settings.get("method") == "mle":
        from bayes_sfa.inference.mle.solution import checked_cov

        checked_cov(design, "mle", settings.get("cov"), settings.get("cluster"))
    used = {*design.columns, design.treatment_name, *design.structure_columns}
    if described.title or described.notes:
        say(paragraphs(described.title or "Notes", *described.notes))
    say(f"{model}\n")
    say(paragraphs("Columns used", describe_columns(design.data.loc[:, design.data.columns.isin(used)])))
    say(paragraphs("Priors", model.priors.table()))
    say(_conclusion(len(args.warned)))
    return 0


def _conclusion(warning_count: int) -> str:
    if warning_count == 0:
        return "The model can be fitted."
    if warning_count == 1:
        return "The model can be fitted, but see the warning above."
    return f"The model can be fitted, but see the {warning_count} warnings above."


def describe_columns(data: pd.DataFrame) -> pd.DataFrame:
    """One row for each column: how many values are missing or distinct, and what they are."""
    import pandas as pd

    from bayes_sfa.design.data.columns import is_numeric
    from bayes_sfa.text import listing

    rows = []
    for _, column in data.items():
        distinct = column.dropna().drop_duplicates()
        holds = "numbers" if is_numeric(column) else "labels"
        if holds == "numbers" and len(distinct) > 2:
            values = f"{float(distinct.min()):g} to {float(distinct.max()):g}"
        else:
            values = listing(distinct, 3)
        rows.append((holds, int(column.isna().sum()), len(distinct), values))
    return pd.DataFrame(rows, index=data.columns, columns=["holds", "missing", "distinct", "values"])
