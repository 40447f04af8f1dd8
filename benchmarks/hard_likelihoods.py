"""A bank of hard likelihoods: a few hundred real rows, and many determinants of inefficiency crossed with a dummy.

The data are licensed, and the project does not carry them. A model's number fixes everything else about it.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

_ROWS = (250, 400, 600)  # a larger data set gives a random sample of one of these sizes


@dataclass(frozen=True)
class Source:
    """A data set, and what its models are drawn from. Without `instruments`, the `dummy` is taken as exogenous."""

    file: str
    outcome: str
    inputs: str
    dummy: str
    determinants: str
    instruments: str | None = None
    rows: str | None = None
    kind: str = "production"


SOURCES = (
    Source(
        "elsalvador",
        "loutput",
        "lland + llabour + lfertilizer + lpesticide + lseeds",
        "Participation",
        "lland, fullten, ageold60, maxeduc, nooutinc, footaccess, caraccess, log(riskmax), llabour",
        "I(diste1 > 3.5) + valorjornal + fam_electricidad + fam_letrinas + dum02 + dum03 + dum04",
    ),
    Source(
        "ricefarms",
        "ln_goutput",
        "ln_size + ln_seed + ln_urea + ln_totlabor",
        "bimas_any",
        "ln_size, hyv, owner, pest_any, log(wage), log(famlabor), log(price), ln_purea",
        "region",
    ),
    Source(
        "zambia_ca",
        "ln_Output",
        "ln_Labour + ln_Fertilizer_ha + ln_Farm_size + ln_Other_costs",
        "CA",
        "Education, Age, Access_to_credit, Association, Machinery, Soil_quality, ln_Farm_size, Erosion_awareness",
        "Perception + Distance_to_market + Number_of_extension_contacts",
    ),
    Source(
        "uganda_maize_panel",
        "log(output_kg)",
        "log(area_acres) + log(seed_kg)",
        "bazooka",
        "hh_size, dap, urea, manure, pesticide, cooking_demo, log(area_acres)",
        "trial_pack",
        rows="endline == 1 and output_kg > 0 and area_acres > 0 and seed_kg > 0",
    ),
    Source(
        "ethiopia_chickpea_panel",
        "log(cpprodctn)",
        "log(cpland) + log(cpseed) + log(cplabour)",
        "icp",
        "mainrf, shock, landowned, Head_gender, offincsource, Year, log(cpland)",
        "C(District)",
        rows="cpprodctn > 0 and cpland > 0 and cpseed > 0 and cplabour > 0",
    ),
    Source(
        "ricephil",
        "ln_PROD",
        "ln_AREA + ln_LABOR + ln_NPK",
        "I(YEARDUM > 4)",
        "AGE, EDYRS, HHSIZE, NADULT, BANRAT, ln_AREA, ln_NPKP",
    ),
    Source(
        "swissrailways",
        "LNCT",
        "LNQ2 + LNQ3 + LNNET + LNPL + LNPK",
        "NARROW_T",
        "RACK, TUNNEL, T, LNSTOP, LNNET, LNQ3, LNPE",
        kind="cost",
    ),
    Source(
        "utility",
        "ln_tc_wf",
        "ln_y + ln_wl_wf + ln_wk_wf",
        "regu",
        "year, ln_y, log(k), log(labor), log(wf), log(wl)",
        kind="cost",
    ),
    Source(
        "dairyspain",
        "YIT",
        "X1 + X2 + X3 + X4",
        "I(YEAR > 95)",
        "AGEF, X1, X2, X3, X4, I(LABOR > 1.5)",
    ),
    Source(
        "nigeria_rice_three_arms",
        "log(yield_t_ha)",
        "log(area_ha) + log1p(npk_kg_ha) + log1p(urea_kg_ha)",
        "I(arm != 'control')",
        "log(area_ha), log1p(npk_kg_ha), log1p(urea_kg_ha), log(yield_2015), I(district > 2), I(district == 1)",
        rows="year == 2016 and yield_t_ha > 0 and area_ha > 0",
    ),
)


def arguments(folder, number):
    """The arguments of `Frontier` for one model of the bank."""
    source, rng = SOURCES[number % len(SOURCES)], np.random.default_rng(number)
    data = pd.read_csv(Path(folder) / f"{source.file}.csv")
    data = (data.query(source.rows) if source.rows else data).dropna()
    data = data.sample(min(len(data), rng.choice(_ROWS)), random_state=rng).sort_index()
    candidates = source.determinants.split(", ")
    count = rng.integers(len(candidates) - 3, len(candidates) + 1)
    determinants = " + ".join(rng.choice(candidates, count, replace=False))
    crossed = rng.choice(["*", "+"])
    model = {
        "formula": f"{source.outcome} ~ ({source.inputs}) {crossed} {source.dummy}",
        "inefficiency": f"({determinants}) * {source.dummy}",
        "kind": source.kind,
        "data": data,
    }
    if source.instruments:
        model["treatment"] = f"{source.dummy} ~ {source.inputs} + {determinants} + {source.instruments}"
        model["endogeneity"] = str(rng.choice(["none", "noise", "noise", "both", "both"]))
    return model


def in_other_units(stated, seed):
    """The same model with its rows shuffled, and with other units for each determinant that is not a dummy.

    A column that holds logs is shifted, and any other is multiplied.
    """
    rng = np.random.default_rng([seed, 2])
    data = stated["data"].sample(frac=1, random_state=rng)
    for name in dict.fromkeys(re.findall(r"\w+", stated["inefficiency"])):
        compared = re.search(rf"I\({name} |log1p\({name}\)", " ".join([stated["formula"], stated["inefficiency"]]))
        if name in data and data[name].nunique() > 2 and not compared:
            factor = 10 ** rng.uniform(-2, 2)
            holds_logs = re.match(r"ln_|LN|X\d|lland|llabour", name)
            data[name] = data[name] + np.log(factor) if holds_logs else data[name] * factor
    return stated | {"data": data}
