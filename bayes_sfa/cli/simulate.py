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
    frame, seed = _simulated(args)
    with outputs.staging(target.parent) as stage:
        named = any(name is not None and name not in frame for name in frame.index.names)
        sfa.export_table(frame, stage / target.name, index=named)
    say(f"Wrote {len(frame):,} simulated rows to {target}, with seed {seed}.")
    return 0


def _simulated(args: argparse.Namespace) -> tuple[pd.DataFrame, int]:
    path, fresh = Path(args.source).expanduser(), {"random_seed": secrets.randbelow(2**31)}
    stated = options.given(args, GENERATORS["paper"])
    described = None
    if args.source in GENERATORS:
        if args.params:
            raise Error(f"{args.source} has its own parameters. Use --params with a model file or a saved fit.")
        described = ModelFile({"simulate": args.source})
    elif not path.is_file():
        raise Error(
            f"{args.source} is not a file, nor one of {', '.join(GENERATORS)}.{suggestion(args.source, GENERATORS)}"
        )
    elif options.is_model_file(path):
        described = read_model_file(path)
        check_source(described.data)
    if described and "simulate" in described.data and not args.params:
        data = fresh | described.data | stated
        check_source(data)
        return replace(described, data=data).read_data(), data["random_seed"]
    if stated.keys() - {"random_seed"}:
        raise Error("--n and --rho-u belong to the paper's design. Any other model is simulated on its own rows.")
    if described and not args.params:
        raise Error(
            f"To simulate from {path}, give its parameters with --params FILE, or give a saved fit in its place."
        )
    if described:
        model, params = described.build(), None
    else:
        result = sfa.load(path)
        model, params = result.model, result.summary().iloc[:, 0]
    seed = (fresh | stated)["random_seed"]
    frame = model.simulate(_read_params(args.params) if args.params else params, random_seed=seed)
    return _without_labels(frame, model), seed


def _without_labels(frame: pd.DataFrame, model: sfa.Frontier) -> pd.DataFrame:
    """The file cannot say which value label is the 1, so a treatment that is known by that becomes 0 and 1."""
    from bayes_sfa.model.description import model_of

    design = model_of(model).design
    treatment, labelled = design.recipe.treatment, frame.attrs.get("coded_one", {})
    if treatment is None or treatment.name not in labelled or design.specification.treated not in (None, 1):
        return frame
    return frame.assign(**{treatment.name: frame[treatment.name].isin(treatment.treated).astype(int)})


def _read_params(path: Path) -> pd.Series:
    table = sfa.read_table(path)
    if table.shape[1] < 2 or table.iloc[:, 0].duplicated().any():
        raise Error(
            f"{path} must have a header, then each parameter once: its label, and its value in the next column."
        )
    return table.set_index(table.columns[0]).iloc[:, 0]
