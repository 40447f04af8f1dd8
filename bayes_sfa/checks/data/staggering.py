"""Whether the formulas allow for producers who join in different periods.

With one coefficient for the treatment, earlier joiners serve as controls for later ones. That is harmless if the effect
is the same however long a producer has been in the programme, and whenever it joined. So both are tested, in a linear
regression with an intercept for each producer and period, and there is a warning only if one is rejected.
"""

import re
from collections.abc import Iterator

import numpy as np

from bayes_sfa.design.data.columns import quote
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.two_way import classes_of, controls_of, pvalue_of_adding
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing, p_clause

#: The level of each of the two tests.
_LEVEL = 0.005
#: Each test compares at most this many classes of lengths, or of cohorts, so that it keeps its power in a long panel.
_MOST_CLASSES = 5
#: With fewer groups than this, a test clustered by them could hardly ever reject, so it is clustered by producer.
_FEWEST_GROUPS = 20


def check_staggering(design: Design) -> Iterator[Finding]:
    """Warn of an effect that changes with time since joining, or by cohort, where the formulas hold it constant."""
    yield from _undated_starts(design)
    if not design.is_staggered or not design.responds(*design.mean_blocks):
        return
    joining = design.joining
    assert joining is not None
    by_length, by_cohort = _pvalues(design)
    cohorts = [joining.period_name(start) for start in joining.cohorts]
    opening = f"Joining is staggered over {len(cohorts)} periods ({listing(cohorts, 4, write=str)})"
    consequence = "which the model does not allow. Earlier joiners then serve as controls, and bias the average effect."

    for cause, pvalue, words in (
        ("cohort", by_cohort, "differs between the cohorts who join in each"),
        ("exposure", by_length, "changes with time since joining"),
    ):
        if pvalue is not None and pvalue < _LEVEL:
            option = with_exposure(design, cohorts=cause == "cohort")
            yield of_data.STAGGERED_JOINING.warning(
                f"{opening}, and the effect {words} ({p_clause(pvalue)}), {consequence}",
                Message("Write ", option, _periods_to_drop(design), "."),
                **_values(cohorts, option),
                cause=cause,
                pvalue=pvalue,
            )
            return
    if not has_exposure(design):
        option = with_exposure(design)
        evidence = "The data do not reject that, though a gradual change is easily missed."
        if by_length is None:
            evidence = "That could not be tested."
        yield of_data.STAGGERED_JOINING.note(
            f"{opening}, so the model needs the effect to change with time since joining only as its terms say. "
            f"{evidence}",
            Message("To be safe, write ", option, _periods_to_drop(design), "."),
            **_values(cohorts, option),
            cause=None,
            pvalue=by_length,
        )


def _periods_to_drop(design: Design) -> str:
    """The end of a remedy. Once all have joined, nothing tells the effect's growth from a period's own change."""
    joining = design.joining
    assert joining is not None
    without_controls = np.setdiff1d(joining.period, joining.period[design.matrices.treated == 0])
    if not len(without_controls):
        return ""
    names = listing(map(joining.period_name, without_controls), write=str)
    return f", and drop the rows of {names}, when nobody is left untreated"


def _values(cohorts: list[str], option: Option) -> dict[str, object]:
    return {"cohorts": cohorts, "argument": option.name, "formula": option.value}


def has_exposure(design: Design) -> bool:
    """Whether the effect on the outcome is free to change with time since joining."""
    return any(block in design.exposure_blocks for block in design.mean_blocks)


def with_exposure(design: Design, *, cohorts: bool = False) -> Option:
    """The first formula that holds the treatment, as it should be written with ``exposure()``."""
    name = str(design.treatment_name)
    block = next((block for block in design.mean_blocks if design.responds(block)), "beta")
    argument, text = BLOCKS[block].argument, str(design.specification.formulas[block])
    column = re.escape(quote(name))
    term = f"exposure({quote(name)}{', cohorts=True' if cohorts else ''})"
    if design.recipe.codings[block].cells:
        return Option(argument, re.sub(r"exposure\s*\((?:`[^`]*`|[^)])*\)", lambda _: term, text))

    # Beside its own interactions the treatment stays, and exposure() then leaves out its first dummy.
    is_alone = sum(name in columns for columns in design.term_columns[block].values()) == 1
    for match in re.finditer(rf"(?:^|[~+])\s*({column}|C\({column}\))\s*(?=\+|$)", text):
        before = text[: match.start(1)]
        if before.count("(") == before.count(")") and (is_alone or match[1].startswith("C(")):
            return Option(argument, before + term + text[match.end(1) :])
    return Option(argument, f"{text} + {term}")


def _pvalues(design: Design) -> tuple[float | None, float | None]:
    """The tests for an effect that differs by time since joining, and for one that then still differs by cohort."""
    joining = design.joining
    assert joining is not None
    counted = design.matrices.units.weights > 0
    matrices = joining.as_panel(design.matrices).counted()
    units, treated = matrices.units, matrices.treated == 1
    elapsed, starts = joining.elapsed[counted], joining.start[counted]
    clusters = units.codes
    if units.groups is not None and len(np.unique(units.groups)) >= _FEWEST_GROUPS:
        clusters = units.groups

    # An effect on a scale is in proportion to that scale, so the model itself lets it vary with the scale's terms.
    scales = [block for block in design.mean_blocks if block != "beta" and design.responds(block)]
    through_scales = [design.counterfactual(0).matrix(block)[:, counted] * treated for block in scales]
    controls = np.vstack([controls_of(matrices), treated, *through_scales])
    by_length = pvalue_of_adding(matrices, controls, classes_of(elapsed, treated, _MOST_CLASSES), clusters)
    if by_length is not None:  # a steady rise or fall is the commonest, and a test for that alone has more power
        of_trend = pvalue_of_adding(matrices, controls, (elapsed * treated * 1.0)[None], clusters)
        by_length = min(2 * by_length, 1.0 if of_trend is None else 2 * of_trend, 1.0)
    controls = np.vstack([controls, elapsed == np.unique(elapsed[treated])[:, None]])
    by_cohort = pvalue_of_adding(matrices, controls, classes_of(starts, treated, _MOST_CLASSES), clusters)
    return by_length, by_cohort


def _undated_starts(design: Design) -> Iterator[Finding]:
    joining = design.joining
    if joining is None or not design.exposure_blocks or joining.is_dated.all():
        return
    undated = len(np.unique(joining.producers[~joining.is_dated]))
    joiners = len(np.unique(joining.producers[joining.has_joiner]))
    yield of_data.UNDATED_START.note(
        f"{undated:,} of the {joiners:,} joiners have no row for the period before their first treated one, so they "
        "may have been in the programme for longer than is counted.",
        "If you know when they joined, add rows with the producer, the period and the treatment, and no outcome.",
        producers=undated,
        joiners=joiners,
    )
