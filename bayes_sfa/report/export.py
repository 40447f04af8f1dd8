"""Tables for a paper or a spreadsheet, in which users' text stays text."""

import csv
import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain, groupby
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.display import for_readers
from bayes_sfa.errors import Error, check_count
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.report import footnotes
from bayes_sfa.text import format_number

Value = str | bool | int | float | None

_EXCEL_ROWS = 1_048_576
# A number that is already written out, as in "-0.412***" or "[-0.5, 0.2]".
_WRITTEN_NUMBER = re.compile(r"[(\[<>]?(?:[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf)(?:, )?){1,2}[)\]]?%?\*{0,3}")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ or a rule they would be read as its argument
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$"},
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}


@dataclass(frozen=True)
class Grid:
    """A table as plain cells. The first `stubs` columns are its index, and a heading has one part for each level."""

    headings: list[tuple[str, ...]]
    rows: list[list[Value]]
    stubs: int

    @property
    def names(self) -> list[str]:
        """The headings, each on one line."""
        return [": ".join(filter(None, heading)) for heading in self.headings]

    @property
    def lines(self) -> list[list[Value]]:
        """The headings and then the rows."""
        return [list(self.names), *self.rows]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set to the right."""
        return [
            place >= self.stubs
            and all(not isinstance(cell := row[place], str) or not cell or is_figure(cell) for row in self.rows)
            for place in range(len(self.headings))
        ]


def is_figure(text: str) -> bool:
    """Whether text is a number or an interval that is already written out."""
    return len(text) < 40 and bool(_WRITTEN_NUMBER.fullmatch(text))


def make_grid(frame: pd.DataFrame, *, index: bool = True) -> Grid:
    """Lay a frame out as plain Python values, with None for what is missing."""
    depth, stubs = frame.columns.nlevels, frame.index.nlevels if index else 0
    headings = [(*[""] * (depth - 1), "" if name is None else str(name)) for name in frame.index.names[:stubs]]
    headings += [tuple(map(str, name)) if depth > 1 else (str(name),) for name in frame.columns]
    columns = [frame.index.get_level_values(level) for level in range(stubs)] + [column for _, column in frame.items()]
    return Grid(headings, [list(map(_plain, row)) for row in zip(*columns, strict=True)], stubs)


def export_table(
    table: pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame],
    path: PathLike,
    *,
    index: bool = True,
    digits: int | None = None,
) -> Path:
    r"""Write a table as CSV, Excel, LaTeX or Markdown, by the file's suffix.

    A fit's table carries the fit's findings in its ``attrs``. They go beneath it in LaTeX and Markdown, on a last sheet
    in Excel, and beside a CSV file in ``NAME.findings.txt``. ``table.attrs.clear()`` leaves them out.

    Parameters
    ----------
    table : DataFrame, Series or dict of DataFrames
        A dict gives one sheet for each table in Excel, and one table after another in LaTeX and Markdown.
    path : str or path
        Ends in ``.csv``, ``.xlsx``, ``.tex`` or ``.md``. An earlier file is replaced only by a whole new one.
    index : bool, default True
        Whether to write the row labels.
    digits : int, optional
        The decimals shown. By default about three significant digits. CSV and Excel always hold every digit.

    Returns
    -------
    pathlib.Path
        The file written. LaTeX needs the package ``booktabs``.

    Examples
    --------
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
    if suffix not in (".csv", ".xlsx", ".tex", ".md"):
        raise Error(f"Cannot tell which format {target.name} should have. End the name in .csv, .xlsx, .tex or .md.")
    if digits is not None:
        check_count("digits", digits, least=0)
    tables = table if isinstance(table, Mapping) else {"": table}
    if not tables or not all(isinstance(frame, pd.DataFrame | pd.Series) for frame in tables.values()):
        raise Error("export_table takes a DataFrame, such as a result's summary(), or a dict of one or more of them.")
    if suffix == ".csv" and len(tables) > 1:
        raise Error(f"A CSV file holds one table, and {len(tables)} were given. Use .xlsx, or a file for each.")
    frames = {str(name): frame.to_frame() if isinstance(frame, pd.Series) else frame for name, frame in tables.items()}
    for_programs = suffix in (".csv", ".xlsx")
    grids = {name: make_grid(each if for_programs else for_readers(each), index=index) for name, each in frames.items()}
    own, common = footnotes.collect(frames, for_programs)

    def figure(value: Value) -> str:
        return format_number(value) if digits is None or not isinstance(value, float) else f"{value:.{digits}f}"

    with atomic_write(target) as temporary:
        if suffix == ".csv":
            _write_csv(*grids.values(), path=temporary)
            footnotes.write_beside(target, [*chain(*own.values()), *common])
        elif suffix == ".xlsx":
            pairs = [("all", common), *own.items()]
            _write_excel(grids, [[name, line] for name, lines in pairs for line in lines], temporary, digits)
        else:
            render, note = (_latex, _latex_notes) if suffix == ".tex" else (_markdown, _markdown_notes)
            parts = [render(name, grid, figure) + note(own[name]) for name, grid in grids.items()]
            temporary.write_text("\n".join(parts) + note(common), "utf-8")
    return target


def _plain(value: Any) -> Value:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.isna(value) is True or pd.isna(value) is np.True_:
        return None
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)


def _write_csv(grid: Grid, *, path: Path) -> None:
    def guarded(value: Value) -> Value:
        # A spreadsheet runs a cell that starts so, even inside quotation marks. An apostrophe makes it text.
        risky = isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value)
        return f"'{value}" if risky and not re.fullmatch(r"-\d+\.?\d*", str(value)) else value

    rows = [list(map(guarded, row)) for row in grid.lines]
    plain = all(value.isascii() for row in rows for value in row if isinstance(value, str))
    # Excel takes a file with no byte-order mark for a Windows code page.
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)


def _write_excel(grids: Mapping[str, Grid], notes: list[list[Value]], path: Path, digits: int | None) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    book.remove(book.active)
    decimals = f"{0:.{3 if digits is None else digits}f}"
    for name, grid in [*grids.items(), *[("findings", Grid([("table",), ("finding",)], notes, 0))] * bool(notes)]:
        if len(grid.rows) >= _EXCEL_ROWS:
            raise Error(f"A sheet holds {_EXCEL_ROWS - 1:,} rows, and the table has {len(grid.rows):,}. Use .csv.")
        title = re.sub(r"[\\/*?:\[\]\x00-\x1f]", " ", name)[:28].strip(" '")  # openpyxl numbers a repeated title
        sheet = book.create_sheet(title or "Table")
        for line, row in enumerate(grid.lines, 1):
            for place, value in enumerate(row, 1):
                cell = sheet.cell(line, place)
                # Excel has no infinity, and rounds a whole number to 15 digits.
                if (isinstance(value, int) and abs(value) >= 10**15) or value in (math.inf, -math.inf):
                    value = str(value)
                if isinstance(value, str) and value:
                    cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)
                    cell.data_type, cell.quotePrefix = "s", value[0] in "=+-@"
                elif value != "":
                    cell.value = value
                    if isinstance(value, float) and (digits is not None or not 0 < abs(value) < 0.001):
                        cell.number_format = decimals
        for place, cell in enumerate(sheet[1]):
            cell.font = Font(bold=True)
            texts = [str(cell.value or ""), *(row[place] for row in grid.rows[:500] if place < len(row))]
            longest = max(len(text) for text in texts if isinstance(text, str))
            sheet.column_dimensions[cell.column_letter].width = min(60, max(10, longest + 2))
        sheet.freeze_panes = "A2"
    if notes:
        sheet.sheet_properties.tabColor, sheet.column_dimensions["B"].width = "D9822B", 120
        for cell in sheet["B"]:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    book.save(path)


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in re.sub(r"[\s\x00-\x1f\x7f]+", " ", text))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would be joined into a dash


def _latex(name: str, grid: Grid, figure: Callable[[Value], str]) -> str:
    numeric = grid.numeric

    def cell(value: Value, is_number: bool) -> str:
        text = "" if value is None else figure(value)
        if is_number or not isinstance(value, str):
            return _latex_text(re.sub(r"(?<!e)-", "−", text)).replace("inf", r"$\infty$")
        return _latex_text(text)

    lines = [f"% {' '.join(name.split())}"] if name else []
    lines += [r"\begin{tabular}{" + "".join("r" if right else "l" for right in numeric) + "}", r"\toprule"]
    for level in range(1, len(grid.headings[0]) if grid.headings else 0):
        spans, rules, start = [], "", 1
        for heading, members in groupby(heading[:level] for heading in grid.headings):
            width = len(list(members))
            spans.append(rf"\multicolumn{{{width}}}{{c}}{{{_latex_text(heading[-1])}}}")
            rules += rf"\cmidrule(lr){{{start}-{start + width - 1}}}" if heading[-1] else ""
            start += width
        lines.append(" & ".join(spans) + r" \\ " + rules)
    lines += [" & ".join(_latex_text(heading[-1]) for heading in grid.headings) + r" \\", r"\midrule"]
    rows = (" & ".join(map(cell, row, numeric)) + r" \\" for row in grid.rows)
    return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", ""])


def _latex_notes(lines: list[str]) -> str:
    return "".join(rf"\par{{\footnotesize\raggedright\noindent {_latex_text(line)}\par}}" + "\n" for line in lines)


def _markdown_notes(lines: list[str]) -> str:
    return "".join(f"\n{_markdown_text(line)}\n" for line in lines)


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$^@]", r"\\\g<0>", text)
    escaped = escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return "<br>".join(escaped.splitlines())


def _markdown(name: str, grid: Grid, figure: Callable[[Value], str]) -> str:
    rows = [[_markdown_text("" if value is None else figure(value)) for value in row] for row in grid.lines]
    widths = [max(3, *(min(len(text), 60) for text in column)) for column in zip(*rows, strict=True)]
    numeric = grid.numeric
    rows.insert(
        1, [":".rjust(w, "-") if right else ":".ljust(w, "-") for w, right in zip(widths, numeric, strict=True)]
    )
    formats = [f"{'>' if right else '<'}{width}" for width, right in zip(widths, numeric, strict=True)]
    lines = ["| " + " | ".join(map(format, row, formats)) + " |" for row in rows]
    return "\n".join([f"## {_markdown_text(name)}", ""] * bool(name) + lines + [""])
