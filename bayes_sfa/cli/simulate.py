"""``bayes-sfa simulate``: simulated data, with each row's true efficiency."""

from __future__ import annotations

import argparse
import secrets
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import bayes_sfa as sfa
from bayes_sfa.cli import options, outputs
from bayes_sfa.cli.model_file import GENERATORS, ModelFile, check_source, read_model_file
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error, suggestion

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add(
        "source",
        nargs="?",
        default="paper",
        metavar="SOURCE",
        help="paper, el_salvador, a model file or a saved fit (paper)",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="a .csv or .xlsx file")
    add("--n", type=int, help="paper: the number of rows (1000)")
    add("--rho-u", type=float, metavar="R", help="paper: 0, 0.5 and 0.95 are its three schemes (0.5)")
    add("--params", type=Path, metavar="FILE", help="a table of labels and values, such as a fit's estimates.csv")
    add("--seed", type=int, dest="random_seed", metavar="N", help="makes the data repeatable")
    add("--overwrite", action="store_true", help="replace an earlier file")


def run(args: argparse.Namespace) -> int:
    """Simulate, and write the rows with a column that marks them as simulated."""
    target = args.out.expanduser()
    if target.suffix.lower() not in (".csv", ".xlsx"):
        raise Error(f"Cannot tell which format {target.name} should have. End the name in .csv or .xlsx.")
    outputs.claim([target], args.overwrite)
    frame, seed = _simulate(args)
    with outputs.staging(target.parent) as stage:
        has_own_index = any(name is not None and name not in frame for name in frame.index.names)
        sfa.export_table(frame, stage / target.name, index=has_own_index)
    say(f"Wrote {len(frame):,} simulated rows to {target}, with seed {seed}.")
    return 0


def _simulate(args: argparse.Namespace) -> tuple[pd.DataFrame, int]:
    """The simulated rows and their seed, from a built-in generator, a model file or a saved fit."""
    path = Path(args.source).expanduser()
    given = options.given(args, GENERATORS["paper"])
    fresh_seed = secrets.randbelow(2**31)
    described = _model_file_of(args, path)
    if described and "simulate" in described.data and not args.params:
        source = {"random_seed": fresh_seed} | described.data | given
        check_source(source)
        return replace(described, data=source).read_data(), source["random_seed"]

    if given.keys() - {"random_seed"}:
        raise Error("--n and --rho-u belong to the paper's design. Any other model is simulated on its own rows.")
    if described is None:
        result = sfa.load(path)
        model = result.model
        params = _read_params(args.params) if args.params else result.summary().iloc[:, 0]
    elif args.params:
        model = described.build()
        params = _read_params(args.params)
    else:
        raise Error(
            f"To simulate from {path}, give its parameters with --params FILE, or give a saved fit in its place."
        )
    seed = given.get("random_seed", fresh_seed)
    return _with_numeric_treatment(model.simulate(params, random_seed=seed), model), seed


def _model_file_of(args: argparse.Namespace, path: Path) -> ModelFile | None:
    """SOURCE as a model file, or None if it is a saved fit."""
    if args.source in GENERATORS:
        if args.params:
            raise Error(f"{args.source} has its own parameters. Use --params with a model file or a saved fit.")
        return ModelFile({"simulate": args.source})
    if not path.is_file():
        raise Error(
            f"{args.source} is not a file, nor one of {', '.join(GENERATORS)}.{suggestion(args.source, GENERATORS)}"
        )
    if not options.is_model_file(path):
        return None
    described = read_model_file(path)
    check_source(described.data)
    return described


def _with_numeric_treatment(frame: pd.DataFrame, model: sfa.Frontier) -> pd.DataFrame:
    """Write a treatment with value labels as 0 and 1, since a CSV file cannot say which label stood for 1."""
    from bayes_sfa.model.description import model_of

    design = model_of(model).design
    treatment = design.recipe.treatment
    if treatment is None or treatment.name not in frame.attrs.get("coded_one", {}):
        return frame
    if design.specification.treated not in (None, 1):
        return frame
    return frame.assign(**{treatment.name: frame[treatment.name].isin(treatment.treated).astype(int)})


def _read_params(path: Path) -> pd.Series:
    table = sfa.read_table(path)
    if table.shape[1] < 2 or table.iloc[:, 0].duplicated().any():
        raise Error(
            f"{path} must have a header, then each parameter once: its label, and its value in the next column."
        )
    return table.set_index(table.columns[0]).iloc[:, 0]
