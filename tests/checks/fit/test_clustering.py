"""The search for columns that name clusters which the model ignores."""

import re

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly, rounds
from samples import RICE

from bayes_sfa.checks.fit import clustering
from bayes_sfa.checks.fit.caveats import of_design

MODEL = {"formula": "y ~ x + year + d", "treatment": "d ~ z + offer"}
FARMS, VILLAGES = rounds(300, start=0), rounds(300, start=0, shock=0.4)
ONCE = rounds(1500, 1, 0).assign(year=np.arange(1500) % 2)


def found(data, cluster=None, **changes):
    design = quietly(data, **MODEL | changes)._model.design
    return " ".join(map(str, clustering.ignored_clusters(design, cluster and pd.factorize(data[cluster])[0])))


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (FARMS, {}, "same farm .* panel='farm'"),
        (FARMS.set_index(["village", "farm"]), {}, "same farm"),
        (FARMS.assign(farm=FARMS.farm.astype(str).mask(FARMS.index % 7 == 0)), {}, "same farm"),
        (VILLAGES, {"panel": "farm"}, "same village .* groups='village'"),
        (VILLAGES, {"cluster": "farm"}, "same village"),
        (VILLAGES, {"groups": "village"}, "same farm .* add panel='farm'"),
        (VILLAGES, {"groups": "farm"}, "groups='village' in place of farm"),
        (FARMS, {"panel": "farm"}, "^$"),
        (FARMS, {"groups": "farm"}, "^$"),
        (VILLAGES, {"cluster": "village"}, "^$"),
        (VILLAGES.assign(name="v" + VILLAGES.village.astype(str)), {"panel": "farm", "groups": "village"}, "^$"),
    ],
)
def test_a_column_is_named_with_its_remedy_unless_the_fit_covers_it(data, changes, words):
    assert re.search(words, found(data, **changes))


def test_the_correlation_is_the_share_of_the_variance_that_lasts():
    lasting = 0.2**2 + 0.8**2 * (1 - 2 / np.pi)
    assert float(re.findall(r"residuals: ([\d.]+),", found(FARMS))[0]) == pytest.approx(
        lasting / (lasting + 0.2**2), abs=0.04
    )


def test_recodings_omitted_terms_and_many_idle_labels_are_no_clusters():
    rng = np.random.default_rng(1)
    age, woman = rng.integers(20, 70, 1500), rng.integers(2, size=1500)
    y = ONCE.y + 0.02 * age + woman
    idle = pd.DataFrame({f"label {n}": rng.integers(10 + 5 * n, size=1500) for n in range(100)})
    recoded = {"kg": np.exp(y + 2).round(), "band": pd.qcut(y, 12).astype(str), "rank": pd.qcut(y - ONCE.x / 2, 10)}
    odd = {"lists": [[n] for n in range(1500)], "empty": np.nan, "mixed": [1, "a", None] * 500}
    assert not found(ONCE.assign(y=y, age=age, woman=woman, **recoded, **odd).join(idle))


def test_long_data_are_screened_on_some_rows_with_the_same_result(monkeypatch):
    wide = FARMS.assign(**{f"label {n}": np.random.default_rng(n).integers(30, size=900) for n in range(10)})
    whole = found(wide)
    monkeypatch.setattr(clustering, "_SCREEN", 300)
    assert found(wide) == whole != ""


def test_the_pooled_rice_farms_are_told_of_their_farms(rice):
    findings = of_design(quietly(rice, **RICE)._model.design)
    assert sum("same id have correlated" in finding.text for finding in findings) == 1


@pytest.mark.parametrize(("changes", "count"), [({}, 1), ({"panel": "farm"}, 0), ({"groups": "farm"}, 0)])
def test_a_repeated_identifier_is_no_warning_once_the_model_allows_for_it(changes, count):
    findings = of_design(quietly(FARMS.set_index("farm"), **MODEL | changes)._model.design)
    warned = [each.text for each in findings if "repeats" in each.text and each.severity == "warning"]
    assert ["panel='farm', groups='farm'" in text for text in warned] == [True] * count
