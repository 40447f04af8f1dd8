"""A model as the plain values of a saved fit, and back. docs/formats.md describes them.

The arguments and the data are stored, and the model is rebuilt from them, which runs the current checks of the data.
Every parameter is stored under its label, so a release may change their order.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error
from bayes_sfa.findings import OTHER, Finding
from bayes_sfa.findings.record import findings_from, records_of
from bayes_sfa.model.arrays import Arrays, arrays_of
from bayes_sfa.model.default_priors import JointNormal
from bayes_sfa.model.description import Model, design_for
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.model.priors.keys import check_stated
from bayes_sfa.text import listing
from bayes_sfa.version import __version__


def record_of(model: Model) -> dict[str, Any]:
    """The model's part of a saved fit's manifest."""
    design, layout = model.design, model.layout
    return {
        "specification": design.specification.to_dict(),
        "data": design.data,
        "labels": tuple(layout.index[layout.free]),
        "rows": len(design.kept),
        "matched": None if design.before_matching is None else design.kept.tolist(),
        "model_findings": {
            "data": records_of(design.data_findings),
            "instruments": records_of(design.instrument_findings),
        },
        **priors_record_of(model),
    }


def priors_record_of(model: Model) -> dict[str, Any]:
    """The entries that hold its priors."""
    return {"stated_priors": _priors_as_dicts(model.priors.stated), "priors": _record_of_priors(model.priors)}


def with_priors_from(model: Model, record: Mapping[str, Any]) -> Model:
    """The model under the priors that `priors_record_of` stored."""
    return replace(model, priors=_priors_from(model.arrays, record["stated_priors"], record["priors"]))


def model_from(record: Mapping[str, Any]) -> Model:
    """Undo `record_of`. Raises ValueError or LookupError if the record is inconsistent."""
    specification = _specification_from(record["specification"])
    matched = None if record.get("matched") is None else np.array(record["matched"], dtype=np.intp)
    try:
        design = design_for(specification, record["data"], matched=matched)
    except Exception:  # a check that is newer than the file must not keep it from opening
        design = design_for(specification, record["data"], check=False, matched=matched)
    design = _with_stored_findings(design, record["model_findings"])
    arrays = arrays_of(design)
    layout = arrays.layout
    if sorted(layout.index[layout.free]) != sorted(record["labels"]) or len(design.kept) != record["rows"]:
        raise ValueError("its formulas and data do not give the parameters and rows that were fitted")
    return Model(design, arrays, _priors_from(arrays, record["stated_priors"], record["priors"]))


def _specification_from(arguments: Mapping[str, Any]) -> Specification:
    """Without an argument that it does not know, this release would silently rebuild another model. So it refuses."""
    unknown = [name for name in arguments if name not in ARGUMENTS]
    if unknown:
        raise Error(
            f"Its model has {'an argument' if len(unknown) == 1 else 'arguments'} that this release ({__version__}) "
            f"does not know: {listing(unknown)}. Install the release that saved it, or a newer one."
        )
    return Specification(**arguments)


def _with_stored_findings(design: Design, record: Mapping[str, Any]) -> Design:
    """Add to what the checks find now those stored findings that they do not find again."""
    about_data = findings_from(record["data"])
    about_instruments = findings_from(record["instruments"])
    kept = _not_renewed([*about_data, *about_instruments], [*design.data_findings, *design.instrument_findings])
    return replace(
        design,
        data_findings=(*(finding for finding in about_data if finding in kept), *design.data_findings),
        instrument_findings=(
            *(finding for finding in about_instruments if finding in kept),
            *design.instrument_findings,
        ),
    )


def _not_renewed(stored: Sequence[Finding], current: Sequence[Finding]) -> list[Finding]:
    """The stored findings that no current one replaces.

    A current finding replaces a stored one of its kind, whatever the words. If a kind has fewer current findings than
    stored ones, there is no telling which has gone, so all the stored ones stay. So does any whose kind is not known.
    """
    changed = [finding for finding in stored if finding not in current]
    stored_counts = Counter(finding.kind for finding in changed)
    current_counts = Counter(finding.kind for finding in current if finding not in stored)
    del current_counts[OTHER.name]
    return [finding for finding in changed if stored_counts[finding.kind] > current_counts[finding.kind]]


def _record_of_priors(priors: Priors) -> dict[str, Any]:
    """The priors with their defaults filled in, so that a saved fit keeps them even if the defaults change."""
    layout = priors.layout
    labels = np.array(layout.labels)
    own = {label: prior for label, prior in zip(layout.labels, priors.own, strict=True) if prior}
    anchors = {}
    for scalar, weights in zip(layout.scalars, priors.anchors, strict=True):
        anchors[scalar] = dict(zip(labels[weights != 0], weights[weights != 0], strict=True))
    return {
        "own": _priors_as_dicts(own),
        "rho_u_zero": priors.rho_u_zero,
        "joint": {"labels": labels[priors.in_joint], "mean": priors.joint.mean, "factor": priors.joint.factor},
        "anchors": anchors,
    }


def _priors_from(arrays: Arrays, stated_record: Any, record: Mapping[str, Any]) -> Priors:
    layout = arrays.layout
    stated = check_stated(layout, _priors_from_dicts(stated_record))
    own = _priors_from_dicts(record["own"])
    joint_labels = list(record["joint"]["labels"])
    if stated != "flat" and sorted([*own, *joint_labels]) != sorted(layout.index[layout.free]):
        raise ValueError("the priors do not match the model's parameters")

    size = len(joint_labels)
    joint = JointNormal(np.reshape(record["joint"]["mean"], size), np.reshape(record["joint"]["factor"], (size, size)))
    order = np.argsort([layout.labels.index(label) for label in joint_labels])
    if order.tolist() != list(range(size)):  # the release that saved it had its parameters in another order
        joint = joint.marginal(order)

    anchors = [[record["anchors"].get(name, {}).get(label, 0.0) for label in layout.labels] for name in layout.scalars]
    return Priors(
        stated,
        float(record["rho_u_zero"]),
        layout,
        arrays.law,
        tuple(own.get(label) for label in layout.labels),
        layout.index.isin(joint_labels),
        joint,
        np.array(anchors, dtype=float),
    )


def _priors_as_dicts(priors: Any) -> Any:
    """Write each `Prior` in a dict as its family and parameters. "flat", None and numbers stay as they are."""
    if not isinstance(priors, dict):
        return priors
    return {
        key: {"family": value.family, **value.params} if isinstance(value, Prior) else value
        for key, value in priors.items()
    }


def _priors_from_dicts(priors: Any) -> Any:
    if not isinstance(priors, dict):
        return priors
    return {key: Prior(**value) if isinstance(value, dict) else value for key, value in priors.items()}
