"""Tables for a paper, a spreadsheet or Stata, in which users' text stays text."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayes_sfa.display import for_readers
from bayes_sfa.errors import Error, check_count
from bayes_sfa.io.export.footnotes import collect, write_beside
from bayes_sfa.io.export.latex import latex
from bayes_sfa.io.export.markdown import markdown
from bayes_sfa.io.export.plain import make_grid, written
from bayes_sfa.io.export.spreadsheets import write_csv, write_excel
from bayes_sfa.io.export.verdicts import Verdict, has_verdict, stacked, verdict_table
from bayes_sfa.io.files import PathLike, atomic_write

__all__ = ["export_table"]

_FOR_PROGRAMS, _FOR_READERS = (".csv", ".xlsx", ".dta"), (".docx", ".tex", ".md")
_ONE_TABLE = {".csv": "A CSV file", ".dta": "A Stata file"}
_BRACKETS = "A spreadsheet that opens this file reads (0.05) as -0.05. Import its columns as text, or export to .xlsx."

Exported: TypeAlias = pd.DataFrame | pd.Series | Verdict


def export_table(
    table: Exported | Mapping[str, Exported] | Sequence[Verdict],
    path: PathLike,
    *,
    index: bool = True,
    digits: int | None = None,
) -> Path:
    r"""Write a table or a test's result as Word, LaTeX, Markdown, Excel, CSV or Stata, by the file's suffix.

    A fit's table, test or check carries the fit's findings in its ``attrs``, and whether the data are simulated. These
    go beneath it in Word, LaTeX and Markdown, on a last sheet in Excel, in the ``notes`` of a Stata file, and beside a
    CSV file in ``NAME.findings.txt``. ``table.attrs.clear()`` leaves them out.

    Parameters
    ----------
    table : DataFrame, Series, result of a test or check, or a dict of these
        A result is anything with a `verdict`, which goes with its numbers as a note. A dict gives one sheet for each
        table in Excel, and one table after another in a document. A dict or list of the results of `Estimate.test`
        gives one table, with a row for each.
    path : str or path
        Ends in ``.docx``, ``.tex``, ``.md``, ``.xlsx``, ``.csv`` or ``.dta``. An earlier file is replaced only by a
        whole new one.
    index : bool, default True
        Whether to write the row labels.
    digits : int, optional
        The decimals shown. By default about three significant digits. CSV, Excel and Stata always hold every digit.

    Returns
    -------
    pathlib.Path
        The file written.

    Notes
    -----
    In Word and LaTeX a wide table wraps its text, then shrinks as far as 8 points, and last splits its columns. A long
    one runs over pages with its headings repeated. LaTeX needs only the package ``booktabs``. ``\input`` a long table
    outside any ``table`` float, since a float cannot leave its page.

    Stata's variables get legal names, with the columns' own as their labels. It has no infinity, so an unbounded end
    of an interval is missing there, and a note says where.

    Examples
    --------
    >>> sfa.export_table(sfa.journal_table(fit), "estimates.docx").name
    'estimates.docx'
    >>> scores = sfa.export_table(fit.efficiency(), "scores.dta")
    >>> tests = sfa.export_table([fit.test("exogeneity"), fit.test("instruments")], "tests.tex")

    >>> import tempfile
    >>> table = pd.DataFrame({"mean": [0.41234, -0.05]}, index=pd.Index(["land", "50%_&"], name="term"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(export_table(table, f"{folder}/table.tex").read_text())
    \begin{tabular}{lr}
    \toprule
    term & mean \\
    \midrule
    land & 0.412 \\
    50\%\_\& & $-$0.050 \\
    \bottomrule
    \end{tabular}
    <BLANKLINE>
    """
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in _FOR_PROGRAMS + _FOR_READERS:
        raise Error(
            f"Cannot tell which format {target.name} should have. "
            "End the name in .docx, .dta, .csv, .xlsx, .tex or .md."
        )
    if digits is not None:
        check_count("digits", digits, least=0)
    frames = _frames(table)
    if suffix in _ONE_TABLE and len(frames) > 1:
        raise Error(
            f"{_ONE_TABLE[suffix]} holds one table, and {len(frames)} were given. Use .xlsx, or a file for each."
        )
    if suffix not in (".csv", ".xlsx") and not index and any(frame.columns.empty for frame in frames.values()):
        raise Error("A table has no columns, so without its row labels there is nothing to write. Use index=True.")
    own, common = collect(frames, suffix in _FOR_PROGRAMS)
    every = [*chain(*own.values()), *common]
    with atomic_write(target) as temporary:
        if suffix == ".csv":
            write_csv(grid := make_grid(*frames.values(), index=index), temporary)
            write_beside(target, every + [_BRACKETS] * grid.panelled)
        elif suffix == ".dta":
            from bayes_sfa.io.export.stata import write_stata

            write_stata(next(iter(frames.values())), index, every, temporary)
        elif suffix == ".xlsx":
            grids, pairs = (
                {name: make_grid(x, index=index) for name, x in frames.items()},
                [("all", common), *own.items()],
            )
            write_excel(grids, [[name, line] for name, lines in pairs for line in lines], temporary, digits)
        else:
            tables = {name: written(make_grid(for_readers(x), index=index), digits) for name, x in frames.items()}
            if suffix == ".docx":
                from bayes_sfa.io.export.word import write_word

                write_word(tables, own, common, temporary)
            else:
                temporary.write_text((latex if suffix == ".tex" else markdown)(tables, own, common), "utf-8")
    return target


def _frames(given: Any) -> dict[str, pd.DataFrame]:
    """Whatever `export_table` takes, as tables by name."""
    listed = isinstance(given, list | tuple) and all(map(has_verdict, given))
    items = dict(enumerate(given, 1)) if listed else given if isinstance(given, Mapping) else {"": given}
    if not items or not all(isinstance(x, pd.DataFrame | pd.Series) or has_verdict(x) for x in items.values()):
        raise Error(
            "export_table takes a DataFrame, such as a fit's summary() or journal_table(fit), the result of a test or "
            "check, or a dict of one or more of them."
        )
    frames = {str(name): _frame(each) for name, each in items.items()}
    if len(frames) < len(items):
        raise Error("Two of the tables have the same name once it is written as text. Give each its own.")
    if "" not in frames and all(map(has_verdict, items.values())):
        together = stacked(frames, named=not listed)
        return frames if together is None else {"": together}
    return frames


def _frame(table: Any) -> pd.DataFrame:
    if has_verdict(table):
        return verdict_table(table)
    return table.to_frame() if isinstance(table, pd.Series) else table
