"""ArviZ and nutpie on either stack (PyMC 5 or 6): where they differ, and how to import them quickly."""

import inspect
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

import xarray as xr

_MOST_LOW_RANK_DIMENSIONS = 150  # half the draws of a retry's default warm-up


@contextmanager
def quiet_import() -> Iterator[None]:
    """Import ArviZ 0 without its notice about ArviZ 1, which asks nothing of our users."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        # Its import writes the date to a file, and fails if another process does so at once. The next import works.
        with suppress(OSError):
            import arviz  # noqa: F401
        yield


@contextmanager
def arviz_deferred() -> Iterator[None]:
    """Give the modules that are imported here a proxy for ArviZ, which imports the real one when they first use it.

    nutpie imports ArviZ, and ArviZ all its plots, although sampling needs neither. Nothing else sees the proxy.
    """

    def remove_proxy() -> None:
        if sys.modules.get("arviz") is proxy:
            del sys.modules["arviz"]

    def from_real_module(name: str) -> Any:
        remove_proxy()
        with quiet_import():
            return getattr(import_module("arviz"), name)

    proxy: Any = ModuleType("arviz")
    proxy.__getattr__ = from_real_module
    proxy.InferenceData = object  # some of nutpie's annotations name that class
    sys.modules.setdefault("arviz", proxy)
    try:
        yield
    finally:
        remove_proxy()
        del proxy.InferenceData


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """Put the groups in the installed ArviZ's own container."""
    with quiet_import():
        import arviz
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Undo `make_idata`."""
    if isinstance(idata, xr.DataTree):
        return {str(name): child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def mass_matrix_option(sample: Any, dimension: int) -> dict[str, Any]:
    """The argument that asks `nutpie.sample` for a low-rank mass matrix, or none, which leaves it diagonal.

    A low-rank matrix from fewer warm-up draws than dimensions is slow to fit, and can be so wrong that a chain diverges
    at any step size.
    """
    if dimension > _MOST_LOW_RANK_DIMENSIONS:
        return {}
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def array_stats() -> Any:
    """ArviZ's statistics on plain arrays."""
    from arviz_stats.base import array_stats

    return array_stats
