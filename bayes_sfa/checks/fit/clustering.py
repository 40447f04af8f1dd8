"""The search for a column that the model ignores, but that names clusters whose residuals are correlated.

Every unused column that could be an identifier is put to the test in `cluster_test`. The one with the strongest
evidence is reported, with a remedy that suits how it lies among the model's own producers and groups.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.checks.fit.cluster_test import ClusterTest, Evidence, Nesting
from bayes_sfa.checks.fit.shocks import shared_shocks
from bayes_sfa.design.data.structure import FEWEST_GROUPS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import MOST_ROWS_OF_PRODUCER
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.probit import mean_given_choice, probit_of
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.numerics.types import Codes, Floats

#: Family-wise significance levels: for the columns that are surely identifiers, and for those that may be quantities.
_LEVEL_OF_IDENTIFIERS, _LEVEL_OF_NUMBERS = 0.02, 0.005
#: Even if significant, a correlation is ignored below the first, or if it inflates a mean's variance by less than the
#: second.
_LEAST_CORRELATION, _LEAST_INFLATION = 0.02, 0.1
#: The number of rows from which a column's type is judged.
_ROWS_FOR_TYPE = 1_000
#: Longer data are screened on this many rows, and only a few finalists are tested on them all.
_SCREENING_ROWS, _FINALISTS = 30_000, 4


def ignored_clusters(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn of the unused column within whose values the residuals are most correlated, and of shared shocks.

    `clusters` are those that the fit's standard errors already allow for.
    """
    rng = np.random.default_rng(0)
    few_rows = design.kept[_some_rows(design, _ROWS_FOR_TYPE, rng)]
    columns = {name: column for name, column in _unused_columns(design) if _may_identify(column.iloc[few_rows])}
    tested, screened = [], 0
    if columns:
        residuals = _residuals(design)
        if len(design.kept) > _SCREENING_ROWS and len(columns) > _FINALISTS:
            screened = len(columns)
            screen = ClusterTest(design, residuals, clusters, _some_rows(design, _SCREENING_ROWS, rng))
            columns = _finalists(columns, screen)
        test = ClusterTest(design, residuals, clusters, np.arange(len(design.kept)))
        results = [test.run(name, column) for name, column in columns.items()]
        tested = [evidence for evidence in results if evidence is not None]

    if design.specification.panel is not None and design.specification.period is not None:
        clusterings = {
            evidence.column: pd.factorize(columns[evidence.column].iloc[design.kept])[0]
            for evidence in tested
            if evidence.nesting is not Nesting.CROSSED
        }
        for number, level in enumerate(design.labels.levels):
            if level.holds_producers:
                clusterings[level.name] = design.matrices.units.groups_at(number)
        yield from shared_shocks(design, clusterings)

    strong = _significant(tested, screened)
    if strong:
        # Rank by a lower confidence bound. A producer's rows make few pairs, so by score any coarser column would win.
        best = max(strong, key=lambda evidence: evidence.correlation * (1 - 2 / evidence.score))
        yield of_checks.IGNORED_CLUSTERS.warning(
            f"Rows with the same {best.column} have correlated residuals: {best.correlation:.2f}, within "
            f"{best.clusters:,} values of about {best.mean_size:,.0f} rows each. Intervals are likely too narrow.",
            _remedy(design, best),
            column=best.column,
            correlation=best.correlation,
            clusters=best.clusters,
        )


def _some_rows(design: Design, size: int, rng: np.random.Generator) -> Codes:
    return np.sort(rng.choice(len(design.kept), min(size, len(design.kept)), replace=False))


def _unused_columns(design: Design) -> Iterator[tuple[str, pd.Series]]:
    """The named levels of the index, and the columns, that the model does not read."""
    specification, data = design.specification, design.data
    used = {*design.columns, design.treatment_name}
    used |= {specification.panel, specification.period, specification.weights}
    used |= {level.name for level in design.labels.levels}
    levels = [
        (name, pd.Series(data.index.get_level_values(level)))
        for level, name in enumerate(data.index.names)
        if name is not None
    ]
    for name, column in [*levels, *data.items()]:
        if str(name) not in used:
            used.add(str(name))
            yield str(name), column


def _may_identify(values: pd.Series) -> bool:
    """Whether they are text or whole numbers, with more distinct values than a dummy or a small factor has."""
    if values.dtype.kind in "bcMm":
        return False
    if values.dtype.kind == "f":
        numbers = values.dropna().to_numpy(float)
        if (numbers.round() != numbers).any():
            return False
    try:
        return bool(values.nunique() >= FEWEST_GROUPS)
    except (TypeError, NotImplementedError):  # the cells hold lists
        return False


def _residuals(design: Design) -> Floats:
    """Those of least squares on the outcome's terms, the treatment and, in each arm, the probit's generalised residual.

    Without the last, an offer made to whole villages would pass for a shock that they share.
    """
    matrices = design.matrices
    terms = [np.ones(len(matrices.outcome)), *(matrices.matrix(block) for block in design.outcome_blocks)]
    if design.recipe.inputs:
        terms += list(matrices.matrix("pi"))
    if design.treatment_name is not None:
        selection_error = mean_given_choice(matrices.chosen, probit_of(matrices).coefficients @ matrices.selection)
        terms += [matrices.treated, selection_error, selection_error * matrices.chosen]
    return weighted_residuals(np.vstack(terms), matrices.outcome, matrices.units.weights)


def _finalists(columns: dict[str, pd.Series], screen: ClusterTest) -> dict[str, pd.Series]:
    """The few columns with the highest scores in the screening test."""
    scores = {}
    for name, column in columns.items():
        evidence = screen.run(name, column)
        scores[name] = -np.inf if evidence is None else evidence.score
    return {name: columns[name] for name in sorted(scores, key=scores.__getitem__)[-_FINALISTS:]}


def _significant(tested: list[Evidence], screened: int) -> list[Evidence]:
    """Those that are large enough to matter, and significant after Bonferroni's correction for the columns tried.

    `screened` is the number of columns before screening, or 0 if there was none.
    """
    tried = Counter(evidence.surely_identifier for evidence in tested)
    strong = []
    for evidence in tested:
        level = _LEVEL_OF_IDENTIFIERS if evidence.surely_identifier else _LEVEL_OF_NUMBERS
        significant = evidence.pvalue < level / max(screened, tried[evidence.surely_identifier]) and evidence.score > 2
        least = max(_LEAST_CORRELATION, _LEAST_INFLATION / (evidence.mean_size - 1))
        if significant and evidence.correlation >= least:
            strong.append(evidence)
    return strong


def _remedy(design: Design, evidence: Evidence) -> Message:
    specification, name = design.specification, evidence.column
    as_groups, as_panel, clustered = Option("groups", name), Option("panel", name), Call("fit_mle", cluster=name)
    if specification.groups is not None:
        as_groups = Option("groups", [*(level.name for level in design.labels.levels), name])
    if evidence.nesting is Nesting.INSIDE and specification.panel is None:
        return Message("If it names producers who chose once, add ", as_panel, ". Otherwise use ", as_groups, ".")
    if evidence.nesting is not Nesting.OUTERMOST:
        units = "groups" if specification.panel is None else "producers"
        return Message(f"It cuts across the model's {units}: add it as a factor.")
    if evidence.clusters < 2 * FEWEST_GROUPS:
        return Message("Add it as a factor, or use ", as_groups, " if what matters varies only between its values.")
    if specification.groups is not None:
        return Message("Use ", as_groups, ", or add it as a factor.")
    if specification.panel is not None or evidence.mean_size > MOST_ROWS_OF_PRODUCER:
        return Message("Use ", as_groups, ", or ", clustered, ".")
    return Message(
        "If it names producers who chose once, use ",
        as_panel,
        ". For villages, or producers who move in and out, use ",
        as_groups,
        ". Or use ",
        clustered,
        ".",
    )
