"""Write the test fits of a new format of saved fits, once, when that format is released.

They are the fits of format 1, opened and saved again. Run this under both stacks: under PyMC 6 it writes the posterior
and under PyMC 5 the estimate, so that each stack's tests open a file of the other's. A file that exists is left alone.
"""

from importlib.metadata import version
from pathlib import Path

import bayes_sfa as sfa
from bayes_sfa.io.records import FORMAT

if __name__ == "__main__":
    tests = Path(__file__).parent
    name = "estimate.nc" if version("pymc").startswith("5.") else "posterior.nc"
    target = tests / f"format_{FORMAT}" / name
    if target.exists():
        raise SystemExit(f"{target} exists already.")
    target.parent.mkdir(exist_ok=True)
    sfa.load(tests / "format_1" / name).save(target)
