"""Shorter wordings of the commonest findings for a journal table, which call parameters what its rows do.

They are written from a finding's `values`. One that names a parameter takes the place of the remark on that row.
"""

from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds.of_checks import IGNORED_CLUSTERS, UNTESTED_ASSUMPTIONS
from bayes_sfa.findings.kinds.of_estimate import AT_BOUNDARY, RUNAWAY
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import joined

#: The boundaries on which a parameter is simply held while the other errors are found, and its value there.
_CLOSED_ENDS = {"rho_u_zero": 0, "rho_u_one": 1}
#: With more runaways than this, the remarks on the rows are shorter, since they can name a whole equation.
_MOST_RUNAWAYS = 4


def in_brief(finding: Finding, labels: Labels) -> str:
    """The finding's fact in a table's words, or "" if it has no shorter wording."""
    values = finding.values
    if finding.kind == AT_BOUNDARY.name and values.get("boundary") in _CLOSED_ENDS:
        row, end = _row_name(values["parameter"], labels), _CLOSED_ENDS[values["boundary"]]
        return f"{row} is on its boundary of {end}, which the other standard errors take as known."
    if finding.kind == RUNAWAY.name and 0 < len(values.get("parameters", ())) <= _MOST_RUNAWAYS:
        rows = [_row_name(name, labels) for name in values["parameters"]]
        verb = "has an arbitrary value" if len(rows) == 1 else "have arbitrary values"
        return f"The fit is degenerate: {joined(rows)} {verb}."
    if finding.kind == IGNORED_CLUSTERS.name and "correlation" in values:
        return (
            f"Rows with the same {labels.column(values['column'])} have correlated residuals "
            f"({values['correlation']:.2f}), so standard errors and intervals are likely too small."
        )
    if finding.kind == UNTESTED_ASSUMPTIONS.name:
        return "The split of the effect between the frontier and efficiency rests on untested assumptions."
    return ""


def _row_name(parameter: str, labels: Labels) -> str:
    heading = labels.equations.get(parameter.partition("[")[0])
    return labels.parameter(parameter) if heading is None else f"{labels.parameter(parameter)} (under {heading})"
