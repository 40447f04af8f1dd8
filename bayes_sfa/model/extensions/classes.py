"""``classes=``: producers use one of several technologies, and nobody recorded which (Orea and Kumbhakar 2004).

Each class has its own frontier and its own scales of inefficiency and noise. Their determinants, the probit and the
correlations are shared. A multinomial logit, whose base is the first class, gives the chance of each. A panel's
producer keeps its class. `model.class_labels` decides which class gets which number.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_sfa.design.arguments import ARGUMENTS, MOST_CLASSES
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings import EFFICIENCY, SPLIT, WARNING
from bayes_sfa.messages import Message, Option
from bayes_sfa.model import default_priors as defaults
from bayes_sfa.model.extensions.base import Extension, Likelihood, StartingValues, Turn
from bayes_sfa.model.extensions.boundary import Boundary, Nature, no_wald
from bayes_sfa.model.laws.mixture import Component, Mixture
from bayes_sfa.model.parameters import BETA, LABELS, SIGMA_U, SIGMA_V, Layout, Parameter
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

_LATER = range(2, MOST_CLASSES + 1)
#: A class needs this many rows for each of its frontier's coefficients and its two scales.
_ROWS_PER_PARAMETER = 2
#: A class's noise has collapsed when it is under this share of the residuals' standard deviation, in this share of the
#: rows. With regimes it may collapse in one arm alone.
_LEAST_NOISE, _QUIET_SHARE = 0.02, 0.1
#: A class's sigma_u may belong on zero when it is under this share of its sigma_v. Zero itself is kept for a model with
#: no inefficiency in any class, so the second share stands for it.
_SMALL, _NEGLIGIBLE = 0.6, 1e-8
#: In a start, sigma_u lies between these multiples of sigma_v. One class's would also hold the gaps between classes.
_STARTING_RATIOS = 0.7, 2.0


def _has_frontier(number: int, specification: Specification) -> bool:
    """A class has parameters wherever it has a frontier, which `design.equations` decides."""
    return f"beta_{number}" in specification.formulas


def _has_frontier_and_regimes(number: int, specification: Specification) -> bool:
    return specification.regimes and _has_frontier(number, specification)


def _parameters_of(number: int) -> tuple[Parameter, ...]:
    """The parameters of a class after the first."""
    present = partial(_has_frontier, number)
    sigma_u, sigma_v, membership = (f"{name}_{number}" for name in ("sigma_u", "sigma_v", "membership"))
    return (
        Parameter(
            f"beta_{number}",
            f"gap_{number}",
            defaults.class_frontier,
            present=present,
            title=f"Frontier of class {number} (beta_{number})",
            like="beta",
        ),
        Parameter(
            membership,
            membership,
            partial(defaults.around_average_row, *defaults.MEMBERSHIP_ODDS),
            present=present,
            title=f"Log-odds of class {number} against class 1 ({membership})",
        ),
        replace(
            SIGMA_U, name=sigma_u, argument=sigma_u, present=present, like="sigma_u", needs="sigma_u", can_vanish=False
        ),
        replace(SIGMA_V, name=sigma_v, argument=sigma_v, present=present, like="sigma_v"),
        replace(
            SIGMA_V,
            name=f"sigma_v_treated_{number}",
            argument=sigma_v,
            present=partial(_has_frontier_and_regimes, number),
            like="sigma_v_treated",
            treated_only=True,
        ),
    )


def _component(number: int) -> Component:
    own = {name: f"{name}_{number}" for name in ("sigma_u", "sigma_v")}
    return Component(f"membership_{number}", gap=f"gap_{number}", own=own)


def _labels() -> dict[str, str]:
    labels = {name: f"{LABELS[name]}, class 1" for name in ("beta", "sigma_u", "sigma_v")}
    for number in _LATER:
        labels |= {f"{name}_{number}": f"{LABELS[name]}, class {number}" for name in ("beta", "sigma_u", "sigma_v")}
        labels[f"sigma_v_treated_{number}"] = f"{LABELS['sigma_v']}, class {number}, treated"
        labels[f"membership_{number}"] = f"Membership of class {number}"
    return labels


_PARAMETERS = {number: _parameters_of(number) for number in _LATER}
#: The mixture for each number of classes.
_MIXTURES = {
    count: Mixture(
        tuple(map(_component, range(2, count + 1))),
        tuple(parameter for number in range(2, count + 1) for parameter in _PARAMETERS[number]),
        log_odds=True,
    )
    for count in _LATER
}


def places_by_class(layout: Layout, name: str) -> Any:
    """Where the first class's block or scalar of this name lies in ``theta``, and then each later class's."""
    return np.flatnonzero(layout.in_every_class(name)).reshape(len(layout.frontiers), -1)


def own_places(layout: Layout) -> Any:
    """The places of all that each class has for itself, with a row for each class."""
    return np.hstack([places_by_class(layout, name) for name in ("beta", "sigma_u", "sigma_v", "sigma_v_treated")])


def membership_places(layout: Layout) -> Any:
    """The places of each later class's log-odds, with a row for each."""
    blocks = (layout.blocks[f"membership_{number}"] for number in range(2, len(layout.frontiers) + 1))
    return np.array([np.arange(layout.size)[block] for block in blocks])


class Classes(Extension):
    """The latent class frontier."""

    name = "classes"
    argument = ARGUMENTS["classes"]
    value = 2
    parameters = (replace(BETA, prior=defaults.class_frontier), *_MIXTURES[MOST_CLASSES].parameters)
    starts_from_null = 6
    in_outcome_units = tuple(f"beta_{number}" for number in _LATER)
    has_ridges = has_peaks = True
    labels: ClassVar = _labels()
    notes: ClassVar = {
        "beta_2": "Each {unit} uses one of several technologies, and its efficiency is measured from that one's "
        "frontier. Class 1 has the best frontier on average, and the parameters without a number. The membership "
        "coefficients give a class's log-odds against class 1."
    }
    topic = "latent classes"
    title = "latent technologies"
    turn = Turn.SCREENED
    # The best of its many peaks gains by chance, and a class that the data barely show cannot be sampled well.
    needs_strong_evidence = True
    answers = ("residual skewness", "residual kurtosis")

    @property
    def mixtures(self) -> Mapping[str, Mixture]:
        return {f"{count} classes": mixture for count, mixture in _MIXTURES.items()}

    def mixture_in(self, specification: Specification) -> Mixture:
        return _MIXTURES[specification.classes]

    def changes_on_leaving(self, specification: Specification) -> dict[str, Any]:
        return {"membership": None}

    def check(self, design: Design) -> None:
        if design.specification.panel is not None and design.responds("membership_2"):
            raise Error(
                Option("membership"),
                f" cannot use the treatment, {design.treatment_name}, in a panel. A producer keeps its class, so a "
                "change of class is not identified. Leave it out.",
            )

    def adjust_start(self, theta: Floats, number: int, starts: StartingValues) -> None:
        """Split the one class of `theta` as a mixture of regressions suggests. Each `number` takes another split."""
        arrays = starts.arrays
        layout = arrays.layout
        betas = places_by_class(layout, "beta")
        if theta[betas[1]].any() and not np.array_equal(theta[betas[1]], theta[betas[0]]):
            return
        splits = starts.splits(len(betas))
        split = splits[number % len(splits)]
        shrinkage = split.sds / starts.scale
        rows = arrays.rows(theta)
        if theta[layout.sigma_u] > 0 and not arrays.law.panel:
            ratio = np.mean(rows["sigma_u"]) / np.mean(rows["sigma_v"])
            balanced = np.clip(ratio, *_STARTING_RATIOS)
            variance = arrays.law.family.moments[1]
            of_noise = np.sqrt((1 + variance * ratio**2) / (1 + variance * balanced**2))
            theta[layout.scalars_for("sigma_v")] *= of_noise
            theta[layout.sigma_u] *= of_noise * balanced / ratio
        mean = np.broadcast_to(arrays.law.family.average("inefficiency", arrays.rows(theta)), starts.residuals.shape)
        scales = own_places(layout)[:, betas.shape[1] :]
        theta[scales] = np.outer(shrinkage, theta[scales[0]])
        theta[betas] = split.coefficients + arrays.sign * np.outer(shrinkage, starts.regress(mean))
        theta[membership_places(layout)] = split.membership[1:]
        theta[layout.named("sigma_unit", "sigma_transient")] *= shrinkage.mean()

    def embed(self, theta: Floats, layout: Layout) -> None:
        places = own_places(layout)
        theta[places] = theta[places[0]]

    def near_zero(self, arrays: Likelihood, theta: Floats) -> Iterator[tuple[int, float]]:
        for place, (sigma_u, sigma_v) in zip(*self._scales(arrays, arrays.rows(theta)), strict=True):
            if 0 < sigma_u < _SMALL * sigma_v:
                yield place, theta[place] * _NEGLIGIBLE * sigma_v / sigma_u

    def is_spurious(self, arrays: Likelihood, theta: Floats) -> bool:
        return any(self._collapsed(arrays, arrays.rows(theta)))

    def boundaries(self, arrays: Likelihood, theta: Floats, rows: Rows, tiny: float) -> Iterator[Boundary]:
        layout = arrays.layout
        places = own_places(layout)
        if (theta[places] == theta[places[0]]).all():
            fact = "The fit finds only one technology, so the other classes are not identified."
            yield self.unused(layout, "one_class", fact, "only one class found; not identified")
            return
        yield from self._collapsed(arrays, rows)
        if theta[layout.sigma_u] == 0:
            return
        for number, (place, (sigma_u, _)) in enumerate(zip(*self._scales(arrays, rows), strict=True), 1):
            if sigma_u < tiny:
                yield Boundary(
                    "class_without_inefficiency",
                    Nature.CLOSED_END,
                    place,
                    f"{layout.labels[place]} is estimated at its boundary of 0: the fit finds no inefficiency in class "
                    f"{number}, and scores all its members 1. The other standard errors take that as known.",
                    no_wald(0),
                    instead="sample",
                    severity=WARNING,
                    about=(SPLIT, EFFICIENCY),
                )

    def _scales(self, arrays: Likelihood, rows: Rows) -> tuple[list[int], list[tuple[float, float]]]:
        """The place of each class's sigma_u, and its mean sigma_u and sigma_v over the rows."""
        layout = arrays.layout
        of_u, of_v = (places_by_class(layout, name)[:, 0].tolist() for name in ("sigma_u", "sigma_v"))
        means = [[float(np.mean(rows[layout.labels[place]])) for place in places] for places in (of_u, of_v)]
        return of_u, list(zip(*means, strict=True))

    def _collapsed(self, arrays: Likelihood, rows: Rows) -> Iterator[Boundary]:
        """Yield a boundary for each class that has too few rows, or no noise. The likelihood is unbounded there."""
        layout = arrays.layout
        places = own_places(layout)
        sizes = arrays.units.total(np.nan_to_num(arrays.law.class_probabilities(rows)))
        least_noise = _LEAST_NOISE * np.std(rows["residual"])
        for number, place in enumerate(places_by_class(layout, "sigma_v")[:, 0].tolist()):
            if sizes[number] < _ROWS_PER_PARAMETER * places.shape[1]:
                symptom = f"only about {sizes[number]:.0f} rows"
            elif np.quantile(rows[layout.labels[place]], _QUIET_SHARE) < least_noise:
                symptom = "next to no noise"
            else:
                continue
            yield Boundary(
                "class_collapsed",
                Nature.ERROR_VANISHES,
                place,
                f"Class {number + 1} has {symptom}, so a few rows set its frontier.",
                "its class has collapsed",
                Message("Use ", Option("classes", len(places) - 1), "."),
                instead="sample",
                lost=np.isin(np.arange(layout.size), places[number]),
                mark_of_others="its class has collapsed",
                explains_flatness=True,
            )
