"""From each released format of a saved fit to the next. Each step knows only the two formats, and never changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

Manifest = dict[str, Any]
Groups = dict[str, xr.Dataset]


def _by_label(manifest: Manifest, groups: Groups) -> None:
    """Format 1 stored parameters by position, in a vector that ended with sigma_u, sigma_v, rho_u and rho_v."""
    labels, priors, stated = list(manifest["labels"]), manifest["priors"], manifest["specification"]
    held = {"both": (), "noise": ("rho_u",), "inefficiency": ("rho_v",), "none": ("rho_u", "rho_v")}
    fixed = held[stated["endogeneity"] if stated["treatment"] else "none"]
    manifest["labels"] = [label for label in labels if label not in fixed]
    joint = [label for label, within in zip(labels, priors["in_joint"], strict=True) if within]
    anchors = (dict(zip(labels, row, strict=True)) for row in priors["anchors"])
    manifest["priors"] = {
        "own": {label: prior for label, prior in zip(labels, priors["own"], strict=True) if prior},
        "rho_u_zero": priors["rho_u_zero"],
        "joint": {"labels": joint, "mean": priors["mean"], "factor": priors["factor"]},
        "anchors": dict(zip(("sigma_u", "sigma_v"), anchors, strict=True)),
    }
    if estimate := manifest.get("estimate"):
        roles = estimate.pop("roles")
        estimate["optima"] = [
            {
                "role": role,
                "params": dict(zip(labels, theta, strict=True)),
                "loglik": loglik,
                "objective": objective,
                "converged": converged,
            }
            for role, (*theta, loglik, objective, converged) in zip(
                roles, np.reshape(estimate["optima"], (len(roles), -1)), strict=True
            )
        ]
    if "maxdepth_reached" in (statistics := groups.get("sample_stats", xr.Dataset())):
        statistics["reached_max_treedepth"] = statistics["maxdepth_reached"]


#: The first turns format 1 into format 2, in place, and so on.
MIGRATIONS: list[Callable[[Manifest, Groups], None]] = [_by_label]
