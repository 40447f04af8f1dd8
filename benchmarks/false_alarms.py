"""How often each finding is raised, on real data and on simulated samples that break no assumption.

    python benchmarks/false_alarms.py [FOLDER] [--samples 20] [--posterior | --no-fit]

FOLDER holds the real data sets as CSV files, under the names in `REAL`; they are licensed, and the project does not
carry them. On real data a finding may be true, so each is listed with its models. On the simulated samples every
warning is a false alarm, though a small sample can truly have a degenerate estimate.
"""

import argparse
import warnings
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from worlds import FORMULAS, STRUCTURED, simulate, simulate_structured

import bayes_sfa as sfa
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.model.description import model_of

_RICE = "log(size) + log(seed) + log(urea) + log(totlabor)"
_ZAMBIA = "ln_Labour + ln_Fertilizer_ha + ln_Farm_size + ln_Other_costs"
_MAIZE = "log(area_acres) + log(seed_kg) + cooking_demo + C(district)"
_CHICKPEA = "log(cpland) + log(cpseed) + log(cplabour)"
_DAIRY = "X1 + X2 + X3 + X4"

#: Each model's file, the rows that it uses, and the arguments of `Frontier`.
REAL = {
    "rice": ("ricefarms", None, {"formula": f"log(goutput) ~ {_RICE}"}),
    "rice, BIMAS": (
        "ricefarms",
        None,
        {
            "formula": f"log(goutput) ~ {_RICE} + bimas_any",
            "inefficiency": "bimas_any + log(size)",
            "treatment": f"bimas_any ~ {_RICE} + region",
        },
    ),
    "Zambia": (
        "zambia_ca",
        None,
        {
            "formula": f"ln_Output ~ {_ZAMBIA} + CA",
            "inefficiency": "CA + Education",
            "treatment": f"CA ~ {_ZAMBIA} + Education + Perception + Distance_to_market + Number_of_extension_contacts",
        },
    ),
    "Uganda": (
        "uganda_maize_panel",
        "endline == 1 and output_kg > 0 and area_acres > 0 and seed_kg > 0 and bazooka == bazooka",
        {
            "formula": f"log(output_kg) ~ {_MAIZE} + bazooka",
            "inefficiency": "bazooka",
            "treatment": f"bazooka ~ {_MAIZE} + trial_pack",
        },
    ),
    "Ethiopia": (
        "ethiopia_chickpea_panel",
        "cpprodctn > 0 and cpland > 0 and cpseed > 0 and cplabour > 0",
        {"formula": f"log(cpprodctn) ~ {_CHICKPEA} + icp", "treatment": f"icp ~ {_CHICKPEA}", "endogeneity": "none"},
    ),
    "Philippines": (
        "ricephil",
        None,
        {"formula": "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", "inefficiency": "EDYRS + BANRAT"},
    ),
    "FRONTIER 4.1": ("front41", None, {"formula": "log(output) ~ log(capital) + log(labour)"}),
    "dairy": ("dairyspain", None, {"formula": f"YIT ~ {_DAIRY} + C(YEAR)"}),
    "dairy, translog": (
        "dairyspain",
        None,
        {"formula": f"log(MILK) ~ {sfa.translog('COWS', 'LAND', 'LABOR', 'FEED')}"},
    ),
    "utilities": (
        "utility",
        None,
        {"formula": "log(tc / wf) ~ log(y) + log(wl / wf) + log(wk / wf)", "inefficiency": "regu", "kind": "cost"},
    ),
    "electricity": (
        "electricity",
        None,
        {"formula": "ln_cost_f ~ ln_output + I(ln_output**2) + ln_l_f + ln_c_f", "kind": "cost"},
    ),
    "banks": ("banks00_07", None, {"formula": "log(TC) ~ log(Y1) + log(Y2) + log(W1) + log(W2)", "kind": "cost"}),
    "Finland": (
        "finnish_electricity",
        None,
        {"formula": "log(TOTEX) ~ log(Energy) + log(Length) + log(Customers) + PerUndGr", "kind": "cost"},
    ),
    "railways": ("swissrailways", None, {"formula": "LNCT ~ LNQ2 + LNQ3 + LNNET + LNPL + LNPK", "kind": "cost"}),
}
#: The same farms and firms again, with the columns that say which rows belong together.
_STRUCTURES = {
    "rice, BIMAS": [{"groups": "id"}, {"groups": "region"}],
    "Uganda": [{"groups": "village"}],
    "Ethiopia": [{"groups": "household", "period": "Year"}],
    "Philippines": [{"groups": "FMERCODE"}, {"panel": "FMERCODE", "period": "YEARDUM"}],
    "dairy": [{"groups": "FARM"}, {"panel": "FARM", "period": "YEAR"}],
    "utilities": [{"groups": "firm"}, {"panel": "firm", "period": "year"}],
    "banks": [{"groups": "id"}, {"panel": "id", "period": "year"}],
    "railways": [{"groups": "ID"}, {"panel": "ID", "period": "YEAR"}],
}
STRUCTURED_REAL = {
    f"{name} by {' and '.join(added.values())}": (*REAL[name][:2], REAL[name][2] | added)
    for name, structures in _STRUCTURES.items()
    for added in structures
}


def survey(rows, seed, *, kind="production", pull=1.0, base=0.0, offer=False):
    """Simulated farms. `pull` is the instrument's strength; with `offer`, next to nobody joins without one."""
    rng = np.random.default_rng(seed)
    land, labor, distance, eta, noise, slack = rng.standard_normal((6, rows))
    school, labor = rng.integers(0, 13, rows), 0.6 * land + 0.8 * labor
    instrument = (distance > 0).astype(int) if offer else distance
    index = base + 0.3 * land + 0.05 * (school - 6) + (3 * instrument - 2.2 if offer else pull * instrument)
    d = (index + eta > 0).astype(int)
    u = 0.5 * np.abs(0.3 * eta + 0.954 * slack) * np.exp(-0.3 * d - 0.03 * (school - 6))
    y = 1 + 0.3 * land + 0.15 * labor + 0.2 * d + 0.2 * (0.4 * eta + 0.917 * noise) + (u if kind == "cost" else -u)
    columns = {"y": np.exp(y), "land": np.exp(land / 2), "labor": np.exp(labor / 2), "school": school, "w": instrument}
    data = pd.DataFrame({**columns, "d": d, "simulated": True}, pd.Index(np.arange(rows) + 101, name="farm"))
    formulas = {"inefficiency": "d + school", "treatment": "d ~ log(land) + school + w"}
    return sfa.Frontier("log(y) ~ log(land) + log(labor) + d", data, **formulas, kind=kind)


def paper(rows, seed, rho_u):
    data = sfa.simulate_paper(rows, rho_u, random_seed=seed)
    return sfa.Frontier("y ~ x1 + x2 + x1:d + x2:d", data, inefficiency="z1", treatment="d ~ x1 + x2 + z1 + w1 + w2")


def structured(world, seed, rows=1000):
    """A world of worlds.py under the model that is made for it, with columns that mean nothing."""
    data, _ = simulate_structured(world, rows, seed)
    return sfa.Frontier(data=with_idle_columns(data, seed), **STRUCTURED[world])


def with_idle_columns(data, seed):
    """Labels of every size that are drawn by lot, and recodings of the outcome."""
    rng, data = np.random.default_rng([seed, 1]), data.drop(columns="true_efficiency", errors="ignore")
    labels = {f"label_{size}": rng.integers(size, size=len(data)) for size in (10, 20, 50, 100, 300, 500)}
    return data.assign(**labels, decile=pd.qcut(data["y"], 10, labels=False), rounded=(10 * data["y"]).round())


def offered_by_village(seed, rows=1000):
    """The offer is made to whole villages, which share nothing else."""
    rng, village = np.random.default_rng(seed), np.arange(rows) % 40
    x, eta, noise, slack = rng.standard_normal((4, rows))
    offer = rng.standard_normal(40)[village]
    d = (0.3 * x + offer + eta > 0).astype(int)
    y = x + 0.2 * d + 0.3 * (0.8 * eta + 0.6 * noise) - 0.5 * np.abs(slack)
    data = pd.DataFrame({"y": y, "x": x, "d": d, "offer": offer, "village": village, "simulated": True})
    return sfa.Frontier("y ~ x + d", data, treatment="d ~ x + offer")


def three_instruments(seed, rows=1000):
    """Three sound instruments: a distance, an offer, and a price that is the same throughout a village."""
    rng, village = np.random.default_rng(seed), np.arange(rows) % 50
    x, distance, eta, noise, slack = rng.standard_normal((5, rows))
    offer, price = rng.integers(2, size=rows), rng.standard_normal(50)[village]
    d = (0.3 * x - 0.5 * distance + offer - 0.5 * price - 0.5 + eta > 0).astype(int)
    y = x + 0.2 * d + 0.3 * (0.5 * eta + 0.866 * noise) - 0.5 * np.abs(slack)
    columns = {"y": y, "x": x, "d": d, "distance": distance, "offer": offer, "price": price, "village": village}
    return sfa.Frontier(
        "y ~ x + d", pd.DataFrame(columns).assign(simulated=True), treatment="d ~ x + distance + offer + price"
    )


def three_rounds(seed, farms=300):
    """Two rounds before the programme and one after, with parallel trends and no instrument."""
    rng, (farm, year) = np.random.default_rng(seed), np.divmod(np.arange(3 * farms), 3)
    (z, eta, level, slack), (x, luck) = rng.standard_normal((4, farms))[:, farm], rng.standard_normal((2, 3 * farms))
    d = ((0.3 * z + eta > 0) & (year == 2)).astype(int)
    y = x + 0.1 * year + 0.2 * d + 0.2 * (0.4 * eta + 0.917 * level + luck) - 0.6 * np.abs(slack)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "d": d, "farm": farm, "year": year, "simulated": True})
    return sfa.Frontier("y ~ x + z + C(year) + d", data, treatment="d ~ z", panel="farm", period="year")


SIMULATED = {
    "survey 300": lambda seed: survey(300, seed),
    "survey 1000": lambda seed: survey(1000, seed),
    "cost 500": lambda seed: survey(500, seed, kind="cost"),
    "strong instrument": lambda seed: survey(500, seed, pull=4.0),
    "rare treatment": lambda seed: survey(1000, seed, base=-2.0),
    "offer": lambda seed: survey(800, seed, offer=True),
    "paper 250": lambda seed: paper(250, seed, 0.0),
    "paper 1000": lambda seed: paper(1000, seed, 0.5),
    "idle columns": lambda seed: sfa.Frontier(
        data=with_idle_columns(simulate("paper", 1000, seed)[0], seed), **FORMULAS
    ),
    "village offer": offered_by_village,
    "three instruments": three_instruments,
    "three rounds": three_rounds,
    **{world: partial(structured, world) for world in STRUCTURED},
}


def kinds_found(build, method):
    """The kinds of finding on one model, each with its severity. A refusal counts as one."""
    try:
        model = build()
        if method == "no fit":
            findings = of_design(model_of(model).design)
        elif method == "posterior" or "sigma_group" in model.labels:
            fit = model.sample(500, random_seed=1, progressbar=False)
            fit.prior_sensitivity(refit=False, progressbar=False)
            findings = fit.findings
        else:
            findings = model.fit_mle().findings
    except sfa.Error as error:
        return {("refused", str(error)[:44])}
    return {(finding.severity, finding.kind) for finding in findings}


def real_data(folder, method):
    models, real = defaultdict(list), REAL | STRUCTURED_REAL
    for name, (file, rows, arguments) in real.items():
        if not (path := folder / f"{file}.csv").exists():
            print(f"{name}: {path.name} is absent")
            continue
        data = pd.read_csv(path)
        data = data.query(rows) if rows else data
        found = kinds_found(lambda data=data, arguments=arguments: sfa.Frontier(data=data, **arguments), method)
        for kind in found or [("", "no finding")]:
            models[kind].append(name)
    print(f"Real data, {len(real)} models")
    for (severity, kind), names in sorted(models.items()):
        print(f"  {severity:8}{kind:45}{len(names):3}  {'; '.join(names)}")


def simulated_data(samples, method):
    counts = {design: Counter() for design in SIMULATED}
    for design, build in SIMULATED.items():
        for seed in range(samples):
            counts[design].update(kinds_found(lambda build=build, seed=seed: build(seed), method))
    table = pd.DataFrame({design: dict(found) for design, found in counts.items()}).fillna(0).astype(int).sort_index()
    print(f"\nSimulated data: samples with the finding, of {samples} for each design\n{table.to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="the real data sets")
    parser.add_argument("--samples", type=int, default=20, help="simulated samples of each design")
    parser.add_argument("--posterior", action="store_true", help="sample, and check the priors, in place of the MLE")
    parser.add_argument("--no-fit", action="store_true", help="count only the findings that need no fit")
    args = parser.parse_args()
    method = "no fit" if args.no_fit else "posterior" if args.posterior else "mle"
    warnings.simplefilter("ignore", sfa.DataWarning)
    warnings.simplefilter("ignore", sfa.FitWarning)
    if args.folder:
        real_data(args.folder, method)
    if args.samples:
        simulated_data(args.samples, method)
