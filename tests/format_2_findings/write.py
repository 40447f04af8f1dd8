"""Write this folder's fits, which have many findings. All their data are simulated.

It must run on the release that wrote format 2 (commit e61fc24): ``PYTHONPATH=that/checkout python write.py``.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bayes_sfa as sfa

FOLDER = Path(__file__).parent


def simulated_farms(n, pull, seed):
    """Farms whose efficient ones are likelier to join. `pull` is the strength of the instrument."""
    rng = np.random.default_rng(seed)
    land, distance, eta, noise = rng.standard_normal((4, n))
    joined = (pull * distance + eta > 0).astype(int)
    inefficiency = rng.exponential(0.5, n) * np.exp(-0.5 * eta)
    y = 0.6 * land + 0.2 * joined + 0.15 * noise - inefficiency
    return pd.DataFrame({"y": y, "land": land, "distance": distance, "d": joined, "simulated": 1}).round(3)


def posterior():
    """With a dropped row, a tight prior, and the verdicts of the robustness check and of the priors' analysis."""
    data = simulated_farms(120, 1.0, seed=1)
    data.loc[3, "land"] = np.nan
    priors = {"beta[d]": sfa.Prior("Normal", mu=0.5, sigma=0.05)}
    model = sfa.Frontier("y ~ land + d", data, inefficiency="d", treatment="d ~ land + distance", priors=priors)
    fit = model.sample(60, tune=150, chains=2, random_seed=1, cores=1, progressbar=False)
    fit.prior_sensitivity(refit=False, progressbar=False)
    refits = fit.robustness(progressbar=False)
    from bayes_sfa.analysis.robustness import QUANTITIES

    kept = fit._account.challenged.refits
    ranges = {name: kept.union(*QUANTITIES[name])[["lower", "upper"]].tolist() for name in kept.quantities}
    (FOLDER / "ranges.json").write_text(json.dumps(ranges, indent=1) + "\n")
    print(refits.verdict)
    return fit


def estimate():
    """As the command line saves one: from an untidy file, with weak instruments and the wrong skew."""
    from bayes_sfa.model.description import around, model_of

    data = simulated_farms(80, 0.05, seed=2)
    data["y"] = -data["y"]
    data.loc[5, "land"] = np.nan
    data.loc[7, "y"] += 9
    with TemporaryDirectory() as folder:
        lines = data.to_csv(index=False).splitlines()
        lines.insert(1, "log kg,log ha,km,yes/no,yes/no")
        Path(folder, "farms.csv").write_text("\n".join(lines) + "\n")
        data = sfa.read_table(Path(folder, "farms.csv"))
    of_reading = list(data.attrs["notes"])
    data.attrs["notes"].append("The author's note.")
    model = model_of(sfa.Frontier("y ~ land + d", data, treatment="d ~ land + distance"))
    design = replace(model.design, data_warnings=(*of_reading, *model.design.data_warnings))
    return around(replace(model, design=design), sfa.Frontier).fit_mle(starts=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for make in (estimate, posterior):
        make().save(FOLDER / f"{make.__name__}.nc")
