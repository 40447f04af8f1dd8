"""The section "Versions and seed": how the fit was made, and what wrote the report."""

import platform
from datetime import date
from importlib.metadata import version

from bayes_sfa.design.recipe import Design
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.model import extensions
from bayes_sfa.report.render.blocks import Content
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import facts
from bayes_sfa.text import joined
from bayes_sfa.version import __version__

_LIBRARIES = ("numba", "numpy", "scipy", "formulaic")
_CITATION = (
    "Centorrino, Pérez-Urdiales, Bravo-Ureta and Wall (2024), Journal of Applied Econometrics 39(3), 365–382, "
    "doi:10.1002/jae.3020"
)


def page(page: Page) -> Content:
    """What a reader would need to repeat the fit."""
    fit = page.fit
    entries = _of_posterior(fit) if isinstance(fit, Sampled) else _of_estimate(fit)
    today = date.today().isoformat()
    entries["Report written"] = f"{today}, by bayes-sfa {__version__} on Python {platform.python_version()}"
    entries["Model"] = _source_of_model(page.design)
    return Content([facts("record", "How these results were made", entries)])


def _source_of_model(design: Design) -> str:
    topics = extensions.topics_of(design.specification)
    return f"An extension, to {joined(topics)}, of {_CITATION}" if topics else _CITATION


def _of_estimate(fit: Point) -> dict[str, object]:
    return {
        "Starting points": fit.starts or "the default set",
        "Seed": "none: the search gives the same result every time",
        "Libraries at writing": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
    }


def _of_posterior(fit: Sampled) -> dict[str, object]:
    settings = fit.settings
    chains, draws = fit.theta.shape[:2]
    engine = settings.get("engine", "compiled")
    if fit.is_resampled:
        proposals = settings["importance"]["proposals"]
        sampler = f"Pareto-smoothed importance sampling, {draws:,} draws resampled from {proposals:,} proposals"
    elif engine:
        target = settings.get("target_accept_used", settings["target_accept"])
        tune = settings.get("tune_used", settings["tune"])
        sampler = (
            f"NUTS on the {engine} engine, {chains} chains of {draws:,} draws after {tune:,} tuning steps, "
            f"with a target acceptance of {target:g}"
        )
    else:
        sampler = f"{chains} chains of {draws:,} draws, made outside this package"
    versions = ", ".join(f"{name} {number}" for name, number in settings["versions"].items())
    return {"Sampler": sampler, "Seed": settings["random_seed"], "Fitted with": versions}
