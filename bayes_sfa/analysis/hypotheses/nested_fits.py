"""The likelihood-ratio test between two fits, one of which is a special case of the other.

The parameters' own declarations give the null distribution. With k restrictions it is chi-square(k). If one of them
holds a scalar at an end of its range, it is the equal mixture of chi-square(k - 1) and chi-square(k) (Self and Liang
1987). If several do, that mixture bounds the p-value from above (Kodde and Palm 1986). If the null leaves a parameter
unidentified, there is no such test.
"""

from bayes_sfa.analysis.comparison.comparability import TOLERANCE, doubts_on_maxima
from bayes_sfa.analysis.comparison.embedding import Restrictions, restrictions_between, unidentified
from bayes_sfa.analysis.hypotheses.common import Conclusions, HypothesisTest, cautions_on, chi_square_test
from bayes_sfa.errors import Error
from bayes_sfa.inference.mle import statistics
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Call, Message
from bayes_sfa.model.parameters import Layout
from bayes_sfa.text import joined

_WANTED = "A likelihood-ratio test"
_CONCLUSIONS = Conclusions("the larger model fits better", "the data are compatible with the smaller model")


def ratio_test(small: Point, large: Point) -> HypothesisTest:
    """Test the smaller model against the larger."""
    for fit in (small, large):
        fit.require_likelihood(_WANTED)
        fit.refuse_weights(_WANTED, Message("Use the larger fit's ", Call("test", "joint"), ", which allows for them."))
    layout, restrictions = large.layout, restrictions_between(small, large)
    _refuse_unidentified(small, layout, restrictions)
    if small.optimum.loglik > large.optimum.loglik + TOLERANCE:
        raise Error(
            f"The larger model's log-likelihood, {large.optimum.loglik:.2f}, is below the smaller's, "
            f"{small.optimum.loglik:.2f}, so its fit is not at the maximum. Fit it again with ",
            Call("fit_mle", starts=50),
            ".",
        )

    remarks = [f"The log-likelihoods are {small.optimum.loglik:.2f} and {large.optimum.loglik:.2f}."]
    at_an_end = [layout.labels[place] for place in restrictions.scalars if _is_held_at_an_end(layout, place)]
    if len(at_an_end) == 1:
        remarks.append(f"The null distribution allows for {at_an_end[0]} being on its boundary.")
    elif at_an_end:
        remarks.append(f"{joined(at_an_end)} are on their boundaries, so the p-value is an upper bound.")
    remarks += dict.fromkeys([*cautions_on(small, needs_interior=False), *cautions_on(large, needs_interior=False)])
    if degenerate := [name for name, fit in (("smaller", small), ("larger", large)) if fit.degenerate]:
        subject = "Both fits are" if len(degenerate) > 1 else f"The {degenerate[0]} fit is"
        remarks.append(f"{subject} degenerate, so take the p-value as a rough guide.")
    remarks += [f"The {name} fit's maximum is in doubt ({doubt})." for name, doubt in doubts_on_maxima(small, large)]

    count = restrictions.total
    statistic = statistics.likelihood_ratio(large.optimum, small.optimum)
    title = f"Likelihood-ratio test of {_in_words(layout, restrictions)}"
    return chi_square_test(title, statistic, (count - 1, count) if at_an_end else (count,), _CONCLUSIONS, remarks)


def _is_held_at_an_end(layout: Layout, place: int) -> bool:
    """The treated's own parameter is held at the untreated's, and any other at its null value."""
    return not layout.entries[place].treated_only and layout.null[place] in (layout.lower[place], layout.upper[place])


def _refuse_unidentified(small: Point, layout: Layout, restrictions: Restrictions) -> None:
    """Refuse to test a parameter that needs a scale which the smaller model holds, or estimates, at zero."""
    vanished = {layout.labels[place] for place in restrictions.scalars if _is_held_at_an_end(layout, place)}
    own = small.layout
    vanished |= {name for name, place in own.scalars.items() if own.scales[place] and not small.optimum.theta[place]}
    tested = [*restrictions.blocks, *(layout.labels[place] for place in restrictions.scalars)]
    if lost := [name for name in tested if layout.parameters[name].needs in vanished]:
        raise unidentified(lost)


def _in_words(layout: Layout, restrictions: Restrictions) -> str:
    parts = [
        f"{count} {'restriction' if count == 1 else 'restrictions'} on {block}"
        for block, count in restrictions.blocks.items()
    ]
    for place in restrictions.scalars:
        entry = layout.entries[place]
        held_at = entry.argument if entry.treated_only else f"{entry.null:g}"
        parts.append(f"{layout.labels[place]} = {held_at}")
    return joined(parts)
