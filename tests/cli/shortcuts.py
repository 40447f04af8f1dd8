"""Leaving out the slow parts of a command's work, in the tests that are not about them."""


def blank_page_figures(patch):
    patch.setattr("bayes_sfa.report.html._image", lambda figure: "")


def blank_figures(patch):
    blank_page_figures(patch)
    patch.setattr("bayes_sfa.report.figures.overview", lambda fit, caveats, path: path.write_text("plot"))


def blank_documents(patch):
    """Blank the figures, and the workbook and the Word and LaTeX files too."""
    blank_figures(patch)
    for writer in ("write_tables", "write_journal"):
        patch.setattr(f"bayes_sfa.cli.exports.{writer}", lambda source, path: path.write_text("tables"))
