"""Checks of a fit with failures or classes: that failures are rare, and that the data hold that many classes."""

from collections.abc import Iterator

from bayes_sfa.analysis.comparison.class_count import modes_by_count
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Message, Option

#: From this share of failures on, the limit of a half shapes the estimates.
_COMMON = 0.4


def common_failures(fit: Fit) -> Iterator[Finding]:
    """Warn if so many rows fail that the limit on their share decides the answer."""
    rarity = fit.model.arrays.rarity
    if rarity is None or _is_explained(fit, "half_fail", "no_failures"):
        return
    share = float(rarity.share(fit.centre(fit.values)))
    if share > _COMMON:
        yield of_checks.FAILURES_NOT_RARE.warning(
            f"The fit has {share:.0%} of the rows failing, near the boundary of a half, so these are no rare setbacks.",
            Message("Look for a term that the frontier leaves out, or try ", Option("classes", 2), " instead."),
            share=share,
        )


def needless_class(fit: Fit) -> Iterator[Finding]:
    """Warn if one class fewer has the lower BIC. The classes' own figures may then describe chance."""
    count = fit.design.specification.classes
    if count == 1 or _is_explained(fit, "one_class", "class_collapsed"):
        return
    fewer, own = modes_by_count(fit, range(count - 1, count + 1))
    if fewer.bic < own.bic:
        yield of_checks.NEEDLESS_CLASS.warning(
            f"The data do not show {count} classes: the BIC is lower by {own.bic - fewer.bic:.1f} with {count - 1}, "
            "so the split between the classes may be chance.",
            Message("Use ", Option("classes", count - 1), "."),
            classes=count,
            gap=own.bic - fewer.bic,
        )


def _is_explained(fit: Fit, *boundaries: str) -> bool:
    """Whether an estimate lies on a boundary whose own finding says the same."""
    return isinstance(fit, Point) and not set(boundaries).isdisjoint(fit.curvature.flags)
