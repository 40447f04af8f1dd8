"""The Love plot and the section "Balance" show the table of balance, before and after matching."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import PAPER, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.linear.sample.balance import balance_table
from bayes_sfa.linear.sample.matching import matched_rows
from bayes_sfa.report.sections import balance
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.text.labels import labels_of
from bayes_sfa.results.questions import account_of


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(data=simulated_farms(1000), **PAPER)


def test_the_plot_puts_each_difference_beside_its_label(model):
    ax = model.plot_balance(Figure().subplots(), labels={"x1": "Land"})
    points, labels = ax.lines[-1], [text.get_text() for text in ax.get_yticklabels()]
    assert points.get_ydata().tolist() == ax.get_yticks().tolist()
    expected = model.balance()["difference"].rename({"x1": "Land"}).to_dict()
    assert dict(zip(labels, points.get_xdata(), strict=True)) == expected


@pytest.mark.slow
def test_the_terminal_speaks_only_after_matching_and_the_page_then_shows_both_samples(model, monkeypatch):
    checked = account_of(model.fit_mle())
    design = checked.design
    assert balance.applies(checked) and balance.terminal(checked) == []
    rows = matched_rows(design, "nearest", 0.25, 1)
    monkeypatch.setattr(balance, "before_matching", lambda design: (design, rows))
    sentence, table, figure = balance.page(Page(checked, labels_of(design))).blocks
    assert f"kept {rows.sum() // 2} of the" in sentence and "averages over the matched rows" in sentence
    assert balance.terminal(checked)[0][1][0] == sentence
    expected = balance_table(design, rows)
    np.testing.assert_array_equal(table.frame, expected)
    drawn = figure.draw(Figure().subplots()).lines[-1].get_xdata()
    assert sorted(drawn) == sorted(expected["difference_matched"])
