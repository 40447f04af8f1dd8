"""What is wrong with a point estimate, in words."""

from collections.abc import Iterator

import numpy as np

from bayes_sfa.checks.data.first_stage import UNIDENTIFIED, separation_notes
from bayes_sfa.findings import NOTE, SERIOUS, Finding
from bayes_sfa.inference.mle.edges import PINNED, boundaries
from bayes_sfa.inference.mle.nesting import EXTENSIONS, added_by
from bayes_sfa.inference.mle.optimum import RIVAL, Optimum
from bayes_sfa.inference.mle.solution import Solution
from bayes_sfa.inference.starts import Starts
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing

_NEAR_TIE = 0.5
_FEW_CLUSTERS, _TOO_FEW_CLUSTERS = 30, 10
_UNBOUNDED = 100.0  # an outlier_scale that makes up for a vanishing sigma_v
_PERFECT = {
    "rho_u_limit": ("rho_u", "the selection error alone sets inefficiency"),
    "rho_v_one": ("rho_v", "noise and selection are the same error"),
    "rho_v_treated_one": ("rho_v_treated", "the noise of the treated and selection are the same error"),
}
#: For each limit of a law: the extension whose parameters it concerns, their mark, and what it means.
_OF_LAW = {
    "exponential": (
        "location",
        "runs to the exponential limit; value arbitrary",
        "mu runs to minus infinity and sigma_u to infinity, where the truncated normal becomes an exponential. Their "
        "values are only where the search stopped, and have no standard errors. The efficiency scores are those of "
        'that limit. Use law="exponential", with any determinants in inefficiency=, or {sample}.',
    ),
    "untruncated": (
        "location",
        "not identified: mu is far above 0",
        "mu is so far above zero that less than one row is cut off. Inefficiency is then normal, and the data cannot "
        "tell it from noise, nor its mean from the frontier's intercept. The level of efficiency is arbitrary: do "
        'not report it. Use law="half_normal", or {sample}, in which the prior sets that level.',
    ),
    "certain": (
        "location",
        "sigma_u runs to 0; no standard error",
        "sigma_u runs to its boundary of 0, so that the terms of inefficiency_mean= alone set each row's inefficiency. "
        "The fit is a regression with a kink, and its scores say nothing of a row's own performance. Move those terms "
        "to inefficiency= or to the frontier, or use {sample}.",
    ),
    "no_outliers": (
        "tails",
        "no outliers found; not identified",
        "The fit finds no outliers: outlier_share is 0 or outlier_scale is 1, and either leaves the other without "
        'meaning or a standard error. The other estimates are those of tails="normal", which will do for these data.',
    ),
    "half_outliers": (
        "tails",
        "on its boundary of 0.5; Wald inference does not apply",
        "outlier_share is estimated at its boundary of 0.5: the noise has two widths, and not a few outliers. It has "
        "no standard error, and the others take it as known. Look for what sets the width and put it in noise=, or use "
        "{sample}.",
    ),
}


def diagnose(fit: Solution) -> Iterator[Finding]:
    """Yield all that a reader of the estimates should know, the most basic first."""
    at, theta = fit.model.layout, fit.optimum.theta
    yield from _flags(fit)
    yield from _other_peaks(fit)
    yield from separation_notes(fit.model.design)
    if (hidden := fit.curvature.unidentified[at.gamma] & ~probit_of(fit.model.arrays).unidentified).any():
        labels = at.index[at.gamma][hidden]
        yield Finding(
            "Among the rows whose weight is not zero, the treatment equation's terms decide some rows' treatment. The "
            f"data give no finite value for {listing(labels, 6, write=str)}: do not report what is shown.",
            NOTE,
            dict.fromkeys(labels, UNIDENTIFIED),
        )
    if at.even and at.free[at.rho_u] and theta[at.rho_u] == 0 and theta[at.sigma_u] > 0:
        advice = f'test("rho_u") and {_intervals(fit)}'
        if fit.prior is not None:
            advice = "sample()" + " and its rho_u_zero()" * bool(fit.prior.rho_u_zero)
        yield Finding(
            "rho_u is estimated at its boundary of 0, as it is in half of all samples when that is its true value. It "
            "has no standard error or Wald interval, and the other standard errors take it as known. "
            f"Use {advice}.",
            NOTE,
            {"rho_u": "on its boundary of 0; Wald inference does not apply"},
        )
    yield from _of_errors(fit)


def _of_errors(fit: Solution) -> Iterator[Finding]:
    """What is wrong with the kind of standard errors."""
    units, clusters = fit.arrays.units, fit.unit_clusters
    if clusters is not None and (count := int(clusters.max()) + 1) < _FEW_CLUSTERS:
        text = f"With only {count} clusters, clustered standard errors are noisy and tend to be too small."
        yield Finding(text, _severity(count < _TOO_FEW_CLUSTERS))
    elif fit.cov == "sandwich" and (fit.weighted or units.producers is not None):
        size = round(units.effective)
        if size < _FEW_CLUSTERS:
            text = f"The sample is worth only {size} independent {fit.model.design.unit_name}s"
            yield Finding(
                f"{text}, so the sandwich's standard errors are noisy and tend to be too small.",
                _severity(size < _TOO_FEW_CLUSTERS),
            )
    if fit.weighted and fit.cov in ("hessian", "opg"):
        yield Finding(
            f"With sampling weights, cov={fit.cov!r} gives invalid standard errors, and so invalid intervals and Wald "
            'tests. Use cov="sandwich", the default.',
            SERIOUS,
            dict.fromkeys(fit.model.layout.labels, "error ignores the sampling design"),
        )


def _intervals(fit: Solution) -> str:
    """The intervals that are open to this fit, and hold at a boundary."""
    if fit.prior is not None:
        return "sample()"
    return 'intervals("score")' if fit.weighted else 'intervals("profile")'


def _of_level(fit: Solution) -> Iterator[Finding]:
    """The boundaries of the producers' lasting levels in a panel."""
    at, flags = fit.model.layout, fit.curvature.flags
    if "sigma_unit_zero" in flags:
        lost = dict.fromkeys(at.index[at.needing("sigma_unit") & at.free], "not identified when sigma_unit is 0")
        yield Finding(
            "sigma_unit is estimated at its boundary of 0: the fit counts every lasting difference between producers "
            f"as inefficiency, as unit_effect=False would.{' rho_v is then not identified.' * bool(lost)} The other "
            f"standard errors take that as known. {_intervals(fit)} shows how large a sigma_unit the data allow.",
            NOTE,
            lost | {"sigma_unit": "on its boundary of 0; Wald inference does not apply"},
        )
    if "level_is_choice" in flags:
        edge = f"its boundary of {fit.optimum.theta[at.rho_v]:.0f}"
        yield Finding(
            f"rho_v is estimated at {edge}, where the selection error alone sets a producer's lasting level. That is "
            "common when sigma_unit is small. rho_v has no standard error, and the others take it as known, so those "
            f"of the scales and of the level of efficiency are too small. Use {_intervals(fit)}.",
            SERIOUS,
            {"rho_v": f"on {edge}; Wald inference does not apply"},
        )


def _flags(fit: Solution) -> Iterator[Finding]:
    design, arrays, curvature = fit.model.design, fit.arrays, fit.curvature
    flags, at, labels = curvature.flags, arrays.layout, arrays.layout.index
    objective = "likelihood" if fit.prior is None else "posterior"
    # Each remedy must be open to this fit: flat priors cannot be sampled, and a mode has no profile.
    sample = 'sample() without priors="flat"' if fit.model.priors.flat else "sample()"
    profile = _intervals(fit)
    no_trouble = f"The posterior, from {sample}, has no such trouble."
    if "overflow" in flags:
        yield Finding(
            "The search stopped short of the maximum. The scales are given where every determinant is 0, which is so "
            "far from these data that they pass the range of floating-point numbers. Centre the determinants, as in "
            "I(year - 2000), and fit again.",
            SERIOUS,
            dict.fromkeys(labels, "not converged; centre the determinants"),
        )
    elif "not_converged" in flags:
        text = f"The search did not converge: this is the highest point found, but not a peak of the {objective}."
        advice = f"Simplify the model, or use {sample}."
        yield Finding(f"{text} {advice}", SERIOUS, dict.fromkeys(labels, "not converged"))
    skewness = Starts(arrays).skewness
    other = "cost" if arrays.sign > 0 else "production"
    skew = (
        f"The least-squares residuals have the wrong skew for a {design.specification.kind} frontier (skewness "
        f"{arrays.sign * skewness:.2f}{' of the means by producer' * (arrays.units.producers is not None)})"
    )
    if "sigma_u_zero" in flags:
        cause = f"{skew}; if this is a {other} frontier, pass kind={other!r}. " if skewness > 0 else ""
        if "mu" in at.blocks:
            cause += "That is no proof that there is none: with mu far above zero it would pass for noise. "
        lost = dict.fromkeys(labels[at.needing("sigma_u")], "not identified when sigma_u is 0")
        bounds = f"{profile} and {sample} show" if fit.prior is None else "sample() shows"
        yield Finding(
            "sigma_u is estimated at its boundary of 0: the fit finds no inefficiency, and every efficiency score is "
            f"1. {cause}The other estimates are those of a regression without inefficiency. "
            f"{bounds} how much inefficiency the data would still allow.",
            SERIOUS,
            lost | {"sigma_u": "on its boundary of 0: " + ("wrong skew" if skewness > 0 else "no inefficiency found")},
        )
    elif skewness > 0:
        outliers = "outlier_share" in at.scalars and "no_outliers" not in flags  # a few of them can set the skew
        yield Finding(
            f"{skew}, so the inefficiency found rests on the model's other assumptions, and not on the residuals' "
            f"shape. If this is a {other} frontier, pass kind={other!r}.",
            # Without the producers' levels, inefficiency is known from what lasts, and needs no skew.
            _severity(fit.prior is None and not outliers and design.specification.unit_effect),
            {"sigma_u": "wrong skew"},
        )
    for name in (name for name in ("sigma_v", "sigma_v_treated") if f"{name}_zero" in flags):
        lost = dict.fromkeys(labels[at.needing(name)], f"not identified when {name} is 0")
        lost |= dict.fromkeys(
            [*labels[at.beta], *labels[added_by(at, "location")]], "set by a few rows; no standard error"
        )
        whose = f" for the {'un' * (name == 'sigma_v')}treated" * design.specification.regimes
        meaning = f"the fit is a deterministic frontier{whose} through a few extreme rows, and counts all noise as "
        meaning += "inefficiency"
        if "outlier_scale" in at.scalars and fit.optimum.theta[at.scalars["outlier_scale"]] > _UNBOUNDED:
            meaning = f"outlier_scale grows without bound, and the fit{whose} gives noise to the outliers alone"
        yield Finding(
            f"{name} runs to its boundary of 0: {meaning}. Its coefficients have no standard errors. {no_trouble}",
            SERIOUS,
            lost | {name: "on its boundary of 0"},
        )
    yield from _of_law(fit, sample)
    yield from _of_level(fit)
    if "rho_u_one" in flags:
        yield Finding(
            "rho_u is estimated at its boundary of 1, where the selection error alone sets inefficiency. It has no "
            f"standard error, and the others take it as known. {profile} gives its lower end.",
            SERIOUS,
            {"rho_u": "on its boundary of 1; Wald inference does not apply"},
        )
    for flag, (name, meaning) in _PERFECT.items():
        if flag in flags:
            edge = f"its boundary of {fit.optimum.theta[at.scalars[name]]:.0f}"
            yield Finding(
                f"{name} runs to {edge}, where {meaning}. A few rows then pin the fit, and "
                f"every standard error may be far too small. Weak instruments often cause this. {no_trouble}",
                SERIOUS,
                dict.fromkeys(labels, "error may be too small") | {name: f"on {edge}"},
            )
    if "prior_bound" in flags:
        text = f"The mode of {_named(fit, curvature.at_bound)} lies on a boundary of the prior's support"
        marks = dict.fromkeys(labels[curvature.at_bound], "on its prior's boundary")
        yield Finding(f"{text}, and has no standard error. Widen the prior if the bound is not meant.", SERIOUS, marks)
    if "runaway" in flags:
        scales = curvature.runaway[at.delta].any() and fit.prior is None
        meaning = " It is giving some rows no inefficiency at all." if scales else ""
        yield Finding(
            f"The fit is degenerate, with a runaway in {_named(fit, curvature.runaway)}: the {objective} is flat, or "
            f"still rising, as far out as the search went.{meaning} The values shown are only where the search "
            f"stopped, and have no standard errors. Simplify that equation, or use "
            f"{sample if fit.prior is None else 'a tighter prior'}.",
            SERIOUS,
            dict.fromkeys(labels[curvature.runaway], "runaway: not identified, value arbitrary"),
        )


def _of_law(fit: Solution, sample: str) -> Iterator[Finding]:
    at, curvature = fit.model.layout, fit.curvature
    for flag, (extension, mark, text) in _OF_LAW.items():
        if flag in curvature.flags:
            concerned = added_by(at, extension) | (extension == "location") & ~curvature.unidentified
            marks = dict.fromkeys(at.index[concerned & at.free & ~curvature.regular], mark)
            yield Finding(text.format(sample=sample), _severity(flag != "no_outliers"), marks)


def _other_peaks(fit: Solution) -> Iterator[Finding]:
    best, labels = fit.optimum, fit.model.layout.labels
    if best.rivals:
        gap, place = best.objective - best.rivals[0].objective, _furthest(fit, best.rivals[0])
        heights = ", ".join(f"{rival.objective:.2f}" for rival in best.rivals)
        height, remedy = "log-likelihood", f"{'score' if fit.weighted else 'profile'} intervals see"
        if fit.prior is not None:
            height, remedy = "log posterior density", "sample() sees"
        yield Finding(
            f"There {'is a rival optimum' if len(best.rivals) == 1 else 'are rival optima'} nearly as high, with "
            f"{height} {heights} against {best.objective:.2f}. At the nearest, {labels[place]} is "
            f"{best.rivals[0].theta[place]:.3g}. Wald intervals see one peak only, and {remedy} all.",
            _severity(gap < _NEAR_TIE),
            {labels[place]: f"{best.rivals[0].theta[place]:.3g} at a rival optimum"},
        )
    if (higher := fit.higher) is not None:
        place, at = _furthest(fit, higher), fit.model.layout
        kind = "some rows have next to no inefficiency"
        if added_by(at, *EXTENSIONS).any() and (
            flags := PINNED & set(boundaries(fit.arrays, at.free, higher.theta)[0])
        ):
            kind = "sigma_u is 0" if "certain" in flags else "there is no noise"
        remedy = f"{_intervals(fit)} shows what the data allow."
        if fit.at_maximum:
            remedy = f"That limit has no standard errors, so the peak is reported. {remedy}"
        yield Finding(
            f"These estimates are a local peak. The log-likelihood is higher, {higher.loglik:.2f} against "
            f"{best.loglik:.2f}, towards a fit in which {kind} and "
            f"{labels[place]} is {higher.theta[place]:.3g} or beyond. {remedy}",
            _severity(higher.loglik - best.loglik > RIVAL),
            {labels[place]: "the likelihood is higher far from here"},
        )


def _furthest(fit: Solution, other: Optimum) -> int:
    """The parameter that differs most at another peak, by its effect on its own equation."""
    at, gaps = fit.model.layout, np.abs(other.theta - fit.optimum.theta)
    sizes = np.concatenate([fit.model.arrays.terms.std(axis=1), np.ones(len(at.scalars))])
    sizes[fit.curvature.unidentified] = 0.0
    sizes[at.scales | [entry.name in ("beta", "mu") for entry in at.entries]] /= fit.curvature.surface.scale
    return int(np.argmax(gaps * sizes))


def _named(fit: Solution, mask: Mask) -> str:
    return listing(fit.model.layout.index[mask], 6, write=str, more=" and {} more")


def _severity(serious: bool) -> str:
    return SERIOUS if serious else NOTE
