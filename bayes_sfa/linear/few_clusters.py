"""The finding that standard errors rest on too few clusters for any small-sample correction to be trusted.

What counts is the effective number of clusters, in each arm: Kish's (Σ W)² / Σ W², where W is a cluster's total weight
in that arm. One giant cluster, or one giant weight, brings it close to 1 however many others there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.codes import effective_count
from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import EVERY_NUMBER, OUTPUT, SELECTION, SPLIT, Finding
from bayes_sfa.findings.kinds.of_estimate import FEW_CLUSTERS
from bayes_sfa.linear.small_sample import Reference
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.numerics.types import Codes, Mask

#: Satterthwaite's approximation is not trusted under this many degrees of freedom (Tipton 2015).
_FEWEST_DEGREES = 4
#: An arm needs about five effective clusters to have that many degrees of freedom.
_FEWEST_EFFECTIVE = 4.5
#: With fewer effective clusters than this, one cluster is nearly the whole arm.
_NEARLY_ONE = 1.5
#: If a standard error must be multiplied by more than this, the fit has absorbed most of what it should measure.
_LARGEST_SCALE = 2.0
#: A posterior rests on the model, and so does well with few units, unless the weights leave under this share of them.
_UNEVEN = 0.75

_OF_EFFECTS = (OUTPUT, SPLIT, SELECTION)
_TRIM = Message("Trim the largest weights, or compare with a fit that has none.")


class _Arm(NamedTuple):
    """The "treated" or "untreated" rows, or with no name all of them, and their clusters."""

    name: str | None
    size: int
    effective: float
    noun: str

    @property
    def fact(self) -> str:
        subject = "The sample" if self.name is None else f"The {self.name} arm"
        if self.effective > self.size - 0.05:
            noun = self.noun if self.size == 1 else f"{self.noun}s"
            return f"{subject} has only {self.size} {noun}."
        return f"{subject} has {self.size:,} {self.noun}s, so unequal that they are worth only {self.effective:.1f}."

    def finding(self, is_serious: bool, consequence: str, remedy: Message) -> Finding:
        make = FEW_CLUSTERS.serious if is_serious else FEW_CLUSTERS.warning
        finding = make(f"{self.fact} {consequence}", remedy, count=self.size, effective=self.effective, arm=self.name)
        return finding.bearing_on(*(EVERY_NUMBER if self.name is None else _OF_EFFECTS))


def few_clusters(design: Design, clusters: Codes | None, effect: Reference | None = None) -> Iterator[Finding]:
    """At most one finding on a sandwich by each row's `clusters`, or by units.

    `effect` is the reference of the treatment's coefficients. It shows what the arms' counts do not, such as an
    instrument that varies in two villages alone.
    """
    arm = _thinnest_arm(design, clusters)
    if arm is not None:
        consequence = (
            "Robust standard errors cannot measure the chance variation of what is in effect one observation."
            if arm.effective < _NEARLY_ONE
            else "Robust standard errors are then too small. Intervals and p-values are widened, but remain rough."
        )
        yield arm.finding(arm.effective < _NEARLY_ONE, consequence, _remedy(design, clusters))
    elif effect is not None and (is_absorbed(effect).any() or np.any(np.less(effect.degrees, _FEWEST_DEGREES))):
        fact = (
            f"The treatment's effect rests on a few {_noun(design, clusters)}s, so its robust standard error is too "
            "small. Intervals and p-values are widened, but remain rough."
        )
        degrees = float(np.min(np.nan_to_num(effect.degrees)))
        yield FEW_CLUSTERS.warning(fact, _remedy(design, clusters), degrees=degrees).bearing_on(*_OF_EFFECTS)


def few_weighted_units(design: Design) -> Iterator[Finding]:
    """The same for a weighted posterior, whose spread is stretched to the sandwich's."""
    if design.specification.weights is None:
        return
    arm = _thinnest_arm(design, None, _UNEVEN)
    if arm is not None:
        remedy = _TRIM
        if design.labels.groups is None:
            remedy = Message(_TRIM, " The intervals of ", Call("fit_mle"), " are widened for this.")
        yield arm.finding(arm.effective < _NEARLY_ONE, "The posterior's intervals may then be too narrow.", remedy)


def is_absorbed(reference: Reference) -> Mask:
    """Which quantities rest on about one cluster, as does the coefficient of a cluster's own dummy."""
    return ~(np.asarray(reference.scale) <= _LARGEST_SCALE)


def _thinnest_arm(design: Design, clusters: Codes | None, share: float = np.inf) -> _Arm | None:
    """The whole sample if it has too few effective clusters, or else the arm that has the fewest, or else None.

    The effective number must also be under `share` of the actual number.
    """
    matrices, units = design.matrices, design.matrices.units
    codes = units.codes if clusters is None else clusters[: len(units.weights)]

    def thin(name: str | None, rows: Mask | bool) -> list[_Arm]:
        """The arm that these rows make, or nothing if it has enough clusters."""
        totals = np.bincount(codes, units.weights * rows)
        count = int(np.count_nonzero(totals))
        if not count:
            return []
        effective = effective_count(totals)
        if effective >= min(_FEWEST_EFFECTIVE, share * count):
            return []
        return [_Arm(name, count, effective, _noun(design, clusters))]

    arms = thin(None, True)
    if design.compares_arms:
        of_arms = thin("treated", matrices.treated == 1) + thin("untreated", matrices.treated == 0)
        if not arms or (arms[0].effective >= _NEARLY_ONE and any(arm.effective < _NEARLY_ONE for arm in of_arms)):
            arms = of_arms
    return min(arms, key=lambda arm: arm.effective, default=None)


def _noun(design: Design, clusters: Codes | None) -> str:
    return design.unit_name if clusters is None else "cluster"


def _remedy(design: Design, clusters: Codes | None) -> Message:
    units = design.matrices.units
    weighted = design.specification.weights is not None
    if clusters is None or len(np.unique(clusters[: len(units.weights)])) == len(units):
        return _TRIM if weighted else Message("Report it as a study of those few cases.")
    remedy = Message(
        "A posterior with the clusters as ",
        Option("groups"),
        ", from ",
        Call("sample"),
        ", learns their spread from all of them, and holds if they vary alike.",
    )
    return Message(remedy, " If a few weights dominate, trim them.") if weighted else remedy
