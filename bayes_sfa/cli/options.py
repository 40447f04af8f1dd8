"""The options that several commands share, and how they override a model file.

The model's own options follow from `design.arguments`.
"""

import argparse
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_sfa.cli.model_file import FIT, READING, ModelFile, check_source, read_model_file
from bayes_sfa.design.arguments import ARGUMENTS, STRUCTURE, Argument, column_arguments
from bayes_sfa.errors import Error
from bayes_sfa.messages import Option

#: The settings of argparse for an option that takes several values, and may be repeated.
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}


class _Columns(argparse.Action):
    """Collects the columns of an option that may be repeated. One is stored as it is, and several as a list."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        columns = [*([earlier] if isinstance(earlier, str) else earlier), *values]
        setattr(namespace, self.dest, columns[0] if len(columns) == 1 else columns)


def add_source(parser: argparse.ArgumentParser) -> None:
    """Declare FILE, and the options that describe a model and its data."""
    parser.add_argument("file", type=Path, metavar="FILE", help="a model file (.toml), or a data file with --formula")
    parser.add_argument("--data", type=Path, metavar="FILE", help="a data file to use in place of the model file's")
    add_model(parser)


def add_model(parser: argparse.ArgumentParser) -> None:
    """Declare the options that stand for the keys of [model] and [data]."""
    headings = dict.fromkeys(argument.heading for argument in ARGUMENTS.values())
    groups = {heading: parser.add_argument_group(heading) for heading in headings}
    groups[STRUCTURE].add_argument(
        "--no-groups", dest="groups", action="store_const", const="", help="leave out the model file's groups"
    )
    for name, argument in ARGUMENTS.items():
        flag = f"--{name.replace('_', '-')}"
        groups[argument.heading].add_argument(flag, help=_help(argument), **_how_to_parse(argument))

    add = parser.add_argument_group("reading the data; most files need none of these").add_argument
    add("--index", metavar="COLUMN", help="the column that identifies a row in the output")
    add("--sheet", type=_sheet, help="the sheet of a workbook or the table of an R file: a name, or a position from 0")
    add("--header", type=int, metavar="ROW", help="the row of column names, from 1")
    add("--skip-rows", type=_rows, metavar="ROW", help="rows that are not data, from 1, such as 2 3 40-45 90-", **_LIST)
    add("--keep-rows", type=_rows, metavar="ROW", help="rows that are data, even if they look like totals", **_LIST)
    add("--label-row", type=int, metavar="ROW", help="the row of variable labels, or 0 for none")
    add("--encoding", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="the character between values, or tab")
    add("--decimal", metavar="CHAR", help="the decimal mark: . or ,")
    add("--text", metavar="COLUMN", help="columns to keep as text", **_LIST)
    add("--numeric", metavar="COLUMN", help="columns to read as numbers", **_LIST)
    add("--factors", metavar="COLUMN", help="columns to read as factors, with their value labels", **_LIST)
    add("--missing-values", type=_code, metavar="VALUE", help="further codes that mean missing, such as -999", **_LIST)
    add("--no-labels", dest="labels", action="store_false", default=None, help="keep codes in place of value labels")


def _how_to_parse(argument: Argument) -> dict[str, Any]:
    """The settings of argparse that read a value of this argument's types."""
    if argument.choices:
        return {"choices": argument.choices}
    if argument.types == (bool,):
        return {"action": argparse.BooleanOptionalAction}
    settings: dict[str, Any] = dict(_LIST) if list in argument.types else {}
    if argument.names_column:
        if list in argument.types:
            settings["action"] = _Columns
        return settings | {"metavar": "COLUMN"}
    if str not in argument.types and float in argument.types:
        return settings | {"metavar": "NUMBER", "type": float}
    if str not in argument.types and int in argument.types:
        return settings | {"metavar": "N", "type": int}
    return settings | {"metavar": "VALUE" if list in argument.types else "TEXT"}


def _help(argument: Argument) -> str:
    """An argument's help, with its default or else an example."""
    text = argument.help
    if isinstance(argument.default, bool):
        text += f" Default: {'yes' if argument.default else 'no'}."
    elif argument.default is not None:
        text += f" Default: {argument.default}."
    elif isinstance(argument.example, str) and not argument.names_column:
        text += f' Example: "{argument.example}".'
    return text.replace("%", "%%")  # argparse reads % as a placeholder


def add_reporting(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the commands that write a report."""
    add = parser.add_argument_group("output").add_argument
    add("--overwrite", action="store_true", help="replace an earlier result")
    add("--inputs", nargs="+", metavar="COLUMN", help="the frontier's inputs, for returns to scale and productivity")
    add("--outputs", nargs="+", metavar="COLUMN", help="the outputs of a cost or distance function, for the same")
    add("--logged", action="store_true", help="some of those columns already hold natural logs")
    add("--no-sensitivity", dest="sensitivity", action="store_false", help="leave out the prior-sensitivity analysis")
    add("--jobs", type=int, default=1, metavar="J", help="processes for its refits; -1 for one on each core (1)")
    add("--scheduler", metavar="ADDRESS", help="run its refits, and importance sampling, on this Dask cluster")
    add("--quiet", action="store_true", help="show no progress")
    parser.add_argument(
        "--robustness",
        action=argparse.BooleanOptionalAction,
        help="refit a posterior under other assumptions, and lead with what survives (on up to 5,000 rows)",
    )


def with_files_moved_forward(words: list[str]) -> list[str]:
    """Move a file that follows a list, as in ``--groups village farms.csv``, in front of the options.

    argparse would otherwise take the file for one more item of the list.
    """
    flags = [f"--{name}" for name in column_arguments() if list in ARGUMENTS[name].types]
    flags += [f"--{name.replace('_', '-')}" for name, types in READING.items() if list in types]
    reordered = list(words)
    start = None  # the place of the option whose list is being read
    for place, word in enumerate(words):
        if word.startswith("-"):
            start = place if word in flags else None
        elif start is not None and place > start + 1 and Path(word).expanduser().is_file():
            # Before every option, since the one in front may take a list too.
            first = next(at for at, other in enumerate(reordered) if other.startswith("-"))
            reordered.insert(first, reordered.pop(place))
            start = None
    return reordered


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def is_model_file(path: Path) -> bool:
    """Whether a path is that of a model file, and not of a data file."""
    return path.suffix.lower() == ".toml"


def resolve(args: argparse.Namespace) -> ModelFile:
    """Return the model that FILE and the options describe. An option wins over the model file."""
    path = args.file.expanduser()
    if is_model_file(path):
        described = read_model_file(path)
    elif args.data is not None:
        raise Error(f"--data replaces the data of a model file, but {path} is not a .toml file. Give one of the two.")
    else:
        described = ModelFile({"path": path})
    if args.data is not None:
        if described.data and "path" not in described.data:
            # The model file's own data are an example or simulated, and its title and notes describe only those.
            described = replace(described, data={}, title="", notes=())
        described = replace(described, data=described.data | {"path": args.data})
    if not described.data:
        raise Error(f'{path} names no data. Give --data FILE, or add a [data] table with path = "farms.csv".')
    data = described.data | given(args, [*READING, "index"])
    check_source(data)
    return replace(described, data=data, model=model_keys(args, described.model), fit=described.fit | given(args, FIT))


def model_keys(args: argparse.Namespace, stated: dict[str, Any]) -> dict[str, Any]:
    """The keys of [model], as `stated` in a model file and then overridden by the options."""
    keys = stated | given(args, ARGUMENTS)
    if keys.get("groups") == "":  # which is what --no-groups stores
        del keys["groups"]
    return keys


def check_method(described: ModelFile) -> None:
    """Refuse a method that cannot fit the model, before the data are read."""
    method = described.fit.get("method", "nuts")
    groups = described.model.get("groups")
    if method != "nuts" and groups:
        raise Error(
            f"The method {method} cannot fit the groups' intercepts. Use --method nuts, or keep the groups in the "
            "standard errors alone, with --method mle --no-groups ",
            Option("cluster", groups if isinstance(groups, str) else groups[0]),
            ".",
        )


def check_robustness(args: argparse.Namespace, is_posterior: bool) -> None:
    """Refuse --robustness for a fit that is not a posterior."""
    if args.robustness and not is_posterior:
        raise Error("--robustness compares posteriors, and needs a fit by --method nuts.")


def _code(text: str) -> str:
    """Refuse several codes for missing values that are joined by commas."""
    if re.fullmatch(r"-?\d+(,-\d+|,\d+,-?\d+)[-,\d]*", text):  # 99,9 may be one number with a decimal comma
        raise argparse.ArgumentTypeError(f"separate the codes with spaces: {text.replace(',', ' ')}")
    return text


def _rows(text: str) -> str | int:
    """A row's number, or a span of rows as it was typed."""
    if "," in text:
        raise argparse.ArgumentTypeError(f"separate the rows with spaces: {text.replace(',', ' ')}")
    return int(text) if text.isdecimal() else text


def _sheet(text: str) -> str | int:
    """A plain whole number is a sheet's position. Anything else, such as 01, is its name."""
    return int(text) if text.isdecimal() and text == str(int(text)) else text
