"""A model as the plain values of a saved fit, with every parameter under its label. docs/formats.md describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bayes_sfa.design.specification import Specification
from bayes_sfa.findings import Finding
from bayes_sfa.model.arrays import Arrays, arrays_of
from bayes_sfa.model.default_priors import JointNormal
from bayes_sfa.model.description import Model, design_for
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.model.priors.keys import check_stated

_OPENING = 36  # characters, which hold what a warning is about


def record_of(model: Model) -> dict[str, Any]:
    """The priors are stored as resolved too, so that a saved fit keeps them even if the defaults change."""
    design, priors, layout = model.design, model.priors, model.layout
    labels = np.array(layout.labels)
    anchors = zip(layout.scalars, priors.anchors, strict=True)
    return {
        "specification": asdict(design.specification),
        "data": design.data,
        "labels": tuple(layout.index[layout.free]),
        "rows": len(design.kept),
        "warnings": [_texts(design.data_findings), _texts(design.instrument_findings)],
        "stated_priors": _written(priors.stated),
        "priors": {
            "own": _written({label: prior for label, prior in zip(layout.labels, priors.own, strict=True) if prior}),
            "rho_u_zero": priors.rho_u_zero,
            "joint": {"labels": labels[priors.in_joint], "mean": priors.joint.mean, "factor": priors.joint.factor},
            "anchors": {name: dict(zip(labels[row != 0], row[row != 0], strict=True)) for name, row in anchors},
        },
    }


def model_from(record: Mapping[str, Any]) -> Model:
    """Undo `record_of`. Raises ValueError or LookupError if the record does not hold together."""
    specification = Specification(**record["specification"])
    try:
        design = design_for(specification, record["data"])
    except Exception:  # no check may keep a saved fit from opening
        design = design_for(specification, record["data"], check=False)
    about_data, about_instruments = map(
        _renewed, record["warnings"], (_texts(design.data_findings), _texts(design.instrument_findings))
    )
    design = replace(
        design,
        data_findings=tuple(map(Finding, about_data)),
        instrument_findings=tuple(map(Finding, about_instruments)),
    )
    arrays = arrays_of(design)
    layout = arrays.layout
    if sorted(layout.index[layout.free]) != sorted(record["labels"]) or len(design.kept) != record["rows"]:
        raise ValueError("its formulas and data do not give the parameters and rows that were fitted")
    return Model(design, arrays, _priors(arrays, record["stated_priors"], record["priors"]))


def _texts(findings: Sequence[Finding]) -> tuple[str, ...]:
    return tuple(finding.text for finding in findings)


def _renewed(stored: Sequence[Any], current: Sequence[str]) -> tuple[str, ...]:
    """The stored warnings, in today's words where one opens in the same way, and then those of later checks."""
    old = list(map(str, stored))
    new = [text for text in current if text not in old]
    renewed = [next((x for x in new if x[:_OPENING] == text[:_OPENING] and text not in current), text) for text in old]
    return tuple(dict.fromkeys([*renewed, *new]))


def _priors(arrays: Arrays, stated: Any, saved: Mapping[str, Any]) -> Priors:
    layout, own, labels = arrays.layout, _read(saved["own"]), list(saved["joint"]["labels"])
    mean = np.reshape(saved["joint"]["mean"], len(labels))
    joint = JointNormal(mean, np.reshape(saved["joint"]["factor"], (len(labels), len(labels))))
    if (order := np.argsort([layout.labels.index(label) for label in labels])).tolist() != list(range(len(labels))):
        joint = joint.marginal(order)
    anchors = [[saved["anchors"].get(name, {}).get(label, 0.0) for label in layout.labels] for name in layout.scalars]
    stated = check_stated(layout, _read(stated))
    if stated != "flat" and sorted([*own, *labels]) != sorted(layout.index[layout.free]):
        raise ValueError("the priors do not match the model's parameters")
    placed, in_joint = tuple(map(own.get, layout.labels)), layout.index.isin(labels)
    zero = float(saved["rho_u_zero"])
    return Priors(stated, zero, layout, arrays.law, placed, in_joint, joint, np.array(anchors, dtype=float))


def _written(priors: Any) -> Any:
    if not isinstance(priors, dict):
        return priors
    return {key: {"family": x.family, **x.params} if isinstance(x, Prior) else x for key, x in priors.items()}


def _read(priors: Any) -> Any:
    if not isinstance(priors, dict):
        return priors
    return {key: Prior(**value) if isinstance(value, dict) else value for key, value in priors.items()}
