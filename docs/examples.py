"""Run the examples of the README and the manual, and compare what they print with what the pages show.

    python docs/examples.py [PAGE ...]            check the pages
    python docs/examples.py --write [PAGE ...]    store today's output and plots in them

A page runs from top to bottom in a temporary folder. That holds `models/` and the files that the lesson writes, as a
reader's folder would. Every ``python`` block is run, and the ``bayes-sfa`` commands of every ``sh`` block. An
``output`` block after one shows what it prints, and an image after either shows what it draws. A warning is a failure.
A comment on the line before a block changes this:

    <!-- warns -->              it must warn, and the warning is part of its output
    <!-- fails -->              it must raise the package's error, which is its output
    <!-- file: NAME -->         it is the text of that file
    <!-- not run: REASON -->    it is skipped, since it is too slow or needs what is not here
"""

import argparse
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.text import Text
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import bayes_sfa as sfa
from bayes_sfa.cli import main as command_line

ROOT = Path(__file__).resolve().parent.parent
LESSON = ROOT / "docs/lesson.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WIDTH = 100

# Draws differ between processors and versions. With 400 effective draws, two runs' interval ends differ with a standard
# deviation of a fifth of the posterior's, which for an effect on efficiency is about 0.05. This allows three of those.
ABSOLUTE, RELATIVE = 0.03, 0.2

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>warns|fails|file|not run)(?:: (?P<detail>[^\n]*?))? -->\n)?"
    r"```(?P<language>\S*)[^\n]*\n(?P<code>.*?)^```$"
    r"(?:\n\n```output\n(?P<output>.*?)^```$)?"
    r"(?:\n\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"(?<![\w.])([-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(%|\s+(?:percentage\s+)?points)?")


@dataclass(frozen=True)
class Shown:
    """A block of a page, with what it printed and drew just now."""

    block: re.Match[str]
    printed: str
    picture: Image.Image | None


def difference(stored: str, fresh: str) -> str | None:
    """Say how two outputs differ in their words, or in a number by more than chance. Spacing does not count."""
    if _NUMBER.sub(r" # \2", stored).split() != _NUMBER.sub(r" # \2", fresh).split():
        return "The words or the shape have changed."
    for pair in zip(_NUMBER.finditer(stored), _NUMBER.finditer(fresh), strict=True):
        old, new = (float(x[1].replace(",", "").replace("−", "-")) / (100 if x[2] else 1) for x in pair)
        if abs(old - new) > ABSOLUTE + RELATIVE * min(abs(old), abs(new)):
            return f"{pair[0][0]} has become {pair[1][0]}."
    return None


def run(page: Path, folder: Path) -> list[Shown]:
    """Run a page's blocks in a folder. Those marked "not run" are left out, so their stored output stays as it is."""
    text, names, shown = page.read_text("utf-8"), {"__name__": "__main__"}, []
    with chdir(folder), _as_in_a_wide_terminal():
        for block in _BLOCK.finditer(text):
            if block["mark"] == "not run":
                continue
            try:
                printed = _printed_by(block, names)
                shown.append(Shown(block, printed, _picture() if block["image"] else None))
            except Exception as error:
                error.add_note(f"In the example at {_place(page, block)}.")
                raise
            finally:
                plt.close("all")
    return shown


def stale(page: Path, shown: list[Shown]) -> Iterator[str]:
    """Describe each stored output or plot that its block no longer gives."""
    for example in shown:
        place, stored = _place(page, example.block), example.block["output"]
        if stored is not None and (how := difference(stored, example.printed)):
            yield f"{place}: {how} It now prints:\n{example.printed}"
        if example.picture:
            with Image.open(page.parent / example.block["image"]) as image:
                if how := difference(image.info.get("Description", ""), example.picture.info["Description"]):
                    yield f"{place}: {how} The plot now reads:\n{example.picture.info['Description']}"


def store(page: Path, shown: list[Shown]) -> None:
    """Write the outputs into the page, and the plots beside it."""
    text = page.read_text("utf-8")
    if any(example.block.string != text for example in shown):
        raise RuntimeError(f"{page.name} was edited while its examples ran. Run them again.")
    for example in reversed(shown):
        if example.block["output"] is not None:
            text = text[: example.block.start("output")] + example.printed + text[example.block.end("output") :]
        if example.picture:
            words = PngInfo()
            words.add_text("Description", example.picture.info["Description"])
            example.picture.convert("RGB").quantize(64).save(page.parent / example.block["image"], pnginfo=words)
    page.write_text(text, "utf-8")


def has_examples(page: Path) -> bool:
    """Whether a page has anything to run."""
    return any(block["language"] in ("python", "sh") for block in _BLOCK.finditer(page.read_text("utf-8")))


def run_as_a_reader(page: Path) -> list[Shown]:
    """Run one of the project's pages in a copy of the folder that the lesson leaves."""
    after_lesson, shown = _lesson()
    if page == LESSON:
        return shown
    with tempfile.TemporaryDirectory() as folder:
        return run(page, shutil.copytree(after_lesson.name, Path(folder, "reader")))


@cache
def _lesson() -> tuple[tempfile.TemporaryDirectory[str], list[Shown]]:
    folder = tempfile.TemporaryDirectory()
    shutil.copytree(ROOT / "models", Path(folder.name, "models"))
    return folder, run(LESSON, Path(folder.name))


@contextmanager
def _as_in_a_wide_terminal() -> Iterator[None]:
    plt.switch_backend("agg")
    with pd.option_context("display.width", WIDTH, "display.max_columns", 20):
        yield


def _printed_by(block: re.Match[str], names: dict[str, object]) -> str:
    mark, code, out = block["mark"], block["code"], io.StringIO()
    with redirect_stdout(out), redirect_stderr(io.StringIO()) as err, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # What the libraries say of each other, or of how they were installed, is no fault of an example.
        for category in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.filterwarnings("ignore", category=category, module=r"(?!__main__|bayes_sfa)")
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing|PyTensor could not link to a BLAS")
        if mark == "file":
            Path(block["detail"]).write_text(code, "utf-8")
        elif block["language"] == "sh":
            for words in (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()):
                if words[:1] == ["bayes-sfa"] and _status(words[1:]):
                    raise RuntimeError(f"{shlex.join(words)} failed: {err.getvalue()}")
        elif block["language"] == "python":
            try:
                exec(compile(code, "example", "exec"), names)
            except sfa.Error as error:
                if mark != "fails":
                    raise
                return _wrapped(f"Error: {error}")
    warned = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    warned += re.findall(r"^warning: .*", err.getvalue(), re.MULTILINE | re.IGNORECASE)
    if mark == "fails" or bool(warned) != (mark == "warns"):
        raise RuntimeError(f"It warned: {' '.join(warned)}" if warned else f"It is marked '{mark}', but ran cleanly.")
    return _wrapped("\n".join([*warned, out.getvalue()]))


def _status(arguments: list[str]) -> object:
    try:
        return command_line(arguments)
    except SystemExit as stop:  # argparse's way to refuse an option
        return stop.code


def _wrapped(text: str) -> str:
    """Fold long sentences as a terminal would, and leave tables as they are."""
    lines = (line.rstrip() for line in text.strip("\n").splitlines())
    return "".join(
        f"{line if '   ' in line else textwrap.fill(line, WIDTH, break_on_hyphens=False)}\n" for line in lines
    )


def _picture() -> Image.Image:
    """The open figure. It carries its own words, by which a later run can tell that the stored one is out of date."""
    if not plt.get_fignums():
        raise RuntimeError("An image follows it, but it draws nothing.")
    figure, file = plt.gcf(), io.BytesIO()
    figure.savefig(file, dpi=100, bbox_inches="tight")
    labels = {text.get_text() for text in figure.findobj(Text)}
    picture = Image.open(file)
    # Ticks come and go with the draws, so only the labels with words are kept.
    picture.info["Description"] = "\n".join(sorted({_NUMBER.sub("#", x) for x in labels if re.search("[a-z]{2}", x)}))
    return picture


def _place(page: Path, block: re.Match[str]) -> str:
    line = block.string.count("\n", 0, block.start()) + 1
    return f"{page.name}:{line}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, metavar="PAGE")
    parser.add_argument("--write", action="store_true", help="store the output and the plots in the pages")
    args, problems = parser.parse_args(), []
    for page in filter(has_examples, (path.resolve() for path in args.pages)):
        print(page.name, flush=True)
        shown = run_as_a_reader(page)
        if args.write:
            store(page, shown)
        else:
            problems += stale(page, shown)
    print(*problems, sep="\n", end="")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
