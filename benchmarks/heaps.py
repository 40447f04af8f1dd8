"""How often the outcome is said to be heaped: on rounded data, on capped data, and on real data.

    python benchmarks/heaps.py [FOLDER] [--samples 100]

FOLDER holds the real data sets, as for false_alarms.py.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from false_alarms import REAL, STRUCTURED_REAL

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of

SIZES = (100, 400, 3000)
MORE_REAL = {
    "El Salvador": ("elsalvador", None, {"formula": "loutput ~ lland + llabour"}),
    "countries": ("worldprod", None, {"formula": "ly ~ lk + ll"}),
    "banks of 1989": ("banks1989", None, {"formula": "y ~ q1 + q2 + w1 + w2", "kind": "cost"}),
    "Nigeria": (
        "nigeria_rice_three_arms",
        "yield_t_ha > 0 and area_ha > 0",
        {"formula": "log(yield_t_ha) ~ log(area_ha)"},
    ),
    "Uganda, yield": (
        "uganda_maize_panel",
        "output_kg > 0 and area_acres > 0",
        {"formula": "log(output_kg / area_acres) ~ 1"},
    ),
}


def to_round_numbers(harvest, rng):
    """As farmers report: some exactly, and most to a multiple of 5, 10 or 50."""
    step = rng.choice([1, 5, 10, 50], len(harvest), p=[0.2, 0.3, 0.3, 0.2])
    step = np.where(step > harvest, 1, step)
    return (harvest / step).round() * step


def capped(harvest, share):
    return np.minimum(harvest, np.quantile(harvest, 1 - share, method="lower"))


#: How each design records harvests, whose median is about 60.
RECORDS = {
    "exact": lambda harvest, rng: harvest,
    "whole numbers": lambda harvest, rng: harvest.round(),
    "bags of 20": lambda harvest, rng: (harvest / 20).round(),
    "bags of 50": lambda harvest, rng: (harvest / 50).round(),
    "bags of 50, rounded up": lambda harvest, rng: np.ceil(harvest / 50),
    "one significant digit": lambda harvest, rng: np.array([float(f"{value:.1g}") for value in harvest]),
    "logs to one decimal": lambda harvest, rng: np.exp(np.log(harvest).round(1)),
    "round numbers": to_round_numbers,
    "FAULT top 3%": lambda harvest, rng: capped(harvest, 0.03),
    "FAULT top 10%": lambda harvest, rng: capped(harvest, 0.1),
    "FAULT floor 10%": lambda harvest, rng: -capped(-harvest, 0.1),
    "FAULT top 10%, whole numbers": lambda harvest, rng: capped(harvest.round(), 0.1),
    "FAULT floor 10%, whole numbers": lambda harvest, rng: -capped(-harvest.round(), 0.1),
    "FAULT top 10%, round numbers": lambda harvest, rng: capped(to_round_numbers(harvest, rng), 0.1),
}


def heaps_in(data, **arguments):
    findings = model_of(sfa.Frontier(data=data, **arguments)).design.findings
    return [finding for finding in findings if finding.kind == "heaped_outcome"]


def is_flagged(record, rows, seed):
    rng = np.random.default_rng([seed, rows])
    size, noise, slack = rng.standard_normal((3, rows))
    harvest = 80 * np.exp((0.2, 0.7)[seed % 2] * size + 0.25 * noise - 0.35 * np.abs(slack))
    data = pd.DataFrame({"harvest": record(harvest, rng), "size": size, "simulated": True})
    data = data[data["harvest"] > 0]
    if data["harvest"].nunique() < 3:  # no model takes such an outcome
        return False
    return bool(heaps_in(data, formula="log(harvest) ~ size"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="the real data sets")
    parser.add_argument("--samples", type=int, default=100, help="simulated samples of each design and size")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sfa.DataWarning)
    if args.folder:
        models = REAL | STRUCTURED_REAL | MORE_REAL
        print(f"Real data, {len(models)} models")
        for name, (file, rows, arguments) in models.items():
            data = pd.read_csv(args.folder / f"{file}.csv")
            for finding in heaps_in(data.query(rows) if rows else data, **arguments):
                print(f"  {name}: {finding.fact}")
    shares = {
        rows: {
            name: np.mean([is_flagged(record, rows, seed) for seed in range(args.samples)])
            for name, record in RECORDS.items()
        }
        for rows in SIZES
    }
    print(f"Samples with the warning, % of {args.samples}, by rows\n{(100 * pd.DataFrame(shares)).round(1)}")
