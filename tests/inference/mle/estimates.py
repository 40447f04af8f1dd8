"""Reading the findings of an estimate, for the tests in this folder."""


def found(fit, kind):
    """The fit's one finding of a kind, from its own diagnosis."""
    (finding,) = [finding for finding in fit._fit.diagnosis if finding.kind == kind]
    return finding


def boundaries(fit):
    """The finding of each boundary that the fit lies on, by the boundary's name."""
    on_boundary = [finding for finding in fit._fit.diagnosis if finding.kind != "higher_limit"]
    return {finding.values["boundary"]: finding for finding in on_boundary if "boundary" in finding.values}
