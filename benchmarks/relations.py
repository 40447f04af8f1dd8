"""How often columns are wrongly taken for functions of others.

    python benchmarks/relations.py [FOLDER]

It counts the relations found in simulated surveys that have none. With a folder, it also lists those found among the
numeric columns of each CSV file there, to be checked against the data's documentation.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import ModelFrame
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.generated.search import find_relations

SAMPLES = 100


def relations(data: pd.DataFrame) -> list[str]:
    evaluator = Evaluator(ModelFrame(dict(data.items()), data.index), {})
    return [str(relation) for relation in find_relations(evaluator, [], list(data), list(data))]


def survey(rows: int, seed: int) -> pd.DataFrame:
    """Inputs correlated at 0.95, rounded and with zeros; counts; rare dummies; and facts about ten villages."""
    rng = np.random.default_rng(seed)
    size, village = rng.normal(size=rows), rng.integers(0, 10, rows)
    inputs = np.exp(2 + size + 0.23 * rng.normal(size=(4, rows)))
    columns = [inputs[0], inputs[1].round(1), inputs[2].round(), inputs[3].round(2) * (rng.random(rows) < 0.5)]
    columns += [rng.integers(20, 70, rows), rng.poisson(2, rows), rng.integers(1, 4, rows)]
    columns += [1 * (size + rng.normal(size=rows) > cut) for cut in (0, 1, 2, 2.5)]
    columns += [rng.normal(900, 100, 10)[village], rng.lognormal(size=10)[village], (np.arange(10) % 2)[village]]
    return pd.DataFrame({f"x{place}": values for place, values in enumerate(columns)})


if __name__ == "__main__":
    for rows in (40, 100, 400):
        wrong = [found for seed in range(SAMPLES) if (found := relations(survey(rows, seed)))]
        print(f"{rows} simulated rows: a false relation in {len(wrong)} of {SAMPLES} samples", *wrong[:3])
    for path in sorted(Path(sys.argv[1]).glob("*.csv")) if sys.argv[1:] else ():
        numbers = pd.read_csv(path).select_dtypes("number")
        print(f"\n{path.name}:", "; ".join(relations(numbers.loc[:, numbers.notna().mean() > 0.7].dropna())))
