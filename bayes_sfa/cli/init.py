"""``bayes-sfa init``: write a commented model file for a data file."""

from __future__ import annotations

import argparse
import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_sfa.cli import options, outputs
from bayes_sfa.cli.check import describe_columns
from bayes_sfa.cli.model_file import FORMAT, READING, ModelFile
from bayes_sfa.cli.terminal import say
from bayes_sfa.design.arguments import ARGUMENTS, column_arguments
from bayes_sfa.errors import Error
from bayes_sfa.io.files import atomic_write

if TYPE_CHECKING:
    import pandas as pd

_LISTED_COLUMNS = 500
_OUTCOME = re.compile(r"output|yield|produc|^prod$|harvest|revenue|^y$", re.IGNORECASE)
_UNSUITED = re.compile(
    r"(^|[\W_]|hh|farm|plot)(id|code|year|rownames|village|district|region)$|^(true_|ln|log)", re.IGNORECASE
)
_GUESSED = "The formula is only a guess from the columns. Edit it in the model file, then delete this note."
_TAIL = """\
[labels]
# What the report and the tables for readers call a column or a term, if not its name or the data file's own label.
# land = "Land (ha)"
# "log(labor / land)" = "Labour intensity"

[priors]
# The defaults are weak and follow the data's scale; `bayes-sfa check` prints them. Yours are in the data's units.
# "beta[Intercept]" = {family = "Normal", mu = 0, sigma = 10}
# median_efficiency = 0.8
# rho_u_zero = 0.5   # not with dependence = "monotone"
# Other assumptions add mu, outlier_share, outlier_scale, sigma_v_treated and rho_v_treated, which take priors too.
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
    source, reading = args.file.expanduser(), options.given(args, [*READING, "index"])
    data = ModelFile({"path": source, **reading}).read_data()
    target = (args.out or source.with_suffix(".toml")).expanduser()
    if not options.is_model_file(target):
        raise Error(f"A model file's name must end in .toml, and {target.name} does not. Change --out.")
    outputs.claim([target], args.overwrite)
    model = options.model_keys(args, {})
    quantities = data.drop(columns=list(options.given(args, column_arguments()).values()), errors="ignore")
    guess = {} if "formula" in model else _guess(quantities)
    table = {"path": _relative(source, target.parent), **reading}
    with outputs.staging(target.parent) as stage, atomic_write(stage / target.name) as temporary:
        temporary.write_text(_text(source.stem, table, data, model | guess, [_GUESSED] * len(guess)), "utf-8")
    typed = subprocess.list2cmdline([str(target)]) if os.name == "nt" else shlex.quote(str(target))
    say(f"Wrote {target}. Edit its [model] table, then run: bayes-sfa check {typed}")
    return 0


def _guess(data: pd.DataFrame) -> dict[str, str]:
    """A Cobb-Douglas frontier in the first positive quantities, to show the syntax with the user's own names."""
    from bayes_sfa.design.formula.parsing import quote

    numbers = data.select_dtypes("number")
    varied = [name for name, column in numbers.items() if column.nunique() > 10 and not _UNSUITED.search(str(name))]
    varied.sort(key=lambda name: not _OUTCOME.search(str(name)))
    terms = [f"log({quote(name)})" if numbers[name].min() > 0 else quote(name) for name in varied]
    inputs = [term for term in terms[1:] if term.startswith("log(")] or terms[1:]
    return {"formula": f"{terms[0]} ~ {' + '.join(inputs[:3])}"} if inputs else {}


def _relative(source: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(source.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return source.resolve().as_posix()


def _text(title: str, table: dict[str, Any], data: pd.DataFrame, model: dict[str, Any], notes: list[str]) -> str:
    import tomli_w

    from bayes_sfa.design.formula.parsing import quote

    def line(key: str, value: Any) -> str:
        if isinstance(value, list):
            return f"{key} = [{', '.join(line('item', item).removeprefix('item = ') for item in value)}]"
        return tomli_w.dumps({key: value}).rstrip()

    def comment(text: str) -> str:
        return "# " + "".join(character if character.isprintable() else "?" for character in text)

    lines = [
        line("format", FORMAT),
        line("title", title),
        "# Printed with every fit, and in the report.",
        line("notes", notes),
    ]
    lines += ["", "[data]", "# Relative to this file.", *(line(key, value) for key, value in table.items())]
    lines += [] if "index" in table else ['# index = "farm_id"   # the column that identifies a row in the output']
    lines += ["#", f"# {len(data):,} rows. The columns, as formulas write them:"]
    for name, about in describe_columns(data.iloc[:, :_LISTED_COLUMNS]).iterrows():
        gaps = f"; {about['missing']:,} missing" if about["missing"] else ""
        lines.append(comment(f"  {quote(name):<24} {about['values']}{gaps}"))
    lines += ["", "[model]"]
    for key, argument in ARGUMENTS.items():
        lines.append(comment(argument.help))
        if argument.choices:
            lines.append(comment("One of " + ", ".join(f'"{choice}"' for choice in argument.choices) + "."))
        shown = argument.default if argument.example is None else argument.example
        if key in model:
            lines.append(line(key, model[key]))
        else:
            lines.append(comment(f"{key} = ..." if shown is None else line(key, shown)))
        lines.append("")
    return "\n".join([*lines, _TAIL])
