"""The search for columns that name clusters which the model ignores."""

import numpy as np
import pandas as pd
import pytest
from evaluations import quietly, rounds
from samples import RICE

from bayes_sfa.checks.fit import clustering
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.messages import Call, Option

MODEL = {"formula": "y ~ x + year + d", "treatment": "d ~ z + offer"}
FARMS, VILLAGES = rounds(300, start=0), rounds(300, start=0, shock=0.4)
ONCE = rounds(1500, 1, 0).assign(year=np.arange(1500) % 2)


def found(data, cluster=None, **changes):
    design = quietly(data, **MODEL | changes)._model.design
    return list(clustering.ignored_clusters(design, cluster and pd.factorize(data[cluster])[0]))


@pytest.mark.parametrize(
    ("data", "changes", "column", "remedies"),
    [
        (FARMS, {}, "farm", ["panel", "groups", "fit_mle"]),
        (FARMS.set_index(["village", "farm"]), {}, "farm", ["panel", "groups", "fit_mle"]),
        (
            FARMS.assign(farm=FARMS.farm.astype(str).mask(FARMS.index % 7 == 0)),
            {},
            "farm",
            ["panel", "groups", "fit_mle"],
        ),
        (VILLAGES, {"panel": "farm"}, "village", ["groups", "fit_mle"]),
        (VILLAGES, {"cluster": "farm"}, "village", ["groups", "fit_mle"]),
        (VILLAGES, {"groups": "village"}, "farm", ["panel", "groups"]),
        (VILLAGES, {"groups": "farm"}, "village", ["groups"]),
    ],
)
def test_a_column_is_named_with_the_remedies_that_suit_it(data, changes, column, remedies):
    (finding,) = found(data, **changes)
    assert finding.values["column"] == column
    expected = [Call(name, cluster=column) if name == "fit_mle" else Option(name, column) for name in remedies]
    if "groups" in changes:  # it becomes a further level
        expected[-1] = Option("groups", [changes["groups"], column])
    assert [part for part in finding.remedy.parts if not isinstance(part, str)] == expected


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (FARMS, {"panel": "farm"}),
        (FARMS, {"groups": "farm"}),
        (VILLAGES, {"cluster": "village"}),
        (VILLAGES.assign(name="v" + VILLAGES.village.astype(str)), {"panel": "farm", "groups": "village"}),
    ],
)
def test_a_column_that_the_fit_allows_for_is_no_finding(data, changes):
    assert not found(data, **changes)


def test_the_correlation_is_the_share_of_the_variance_that_lasts():
    lasting = 0.2**2 + 0.8**2 * (1 - 2 / np.pi)
    (finding,) = found(FARMS)
    assert finding.values["correlation"] == pytest.approx(lasting / (lasting + 0.2**2), abs=0.04)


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
    (whole,) = found(wide)
    monkeypatch.setattr(clustering, "_SCREENING_ROWS", 300)
    assert [finding.values for finding in found(wide)] == [whole.values]


def test_the_pooled_rice_farms_are_told_of_their_farms(rice):
    findings = of_design(quietly(rice, **RICE)._model.design)
    assert [finding.values["column"] for finding in of_checks.IGNORED_CLUSTERS.among(findings)] == ["id"]


@pytest.mark.parametrize(
    ("data", "changes", "kinds"),
    [
        (FARMS, {}, ["ignored_clusters"]),
        (ONCE.assign(farm=ONCE.index // 3), {}, ["repeated_identifier"]),
        (FARMS, {"panel": "farm"}, []),
        (FARMS, {"groups": "farm"}, []),
    ],
)
def test_a_repeated_identifier_is_one_warning_until_the_model_allows_for_it(data, changes, kinds):
    findings = of_design(quietly(data.set_index("farm"), **MODEL | changes)._model.design)
    assert [finding.kind for finding in findings if finding.values.get("column") == "farm"] == kinds
