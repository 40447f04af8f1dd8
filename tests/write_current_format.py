"""Write the test fits of a new format of saved fits, once, when that format is released.

Each fit is taken from the earliest format that has it, opened, and saved again. A fit of `saved_fits.py` that no format
has yet is made now, and its answers are recorded beside it. A file that exists is left alone.

Run this under both stacks: under PyMC 6 it writes the posteriors and under PyMC 5 the estimates, so that each stack's
tests open files of the other's.
"""

import json
import warnings
from importlib.metadata import version

import saved_fits
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.inference import idata
from bayes_sfa.io.records import FORMAT


def write(name, make=None):
    target = TESTS / f"format_{FORMAT}" / f"{name}.nc"
    if target.exists():
        print(f"{target} exists already.")
        return
    target.parent.mkdir(exist_ok=True)
    earlier = sorted(TESTS.glob(f"format_?/{name}.nc"))
    if earlier:
        sfa.load(earlier[0]).save(target)
        return
    fit = make()
    fit.save(target)
    target.with_suffix(".json").write_text(json.dumps(saved_fits.answers(name, fit)) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sfa.FitWarning)  # to keep the files small, the runs are short
    idata.MOST_STORED_CELLS = 0  # and a new fit stores no pointwise log-likelihood, like a fit of a large sample
    is_pymc_5 = version("pymc").startswith("5.")
    write("estimate" if is_pymc_5 else "posterior")
    for name, make in (saved_fits.ESTIMATES if is_pymc_5 else saved_fits.POSTERIORS).items():
        write(name, make)
