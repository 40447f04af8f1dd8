"""The plots of a fit. Each function computes the numbers, and hands them to one that only draws."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_sfa.analysis.effects import effect_table, propensity_scores
from bayes_sfa.analysis.efficiency.scores import efficiency_table
from bayes_sfa.analysis.groups import By, treatment_groups
from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.analysis.priors.sensitivity import BASELINE, Sensitivity
from bayes_sfa.analysis.robustness.conclusions import names_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import first_treated
from bayes_sfa.display import for_readers
from bayes_sfa.errors import PROB, Error, check_choice
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit
from bayes_sfa.report.plots import diagnostics, programme, scores
from bayes_sfa.report.text.labels import Labels, labels_of
from bayes_sfa.report.text.subject import luck_of
from bayes_sfa.report.text.wording import on_cost

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

QUANTITY_NAMES = {
    "output": "Total effect",
    "frontier": "Shift of the frontier",
    "inefficiency": "Effect through inefficiency",
    "noise": "Effect through the noise",
    "efficiency": "Effect on efficiency",
    "inputs": "Effect through the inputs",
    "total": "Effect with inputs responding",
    "mean_efficiency": "Mean efficiency",
}


def densities(
    fits: Mapping[str, Fit], ax: Axes | None, by: By = None, given: str = "treatment", labels: Labels | None = None
) -> Axes:
    """The densities of efficiency scores by group, for named fits."""
    found = {}
    for name, fit in fits.items():
        groups = treatment_groups(fit.model, by)
        means = efficiency_table(fit, None, given, PROB)["mean"].to_numpy()
        members = {label: groups.codes == code for code, label in enumerate(groups.labels)}
        found[name] = {label: (means[rows], groups.units.weights[rows]) for label, rows in members.items()}
    title = _legend_title(by, labels or labels_of(next(iter(fits.values())).design))
    return scores.plot_densities(found, ax, title=title, simulated=any(fit.design.simulated for fit in fits.values()))


def _legend_title(by: By, labels: Labels) -> str:
    """The columns whose values a legend lists, if `by` names them."""
    keys = by if isinstance(by, list | tuple) else [by]
    named = all(isinstance(key, str) and key in labels.columns for key in keys)
    return ", ".join(map(labels.column, keys)) if named else ""


def overview(fit: Fit, caveats: Sequence[str], path: Path) -> None:
    """Write a PNG of the scores by rank and by group, with the `caveats` beneath them and in its description."""
    from matplotlib.figure import Figure

    lines = [line for caveat in caveats for line in textwrap.wrap(caveat, 190, break_on_hyphens=False)]
    figure = Figure(figsize=(11, 4.3 + 0.125 * len(lines)), layout="constrained")
    by_rank, by_group = figure.subplots(1, 2)
    scores.plot_intervals(efficiency_table(fit, None, "treatment", PROB), by_rank, simulated=fit.design.simulated)
    densities({"this model": fit}, by_group)
    figure.supxlabel("\n".join(["", *lines]), x=0.005, ha="left", fontsize=7, parse_math=False, usetex=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the description still has such a name
        figure.savefig(path, dpi=200, metadata={"Description": "\n".join(caveats)})


def effects(fit: Fit, ax: Axes | None, on: str, by: By, prob: float, labels: Labels | None = None) -> Axes:
    """The treatment's effect and its parts."""
    labels = labels or labels_of(fit.design)
    return programme.plot_effects(
        effect_table(fit, on, by, prob),
        ax,
        outcome=labels.outcome if on == "all" else f"{labels.outcome} of the {on}",
        luck=luck_of(fit.design),
        cost=fit.design.is_cost,
        prob=prob,
        title=_legend_title(by, labels),
        simulated=fit.design.simulated,
    )


def overlap(fit: Fit, ax: Axes | None) -> Axes:
    """The propensity scores of each arm, with one for each choice."""
    specification, arrays = fit.design.specification, fit.model.arrays
    rows = arrays.units.first  # a panel's producer chooses once
    chances, chosen, weights = propensity_scores(fit)[rows], arrays.chosen[rows], arrays.units.weights[rows]
    counted = "Rows" if specification.panel is None else "Producers"
    if specification.weights is not None:
        counted += ", weighted"
    return programme.plot_overlap(chances, chosen, weights, ax, counted=counted, simulated=fit.design.simulated)


def over_time(fit: Fit, means: pd.DataFrame, ax: Axes | None, prob: float = PROB, labels: Labels | None = None) -> Axes:
    """The mean efficiency of joiners and of the others in each period, from their `period_table`."""
    periods = fit.design.labels.periods
    start = first_treated(fit.model.arrays)
    assert periods is not None
    periods = periods.rename((labels or labels_of(fit.design)).column(periods.name))
    return scores.plot_over_time(means, periods, start, ax, prob=prob, simulated=fit.design.simulated)


def rho_u(fit: Draws, ax: Axes | None) -> Axes:
    """The prior and the posterior of rho_u."""
    probability = zero_mass(fit).probability  # first, since it refuses a model that has no rho_u
    priors = fit.model.priors
    draws = fit.theta[..., fit.layout.rho_u]
    slab = priors.slab.distribution.cdf
    signed = bool(fit.layout.lower[fit.layout.rho_u] < 0)
    zero = 0.0 if signed else probability  # a signed rho_u has a continuous prior, and no spike
    return programme.plot_rho_u(draws, zero, priors.rho_u_zero, slab, ax, signed=signed, simulated=fit.design.simulated)


def predictive(design: Design, check: Replications, ax: Axes | None, of: str, labels: Labels | None = None) -> Axes:
    """The density of the outcome or the residual, over those of some replications."""
    check_choice("of", of, check.samples)
    observed, replicated = check.samples[of][0], check.samples[of][1:]
    label = (labels or labels_of(design)).outcome
    if of != "outcome":
        label = f"Least-squares residual of {label}"
    return diagnostics.plot_predictive(
        observed, replicated, ax, label=label, source=check.source, simulated=design.simulated
    )


def robustness(refits: Refits, ax: Axes | None) -> Axes:
    """Each model's effects and mean efficiency, beside its leave-one-out score."""
    design = refits.fit.design
    scores = refits.scores
    outcome = "cost" if design.is_cost else "output"
    titles = {
        "output": f"Effect on {outcome}",
        "output_treated": "Effect on the treated",
        "frontier": "Shift of the frontier",
        "efficiency": "Effect on efficiency",
        "mean_efficiency": diagnostics.MEAN_EFFICIENCY,
        "total": "With inputs responding",
    }
    panels = {titles[name]: refits.across(*QUANTITIES[name]) for name in names_of(refits)}
    gap = scores["difference"]
    margin = 2 * scores["difference_se"]
    panels["Leave-one-out gap, ± 2 s.e."] = scores.assign(mean=gap, lower=gap - margin, upper=gap + margin)
    height = robustness_height(refits)
    order = refits.in_reading_order
    panels = {title: table.loc[order].rename(index=refits.captions) for title, table in panels.items()}
    kept = scores["kept"][order].rename(index=refits.captions)
    return diagnostics.plot_models(panels, kept, ax, height=height, simulated=design.simulated)


def robustness_height(refits: Refits) -> float:
    """The height in inches of the plot of `robustness`."""
    panels = len(names_of(refits)) + 1  # the last has the scores
    rows = math.ceil(panels / diagnostics.PANELS_IN_A_ROW)
    return 0.5 + rows * (0.8 + 0.3 * len(refits.trials))


def sensitivity(analysis: Sensitivity, ax: Axes | None) -> Axes:
    """How far each scenario moves each quantity."""
    frame = for_readers(on_cost(analysis.summary(), analysis.cost))
    frame = frame.rename(index=QUANTITY_NAMES | {"cost": "Total effect on cost"}, level="quantity").reset_index()
    return diagnostics.plot_sensitivity(frame[frame["scenario"] != BASELINE], ax, simulated=analysis.simulated)


def zero_curve(analysis: Sensitivity, ax: Axes | None) -> Axes:
    """P(rho_u = 0) against its prior probability."""
    if analysis.zero_curve is None:
        raise Error("This model has no mass at rho_u = 0. It needs a free rho_u, and rho_u_zero above 0.")
    return diagnostics.plot_zero_curve(analysis.zero_curve, ax, simulated=analysis.simulated)
