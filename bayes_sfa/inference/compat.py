"""The differences between the two stacks: ArviZ 0 with PyMC 5, and ArviZ 1 with PyMC 6."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import xarray as xr


@contextmanager
def quiet_import() -> Iterator[None]:
    """Import ArviZ 0 without its notice about ArviZ 1, which asks nothing of our users."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        # It notes the day in a file, and fails if another process does so at the same moment. The next import works.
        with suppress(OSError):
            import arviz  # noqa: F401
        yield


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


def low_rank_option(sample: Any) -> dict[str, Any]:
    """The argument that asks `nutpie.sample` for a low-rank mass matrix."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def array_stats() -> Any:
    """ArviZ's statistics on plain arrays."""
    with quiet_import():
        from arviz_stats.base import array_stats

    return array_stats
