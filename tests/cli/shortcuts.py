"""Leaving out the slow parts of a command's work, in the tests that are not about them."""

from bayes_sfa.cli import exports


def blank_page_figures(patch):
    patch.setattr("bayes_sfa.report.render.html._image", lambda figure: "")


def blank_figures(patch):
    blank_page_figures(patch)
    patch.setattr("bayes_sfa.report.plots.figures.overview", lambda fit, caveats, path: path.write_text("plot"))


def blank_word(patch):
    """Blank the Word file of tables, and the journal tables."""
    write_tables = exports.write_tables

    def write_unless_word(report, path):
        return path.write_text("tables") if path.suffix == ".docx" else write_tables(report, path)

    patch.setattr(exports, "write_tables", write_unless_word)
    patch.setattr(exports, "write_journal", lambda result, path: path.write_text("table"))


def blank_figures_and_word(patch):
    blank_figures(patch)
    blank_word(patch)


def blank_documents(patch):
    """Blank the figures, and the workbook and the Word and LaTeX files too."""
    blank_figures(patch)
    for writer in ("write_tables", "write_journal"):
        patch.setattr(exports, writer, lambda source, path: path.write_text("tables"))
