"""Checks of the groups and the sampling weights, and the notes on a model's structure."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.checks.data.naming import formula_name, row_values
from bayes_sfa.checks.data.numbering import restarting_numbers
from bayes_sfa.checks.data.over_time import notes_over_time
from bayes_sfa.checks.data.panel import baseline_notes
from bayes_sfa.design.data.codes import is_nested, means_by_code, renumbered
from bayes_sfa.design.data.columns import name_rows, quote
from bayes_sfa.design.data.identifiers import columns_in
from bayes_sfa.design.data.structure import FEWEST_GROUPS
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.messages import Call, Message, Option

#: Weights are very uneven if Kish's effective sample is under this share of the units that have a weight.
_LEAST_EFFECTIVE = 0.25
#: The groups' mean weights count as equal if their coefficient of variation is under this.
_LEAST_VARIATION = 0.1
#: The level of the test that they are related to the groups' outcomes.
_LEVEL = 0.02


def check_groups(design: Design) -> Iterator[Finding]:
    """Refuse a single group, and warn of groups that the data cannot tell from something else in the model."""
    levels, units = design.labels.levels, design.matrices.units
    for number, level in enumerate(levels):
        yield from _check_level(design, number)
        for earlier in range(number):
            codes, others = units.groups_at(number), units.groups_at(earlier)
            if len(level.labels) == len(levels[earlier].labels) and is_nested(codes, others):
                yield of_data.GROUPS_ENTERED_TWICE.warning(
                    f"{level.name} and {levels[earlier].name} make the same groups, so only the priors can tell their "
                    "intercepts apart.",
                    Message("Use ", _without(design, level.name), "."),
                    factor=level.name,
                    argument="groups",
                )
    yield from restarting_numbers(design)


def _without(design: Design, name: str) -> Option:
    """The setting that gives the model's levels but one."""
    others = [level.name for level in design.labels.levels if level.name != name]
    return Option("groups", others[0] if len(others) == 1 else others)


def _check_level(design: Design, number: int) -> Iterator[Finding]:
    levels, units = design.labels.levels, design.matrices.units
    level, name, is_alone = levels[number], levels[number].name, len(levels) == 1
    count = len(np.unique(units.groups_at(number)[units.weights > 0]))
    if count == 1:
        remedy = Message("Leave out ", Option("groups")) if is_alone else Message("Use ", _without(design, name))
        raise Error(f"{name} has one value in every row that counts, so there is one group. ", remedy, ".")
    columns = columns_in(design.data, name)
    is_factor = False
    for block, coding in design.recipe.codings.items():
        if block not in ("beta", "gamma"):  # random intercepts enter only the frontier and the probit's index
            continue
        main_effects = {parts[0][0] for parts in coding.columns.values() if len(parts) == 1}
        for factor, values in coding.levels.items():
            if factor in main_effects and list(factor.expression.columns) == columns and len(values) >= count:
                is_factor = True
                remedy = Message("Keep one of them: that term, or ", Option("groups", name), ".")
                if not is_alone:
                    remedy = Message("Leave out that term, or use ", _without(design, name), ".")
                yield of_data.GROUPS_ENTERED_TWICE.warning(
                    f"{factor.name}, in {formula_name(block)}, gives each group an intercept, and so do the groups' "
                    "random effects. Only the priors can tell the two apart.",
                    remedy,
                    factor=factor.name,
                    argument=BLOCKS[block].argument,
                )
    if count < FEWEST_GROUPS and (is_alone or not is_factor):
        term = ":".join(f"C({quote(column)})" for column in columns)
        instead = Message("in place of ", Option("groups")) if is_alone else Message("and ", _without(design, name))
        yield of_data.FEW_GROUPS.warning(
            f"{name} has only {count} groups, so {'sigma_group' if is_alone else 'their spread'}, and the effect of "
            "whatever varies only between them, lean on the prior.",
            Message(f"Compare a fit with {term} in the formula, ", instead, "."),
            groups=count,
        )
    unit, members = (design.unit_name, len(units)) if level.holds_producers else ("row", len(design.kept))
    if len(level.labels) == members:
        yield of_data.SINGLETON_GROUPS.warning(
            f"Every {name} holds a single {unit}, so the data cannot tell a group's intercept from that {unit}'s own "
            "noise.",
            Message(Option("groups"), f" should name what several {unit}s share, such as their village."),
        )


def check_weights(design: Design) -> Iterator[Finding]:
    """Refuse weights that leave one arm empty, and warn of zeros and of very uneven weights."""
    name, matrices, units = design.specification.weights, design.matrices, design.matrices.units
    if name is None:
        return
    zero = units.weights == 0
    if zero.any():
        both_arms_left = np.ptp(matrices.treated[~zero]) > 0 and np.ptp(matrices.chosen[~zero]) > 0
        if design.compares_arms and not both_arms_left:
            arm = "untreated" if matrices.chosen[~zero].all() else "treated"
            raise Error(f"The weights {name} are zero for all the {arm}, so nothing can be compared. Check them.")
        yield of_data.ZERO_WEIGHTS.warning(
            f"The weights {name} are zero in {name_rows(design.index, zero)}, so those rows are ignored.",
            "If 0 stands for an unknown weight, fill it in. Otherwise drop those rows.",
            **row_values(design.index, zero),
        )
    weights = units.weights[units.first]
    count = np.count_nonzero(weights)
    if units.effective < _LEAST_EFFECTIVE * count:
        largest_share = weights.max() / weights.sum()
        yield of_data.UNEVEN_WEIGHTS.warning(
            f"The weights {name} are very uneven: {count:,} {design.unit_name}s count as about {units.effective:,.0f} "
            "of equal weight, so intervals may be too narrow.",
            f"Check the largest weights, of which one is {largest_share:.1%} of the total, and compare a fit with them "
            "trimmed.",
            effective=units.effective,
            count=count,
            largest_share=largest_share,
        )


def structure_notes(design: Design) -> Iterator[Finding]:
    """What a reader should know about a panel's baseline, and about weights that are used together with groups."""
    yield from baseline_notes(design)
    yield from notes_over_time(design)
    weights, innermost = design.specification.weights, design.matrices.units.innermost
    if weights is None or innermost is None:
        return
    groups = design.labels.levels[innermost].name
    fact = f"The weights {weights} count in every average, but in the likelihood only within each {groups}."
    if not _weights_follow_outcomes(design, innermost):
        yield of_data.WEIGHTS_WITHIN_GROUPS.note(
            f"{fact} So they do not correct for sampling whole groups by their outcomes."
        )
        return
    yield of_data.WEIGHTS_WITHIN_GROUPS.warning(
        f"{fact} Groups seem to have been sampled by their outcomes, and that is not corrected.",
        Message(
            "Report the model without ",
            Option("groups"),
            ", by ",
            Call("fit_mle", cluster=design.cluster_name),
            ", or use ",
            Option("panel"),
            " if the groups are producers who choose once.",
        ),
    )


def _weights_follow_outcomes(design: Design, level: int) -> bool:
    """Whether the groups' mean weights are correlated with their mean residuals, or with how extreme those are."""
    from scipy import stats  # slow to import, and few models come here

    matrices = design.matrices.counted()
    weights = matrices.units.weights
    groups = renumbered(matrices.units.groups_at(level))
    residuals = weighted_residuals(matrices.frontier, matrices.outcome, np.ones_like(weights))
    mean_weights = means_by_code(weights, groups)
    mean_residuals = means_by_code(residuals, groups)
    if len(mean_weights) < FEWEST_GROUPS or mean_weights.std() < _LEAST_VARIATION * mean_weights.mean():
        return False
    extremeness = np.abs(mean_residuals - np.median(mean_residuals))
    pvalues = [stats.spearmanr(mean_weights, outcome).pvalue for outcome in (mean_residuals, extremeness)]
    return bool(min(pvalues) < _LEVEL / len(pvalues))
