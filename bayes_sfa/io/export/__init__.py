"""Tables for a paper, a spreadsheet or Stata, in which users' text stays text."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import Error, check_count
from bayes_sfa.io.export.footnotes import collect, write_beside
from bayes_sfa.io.export.headings import in_words
from bayes_sfa.io.export.latex import latex
from bayes_sfa.io.export.markdown import markdown
from bayes_sfa.io.export.means import in_article_form
from bayes_sfa.io.export.plain import Value, Written, make_grid, written
from bayes_sfa.io.export.spreadsheets import write_csv, write_excel
from bayes_sfa.io.export.verdicts import Verdict, has_verdict, stacked, verdict_table
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.io.identified import with_identifiers

__all__ = ["export_table"]

_FOR_PROGRAMS = (".csv", ".xlsx", ".dta")
_FOR_READERS = (".docx", ".tex", ".md")
_ONE_TABLE = {".csv": "A CSV file", ".dta": "A Stata file"}
_BRACKETS = "A spreadsheet that opens this file reads (0.05) as -0.05. Import its columns as text, or export to .xlsx."

Exported: TypeAlias = pd.DataFrame | pd.Series | Verdict


@checks_types("table", "digits")
def export_table(
    table: Exported | Mapping[str, Any] | Sequence[Verdict],
    path: PathLike,
    *,
    index: bool = True,
    digits: int | None = None,
) -> Path:
    r"""Write a table or a test's result as Word, LaTeX, Markdown, Excel, CSV or Stata, by the file's suffix.

    A fit's table, test or check carries in its ``attrs`` the findings that bear on it, and whether the data are
    simulated. These go beneath it in Word, LaTeX and Markdown, on a last sheet in Excel, in the ``notes`` of a Stata
    file, and beside a CSV file in ``NAME.findings.txt``. ``table.attrs.clear()`` leaves them out.

    A panel's scores and ranks are written with their producer and period, also after sorting, filtering or rounding.

    Parameters
    ----------
    table : DataFrame, Series, result of a test or check, or a dict of these
        A result is anything with a `verdict`, which goes with its numbers as a note. A dict gives one sheet for each
        table in Excel, and one table after another in a document. A dict or list of the results of `Estimate.test`
        gives one table, with a row for each, and may stand among the other tables.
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
    In Word, LaTeX and Markdown a fit's table has its headings in words, such as "std. error". CSV, Excel and Stata keep
    the columns' own names.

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
    frames = {name: with_identifiers(frame, index=index) for name, frame in _frames(table).items()}
    if suffix in _ONE_TABLE and len(frames) > 1:
        raise Error(
            f"{_ONE_TABLE[suffix]} holds one table, and {len(frames)} were given. Use .xlsx, or a file for each."
        )
    if suffix not in (".csv", ".xlsx") and not index and any(frame.columns.empty for frame in frames.values()):
        raise Error("A table has no columns, so without its row labels there is nothing to write. Use index=True.")
    own, shared = collect(frames, for_programs=suffix in _FOR_PROGRAMS)
    with atomic_write(target) as temporary:
        if suffix in _ONE_TABLE:
            (frame,) = frames.values()
            _write_one_table(frame, [*chain(*own.values()), *shared], index, temporary, target)
        elif suffix == ".xlsx":
            grids = {name: make_grid(frame, index=index) for name, frame in frames.items()}
            findings: list[list[Value]] = [["all", line] for line in shared]
            findings += [[name, line] for name, lines in own.items() for line in lines]
            write_excel(grids, findings, temporary, digits)
        else:
            if index:
                frames = {name: in_article_form(frame, digits) for name, frame in frames.items()}
            grids = {name: make_grid(in_words(frame), index=index) for name, frame in frames.items()}
            tables = {name: written(grid, digits) for name, grid in grids.items()}
            _write_document(tables, own, shared, suffix, temporary)
    return target


def _write_one_table(frame: pd.DataFrame, lines: list[str], index: bool, temporary: Path, target: Path) -> None:
    """Write a CSV or Stata file, which will be moved from `temporary` to `target`."""
    if target.suffix.lower() == ".dta":
        from bayes_sfa.io.export.stata import write_stata

        write_stata(frame, index, lines, temporary)
        return
    grid = make_grid(frame, index=index)
    write_csv(grid, temporary)
    write_beside(target, [*lines, _BRACKETS] if grid.panelled else lines)


def _write_document(
    tables: dict[str, Written], own: dict[str, list[str]], shared: list[str], suffix: str, path: Path
) -> None:
    """Write Word, LaTeX or Markdown, with each table's `own` lines below it and the `shared` ones at the end."""
    if suffix == ".docx":
        from bayes_sfa.io.export.word import write_word

        write_word(tables, own, shared, path)
    elif suffix == ".tex":
        path.write_text(latex(tables, own, shared), "utf-8")
    else:
        path.write_text(markdown(tables, own, shared), "utf-8")


def _frames(given: Any) -> dict[str, pd.DataFrame]:
    """Whatever `export_table` takes, as tables by name. A lone table has the empty name."""
    is_list_of_tests = isinstance(given, list | tuple) and all(map(has_verdict, given))
    if is_list_of_tests:
        items: dict[Any, Any] = dict(enumerate(given, 1))
    elif isinstance(given, Mapping):
        items = {name: _tests_as_table(item) for name, item in given.items()}
    else:
        items = {"": given}
    if not items or not all(map(_can_be_exported, items.values())):
        raise Error(
            "export_table takes a DataFrame, such as a fit's summary() or journal_table(fit), the result of a test or "
            "check, or a dict of one or more of them."
        )
    frames = {str(name): _frame(item) for name, item in items.items()}
    if len(frames) < len(items):
        raise Error("Two of the tables have the same name once it is written as text. Give each its own.")
    if "" not in frames and all(map(has_verdict, items.values())):
        together = stacked(frames, named=not is_list_of_tests)
        if together is not None:
            return {"": together}
    return frames


def _tests_as_table(item: Any) -> Any:
    """One of several tables may be a dict or a list of tests, which become its rows."""
    if not isinstance(item, Mapping | list | tuple):
        return item
    frames = _frames(item)
    return frames[""] if list(frames) == [""] else item


def _can_be_exported(item: object) -> bool:
    return isinstance(item, pd.DataFrame | pd.Series) or has_verdict(item)


def _frame(item: Any) -> pd.DataFrame:
    if has_verdict(item):
        return verdict_table(item)
    return item.to_frame() if isinstance(item, pd.Series) else item
