"""The section "Endogeneity": whether the choice to join is related to the noise or to inefficiency."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.hypotheses import HypothesisTest, run_test
from bayes_sfa.analysis.input_tests import input_table
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.display import Part
from bayes_sfa.errors import PROB
from bayes_sfa.findings import SELECTION
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Message, Text
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text import headline, results
from bayes_sfa.report.text.subject import Subject
from bayes_sfa.report.text.wording import number_text, paragraph, side, span

_CORRELATIONS = ("rho_v", "rho_v_treated", "rho_u", "rho_group")
#: What each setting of ``endogeneity=`` assumes.
_ASSUMED = {
    "both": "",
    "noise": "The model assumes that selection is unrelated to inefficiency (rho_u = 0).",
    "inefficiency": "The model assumes that selection is unrelated to the noise (rho_v = 0).",
    "none": "The model assumes that selection is unrelated to both noise and inefficiency, and makes no correction for "
    "it. If that is wrong, the effects are biased.",
}


def signed_correlations(fit: Fit) -> list[str]:
    """The correlations with the choice whose sign the model estimates."""
    layout = fit.layout
    names = [*_CORRELATIONS, *(name for name in layout.scalars if name.startswith("rho_group["))]
    return [name for name in names if name in layout.variables and layout.lower[layout.scalars[name]] < 0]


def zero_has_probability(fit: Sampled) -> bool:
    """Whether a posterior can weigh rho_u = 0: its prior has a spike there, or zero lies inside its range."""
    return fit.model.priors.rho_u_zero > 0 or "rho_u" in signed_correlations(fit)


def terminal(checked: CheckedFit) -> list[Passage]:
    """A maximum likelihood estimate's test of rho_u. A posterior gives its probability with the estimates."""
    fit = checked.fit
    if isinstance(fit, Point) and fit.method == "mle" and "rho_u" in fit.layout.variables:
        return [("Is rho_u zero?", [run_test(fit, "rho_u", {}).verdict])]
    return []


def page(page: Page) -> Content:
    """What each correlation means, and what the fit says of it."""
    fit, subject = page.fit, page.subject
    if isinstance(fit, Sampled):
        sentences, blocks = _of_posterior(fit, subject)
    elif fit.prior is not None:
        sentences, blocks = _of_mode(fit, subject), []
    else:
        sentences, blocks = _of_maximum(fit, subject)
    if sentences and SELECTION in subject.unusable:
        sentences.append(results.IN_DOUBT)
    found = paragraph(*sentences, _ASSUMED[headline.endogeneity(fit.design)])
    return Content([_meanings(fit, subject), found, *blocks], [Highlight("Selection", found)])


def _meanings(fit: Fit, subject: Subject) -> str:
    meanings = {
        "rho_v": f"rho_v is the correlation between {subject.noise} and the treatment equation's error.",
        "rho_u": "rho_u, from 0 to 1, is how strongly inefficiency depends on that equation's error. Its sign is not "
        "identified: above zero, rows with an error far from zero, on either side, tend to be less efficient.",
        "rho_group": "rho_group is the correlation between a group's two intercepts.",
    }
    if "rho_v_treated" in fit.layout.variables:
        meanings["rho_v"] = (
            "rho_v is the correlation between the noise without the treatment and the treatment equation's error, and "
            "rho_v_treated is the same for the noise with it."
        )
    if "rho_u" in signed_correlations(fit):
        meanings["rho_u"] = (
            "rho_u, from −1 to 1, is the correlation between that equation's error and inefficiency's normal score. It "
            "is negative when efficient producers lean towards joining."
        )
    return " ".join(text for name, text in meanings.items() if name in fit.layout.variables)


def _of_posterior(fit: Sampled, subject: Subject) -> tuple[list[Text], list[Block]]:
    summary = fit.summary
    sentences: list[Text] = [
        results.correlation_by_interval(summary.loc[name], subject) for name in signed_correlations(fit)
    ]
    if "rho_u" not in fit.layout.variables:
        return sentences, []
    if zero_has_probability(fit):
        sentences.append(zero_mass(fit).message)
    else:
        rho_u = summary.loc["rho_u"]
        sentences.append(
            f"rho_u is {number_text(rho_u['mean'])}{span(rho_u)}. Its prior gives zero no probability, so this "
            "interval is no evidence against zero."
        )
    return sentences, [Figure("The prior and the posterior of rho_u.", partial(figures.rho_u, fit), 2.8)]


def _of_mode(fit: Point, subject: Subject) -> list[Text]:
    summary = wald_table(fit, PROB)
    signed = signed_correlations(fit)
    sentences: list[Text] = [results.correlation_by_interval(summary.loc[name], subject) for name in signed]
    if "rho_u" in summary.index and "rho_u" not in signed:
        sentences.append(
            f"The mode of rho_u is {number_text(summary['estimate']['rho_u'])}. A mode cannot say how probable zero "
            "is; a sampled posterior can."
        )
    return sentences


def _of_maximum(fit: Point, subject: Subject) -> tuple[list[Text], list[Block]]:
    summary = wald_table(fit, PROB)
    estimated = [name for name in ("rho_v", "rho_u") if name in summary.index]
    if not estimated:
        return [], []
    signed = signed_correlations(fit)
    tests = {name: run_test(fit, name, {}) for name in estimated}
    test_name = "sandwich score" if fit.weighted else "likelihood-ratio"

    # With regimes the test of rho_v is of both arms at once, and says nothing of either's sign.
    by_interval = ["rho_v", "rho_v_treated"] if "rho_v_treated" in signed else []
    sentences: list[Text] = [results.correlation_by_interval(summary.loc[name], subject) for name in by_interval]
    for name in estimated:
        if name not in by_interval:
            estimate, pvalue = summary["estimate"][name], tests[name].pvalue
            sentences.append(results.correlation_by_test(name, estimate, test_name, pvalue, subject, name in signed))
    if fit.ignores_clusters:
        sentences.append("The tests ignore the clusters.")

    listed = list(tests.values())
    if len(estimated) == 2:
        listed.append(run_test(fit, "exogeneity", {}))
    if "rho_u" in estimated and not fit.weighted:  # with weights, the score test is already there
        listed.append(run_test(fit, "rho_u", {"method": "score"}))
    return sentences, [_table_of(listed)]


def _table_of(tests: list[HypothesisTest]) -> Table:
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, test.distribution) for test in tests],
        pd.Index([test.title for test in tests], name="test"),
        ["statistic", "pvalue", "null distribution"],
    )
    verdicts = Message.join("\n", [paragraph(f"{test.title}.", test.verdict) for test in tests])
    return Table("tests", "Tests of endogeneity", table, verdicts, shown(table))


def inputs_printed(checked: CheckedFit) -> list[Part]:
    """The test of each chosen input's exogeneity, and the strength of its instruments."""
    return [input_table(checked.fit, PROB, checked.clusters)]


def inputs_terminal(checked: CheckedFit) -> list[Passage]:
    """The same, under its heading."""
    return [("Chosen inputs", inputs_printed(checked))]


def inputs_page(page: Page) -> Content:
    """The same, after a sentence on each input."""
    labels = page.labels
    table = input_table(page.fit, PROB, page.checked.clusters)
    sentences = []
    for name, row in table.dropna(subset="lower").iterrows():
        label = labels.inputs[str(name)]
        if side(row):
            more = "more" if side(row) > 0 else "less"
            sentences.append(f"Producers choose {more} {label} where {page.subject.quantity} would be high anyway.")
        else:
            sentences.append(f"The data do not show that {label} is endogenous.")
    readable = shown(table).rename(index=labels.inputs)
    return Content([" ".join(sentences), Table("chosen inputs", "Tests of the chosen inputs", table, shown=readable)])
