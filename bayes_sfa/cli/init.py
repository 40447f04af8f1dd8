"""``bayes-sfa init``: write a commented model file for a data file."""

from __future__ import annotations

import argparse
import os
import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_sfa.cli import options, outputs, shells
from bayes_sfa.cli.check import describe_columns
from bayes_sfa.cli.model_file import FORMAT, READING, ModelFile
from bayes_sfa.cli.terminal import say
from bayes_sfa.design.arguments import ARGUMENTS, Argument, column_arguments
from bayes_sfa.design.equations import BLOCKS, OUTCOME
from bayes_sfa.errors import Error
from bayes_sfa.io.files import atomic_write

if TYPE_CHECKING:
    import pandas as pd

_LISTED_COLUMNS = 500
_COMMENT_WIDTH = 118
#: Names that suggest the outcome, and names that suggest an identifier or a log, for the guessed formula.
_OUTCOME = re.compile(r"output|yield|produc|^prod$|harvest|revenue|^y$", re.IGNORECASE)
_UNSUITED = re.compile(
    r"(^|[\W_]|hh|farm|plot)(id|code|year|rownames|village|district|region)$|^(true_|ln|log)", re.IGNORECASE
)
_GUESSED = "The formula is only a guess from the columns. Edit it in the model file, then delete this note."
_LAST_TABLES = """\
[labels]
# What the report and the tables for readers call a column or a term, if not its name or the data file's own label.
# land = "Land (ha)"
# "log(labor / land)" = "Labour intensity"

[priors]
# The defaults are weak and follow the data's scale; `bayes-sfa check` prints them. Yours are in the data's units.
# "beta[Intercept]" = {family = "Normal", mu = 0, sigma = 10}
# median_efficiency = 0.8
# rho_u_zero = 0.5   # not with dependence = "monotone"
# Other assumptions add parameters, such as outlier_share, failure_loss or beta_2, which take priors too.
# So do sigma_group, sigma_group_treatment and rho_group with groups, and sigma_unit in a panel.

[fit]
# "nuts" for the posterior, "map" for its mode, "mle" for maximum likelihood.
method = "nuts"
draws = 1000
chains = 4
random_seed = 1
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("file", type=Path, metavar="DATA", help="the data file")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the model file (the data's name, ending in .toml)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier model file")
    options.add_model(parser)


def run(args: argparse.Namespace) -> int:
    """Read the data, and write a model file that holds the options given and explains the rest."""
    source = args.file.expanduser()
    reading = options.given(args, [*READING, "index"])
    data = ModelFile({"path": source, **reading}).read_data()
    target = (args.out or source.with_suffix(".toml")).expanduser()
    if not options.is_model_file(target):
        raise Error(f"A model file's name must end in .toml, and {target.name} does not. Change --out.")
    outputs.claim([target], args.overwrite)

    model = options.model_keys(args, {})
    period = _period_column(model, data)
    notes = []
    if "formula" not in model:
        identifiers = [*_columns_named(data, options.given(args, column_arguments())), period, _treatment_of(model)]
        formula = _guess_formula(data.drop(columns=identifiers, errors="ignore"))
        if formula is not None:
            model["formula"] = " + ".join([formula, *_programme_terms(model, period)])
            notes.append(_GUESSED)
    data_keys = {"path": _relative(source, target.parent), **reading}
    text = _model_file_text(source.stem, notes, data_keys, data, model, _examples(model, period))
    with outputs.staging(target.parent) as stage, atomic_write(stage / target.name) as temporary:
        temporary.write_text(text, "utf-8")
    path = f"./{target}" if str(target).startswith("-") else str(target)
    check = shells.command(["bayes-sfa", "check", path]) or "bayes-sfa check, with that file's name"
    for name, formula in _with_periods(model, data).items():
        advice = _assignment(name, formula)
        say(f"Without the periods, a change that everybody shares would pass for an effect. Write {advice}")
    say(f"Wrote {target}. Edit its [model] table, then run: {check}")
    return 0


def _columns_named(data: pd.DataFrame, given: dict[str, Any]) -> list[str]:
    """The columns that options such as --groups name, alone or combined."""
    from bayes_sfa.design.data.identifiers import columns_in

    names = [name for value in given.values() for name in (value if isinstance(value, list) else [value])]
    return [column for name in names for column in columns_in(data, name)]


def _guess_formula(data: pd.DataFrame) -> str | None:
    """A Cobb-Douglas frontier in the first positive quantities, to show the syntax with the user's own names."""
    from bayes_sfa.design.data.columns import quote

    numbers = data.select_dtypes("number")
    varied = [name for name, column in numbers.items() if column.nunique() > 10 and not _UNSUITED.search(str(name))]
    varied.sort(key=lambda name: not _OUTCOME.search(str(name)))  # a likely outcome comes first
    terms = [f"log({quote(name)})" if numbers[name].min() > 0 else quote(name) for name in varied]
    inputs = [term for term in terms[1:] if term.startswith("log(")] or terms[1:]
    return f"{terms[0]} ~ {' + '.join(inputs[:3])}" if inputs else None


def _period_column(model: dict[str, Any], data: pd.DataFrame) -> str | None:
    """The column of time that was given, or else one that is named like it. A formula cannot read the index."""
    from bayes_sfa.design.timeline import time_column

    name = model.get("period") or time_column(data.drop(columns=[_treatment_of(model)], errors="ignore"))
    return name if name in data.columns and data[name].nunique() > 1 else None


def _treatment_of(model: dict[str, Any]) -> str | None:
    left, tilde, _ = model.get("treatment", "").partition("~")
    return str(left.strip().strip("`")) if tilde else None


def _programme_terms(model: dict[str, Any], period: str | None) -> list[str]:
    """The treatment and the periods' dummies, as far as their columns are known."""
    from bayes_sfa.design.data.columns import quote

    treatment = _treatment_of(model)
    terms = [] if treatment is None else [quote(treatment)]
    return terms if period is None else [*terms, f"C({quote(period)})"]


def _outcome_formulas() -> list[str]:
    """The arguments whose formulas may hold the treatment."""
    return [block.argument for block in BLOCKS.values() if block.role == OUTCOME and not (block.lasts or block.copy_of)]


def _with_periods(model: dict[str, Any], data: pd.DataFrame) -> dict[str, str]:
    """The given formulas that hold the treatment but nothing of `period`, with its dummies added."""
    from bayes_sfa.design.data.columns import quote
    from bayes_sfa.design.formula.reading import read_formula

    period, treatment = model.get("period"), _treatment_of(model)
    if period not in data.columns or data[period].nunique() < 2:
        return {}
    amended = {}
    for name in _outcome_formulas():
        try:
            read = set(read_formula(name, model[name], data).columns) if name in model else set()
        except Error:
            continue  # the command `check` will explain it
        columns = [column for column in data.columns if column in read]
        has_time = (data[columns].groupby(data[period].to_numpy()).nunique() <= 1).all().any()
        if treatment in read and not has_time:
            amended[name] = f"{model[name]} + C({quote(period)})"
    return amended


def _examples(model: dict[str, Any], period: str | None) -> dict[str, str]:
    """Where the data have periods, the examples that name them, in place of the usual ones."""
    if period is None:
        return {}
    terms = _programme_terms({"treatment": ARGUMENTS["treatment"].example} | model, period)
    examples = {}
    for name in _outcome_formulas():
        if "program" in str(ARGUMENTS[name].example):
            examples[name] = f"{ARGUMENTS[name].example.replace('program', terms[0])} + {terms[-1]}"
    return examples | {"period": period}


def _relative(source: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(source.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return source.resolve().as_posix()


def _model_file_text(
    title: str,
    notes: list[str],
    data_keys: dict[str, Any],
    data: pd.DataFrame,
    model: dict[str, Any],
    examples: dict[str, str],
) -> str:
    lines = [
        _assignment("format", FORMAT),
        _assignment("title", title),
        "# Printed with every fit, and in the report.",
        _assignment("notes", notes),
        "",
        *_data_table(data_keys, data),
        "",
        "[model]",
    ]
    for argument in ARGUMENTS.values():
        lines += [*_argument_lines(argument, model, examples), ""]
    return "\n".join([*lines, _LAST_TABLES])


def _data_table(keys: dict[str, Any], data: pd.DataFrame) -> list[str]:
    """The lines of [data], which end with a description of each column."""
    from bayes_sfa.design.data.columns import quote

    lines = ["[data]", "# Relative to this file."]
    lines += [_assignment(key, value) for key, value in keys.items()]
    if "index" not in keys:
        lines.append('# index = "farm_id"   # the column that identifies a row in the output')
    lines += ["#", f"# {len(data):,} rows. The columns, as formulas write them:"]
    for name, description in describe_columns(data.iloc[:, :_LISTED_COLUMNS]).iterrows():
        missing = f"; {description['missing']:,} missing" if description["missing"] else ""
        lines.append(_comment(f"  {quote(name):<24} {description['values']}{missing}"))
    return lines


def _argument_lines(argument: Argument, model: dict[str, Any], examples: dict[str, str]) -> list[str]:
    """What an argument means, and then the user's value for it, or else an example that is commented out."""
    lines = [_comment(line) for line in textwrap.wrap(argument.help, _COMMENT_WIDTH)]
    if argument.choices:
        choices = ", ".join(f'"{choice}"' for choice in argument.choices)
        lines.append(_comment(f"One of {choices}."))
    if argument.name in model:
        return [*lines, _assignment(argument.name, model[argument.name])]
    example = examples.get(argument.name, argument.default if argument.example is None else argument.example)
    return [*lines, _comment(f"{argument.name} = ..." if example is None else _assignment(argument.name, example))]


def _assignment(key: str, value: Any) -> str:
    return f"{key} = {_toml_value(value)}"


def _toml_value(value: Any) -> str:
    """A value as TOML, on one line even if it is a list."""
    import tomli_w

    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip()


def _comment(text: str) -> str:
    """A line of comment. A line break in a column's name must not end it."""
    return "# " + "".join(character if character.isprintable() else "?" for character in text)
