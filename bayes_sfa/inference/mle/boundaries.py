"""Which boundaries and limits of the parameters an estimate has reached.

Those of the paper's parameters are here. Each extension supplies its own.
"""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.findings import CHOICE, DETERMINANTS, EFFICIENCY, EVERY_NUMBER, NOTE, SELECTION, SPLIT, WARNING
from bayes_sfa.findings.kinds.of_estimate import NO_INEFFICIENCY, SEARCH_NOT_CONVERGED
from bayes_sfa.inference.mle.nesting import in_outcome_units, without
from bayes_sfa.inference.mle.surface import LARGEST_LOG
from bayes_sfa.inference.starts import extensions_in, places_by_arm
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.extensions.boundary import TOLERANCE, Boundary, Nature, no_wald
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats, Mask


def boundaries_at(arrays: Arrays, free: Mask, theta: Floats) -> tuple[list[Boundary], Mask]:
    """Return the boundaries on which free parameters lie, and the parameters that are still free there."""
    reached: list[Boundary] = []
    inside = free
    with np.errstate(all="ignore"):
        for boundary in _candidates(arrays, theta):
            if free[boundary.place]:
                if not inside[boundary.place]:  # an earlier boundary has left this parameter without meaning
                    continue
                reached.append(boundary)
            inside = without(inside, boundary.place)
            if boundary.lost is not None:
                inside = without(inside, boundary.lost)
    return reached, inside


def vanishing_error(arrays: Arrays, free: Mask, theta: Floats) -> Boundary | None:
    """The limit in which the noise or inefficiency's own variance vanishes, if `theta` has reached one."""
    reached = boundaries_at(arrays, free, theta)[0]
    return next((boundary for boundary in reached if boundary.nature is Nature.ERROR_VANISHES), None)


def _candidates(arrays: Arrays, theta: Floats) -> Iterator[Boundary]:
    """Yield every boundary that `theta` lies on. Scales come first, since a zero scale makes correlations moot."""
    layout, rows = arrays.layout, arrays.rows(theta)
    extensions = extensions_in(arrays)
    # A scale counts as zero when it is negligible beside the largest residual that the ordinary noise must explain.
    exceptional = sum(extension.exceptional_share(rows) for extension in extensions)
    tiny = TOLERANCE * float(np.quantile(np.abs(rows["residual"]), max(1 - exceptional, 0.0), method="lower"))

    if theta[layout.sigma_u] == 0:
        yield _only_transient(layout) if np.max(rows.get("sigma_transient", 0.0)) >= tiny else _no_inefficiency(layout)
    yield from _no_noise(arrays, rows, tiny)
    for extension in extensions:
        yield from extension.boundaries(arrays, theta, rows, tiny)
    yield from _of_rho_u(layout, theta[layout.rho_u])
    if arrays.units.producers is None:
        for place in places_by_arm(arrays, "rho_v"):
            if abs(theta[place]) > 1 - TOLERANCE:
                meaning = "the selection error alone sets the noise"
                yield _perfect_correlation(layout, f"{layout.labels[place]}_one", place, theta[place], meaning)
    for place in (layout.sigma_u, layout.sigma_v):
        if theta[place] != 0 and abs(np.log(theta[place])) > LARGEST_LOG - 1:
            yield _overflow(place)


def _no_inefficiency(layout: Layout) -> Boundary:
    caveat = "That is no proof that there is none: with mu far above zero it would pass for noise."
    return Boundary(
        "sigma_u_zero",
        Nature.SINGULAR,
        layout.sigma_u,
        "sigma_u is estimated at its boundary of 0: the fit finds no inefficiency, and every efficiency score is 1. "
        "The other estimates are those of a regression.",
        "on its boundary of 0: no inefficiency found",
        caveat if "mu" in layout.blocks else "",
        instead="intervals",
        about=(SPLIT, EFFICIENCY, DETERMINANTS),
        kind=NO_INEFFICIENCY,
        lost=layout.needing("sigma_u"),
        mark_of_others="not identified when sigma_u is 0",
    )


def _only_transient(layout: Layout) -> Boundary:
    return Boundary(
        "no_persistent_inefficiency",
        Nature.CLOSED_END,
        layout.sigma_u,
        "sigma_u is estimated at its boundary of 0: the fit finds no persistent inefficiency, and counts all lasting "
        "differences between producers as their own levels. The other standard errors take that as known.",
        no_wald(0),
        instead="sample",
        severity=WARNING,
        about=(SPLIT, EFFICIENCY, DETERMINANTS),
        lost=layout.needing("sigma_u"),
        mark_of_others="not identified when sigma_u is 0",
    )


def _no_noise(arrays: Arrays, rows: Rows, tiny: float) -> Iterator[Boundary]:
    layout = arrays.layout
    noise = np.broadcast_to(rows["sigma_v"], arrays.outcome.shape)
    places = places_by_arm(arrays, "sigma_v")
    for arm, place in enumerate(places):
        own_noise = noise if len(places) == 1 else noise[arrays.treated == arm]
        if np.max(own_noise, initial=0.0) < tiny:
            name = layout.labels[place]
            whose = "" if len(places) == 1 else f" for the {('untreated', 'treated')[arm]}"
            yield Boundary(
                f"{name}_zero",
                Nature.ERROR_VANISHES,
                place,
                f"{name} runs to its boundary of 0: the fit is a deterministic frontier{whose}, which a few extreme "
                "rows set.",
                "on its boundary of 0",
                instead="sample",
                about=tuple(number for number in EVERY_NUMBER if number != CHOICE),
                lost=layout.needing(name) | layout.named("beta"),
                drifting=without(in_outcome_units(layout), layout.beta),
                mark_of_others=f"no standard error when {name} is 0",
            )


def _of_rho_u(layout: Layout, rho_u: float) -> Iterator[Boundary]:
    meaning = "the selection error alone sets inefficiency"
    if not layout.even:
        if abs(rho_u) > 1 - TOLERANCE:
            yield _perfect_correlation(layout, "rho_u_limit", layout.rho_u, rho_u, meaning)
    elif rho_u == 1:
        yield Boundary(
            "rho_u_one",
            Nature.CLOSED_END,
            layout.rho_u,
            f"rho_u is estimated at its boundary of 1, where {meaning}. The other standard errors take that as known.",
            no_wald(1),
            instead="intervals",
            about=(SPLIT, SELECTION),
        )
    elif rho_u == 0:
        yield Boundary(
            "rho_u_zero",
            Nature.ORDINARY,
            layout.rho_u,
            "rho_u is estimated at its boundary of 0, as it is in half of all samples when that is its true value. "
            "It has no standard error, and the others take it as known.",
            no_wald(0),
            instead="intervals",
            severity=NOTE,
            about=(SELECTION,),
        )


def _perfect_correlation(layout: Layout, name: str, place: int, value: float, meaning: str) -> Boundary:
    end = f"its boundary of {value:.0f}"
    return Boundary(
        name,
        Nature.LIMIT,
        place,
        f"{layout.labels[place]} runs to {end}, where {meaning}. A few rows then determine the fit, and every standard "
        "error may be far too small.",
        f"on {end}",
        "Look for weak instruments, which often cause this.",
        instead="sample",
        distorts_errors=True,
    )


def _overflow(place: int) -> Boundary:
    return Boundary(
        "overflow",
        Nature.LIMIT,
        place,
        "The search stopped short of the maximum. The scales are given where every determinant is 0, which is so far "
        "from these data that they overflow.",
        "not converged; centre the determinants",
        "Centre the determinants, as in I(year - 2000), and fit again.",
        kind=SEARCH_NOT_CONVERGED,
        distorts_errors=True,
    )
