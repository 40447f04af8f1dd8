"""Today's code gives the numbers and the labels of the release that `released.py` recorded."""

import json

import numpy as np
import pytest
import released
from samples import REFERENCE

RECORD = json.loads((REFERENCE / "released.json").read_text())
#: Remarks in the tables, and what they now say.
REWORDED = {
    "Wald interval cut at a boundary; use sample()": "Wald interval cut at a boundary; use the full posterior",
    "on its boundary of 0: wrong skew": "on its boundary of 0: no inefficiency found; wrong skew",
}
#: The release recorded its warnings as sentences. These are their kinds.
KINDS = {
    "paper": {"at_boundary"},
    "cost with noise": set(),
    "ordinary": set(),
    "stated priors": {"at_boundary", "runaway"},
    "wrong skew": {"wrong_skew", "no_inefficiency"},
    "rice": {"at_boundary", "runaway", "rival_optimum"},
}


@pytest.mark.parametrize("name", released.MODELS)
def test_every_answer_is_the_released_one(name):
    found = released.answers(name)
    for question, expected in RECORD[name]["answers"].items():
        if question == "warnings":
            assert set(found[question]) == KINDS[name]
            continue
        for value, recorded in zip(found[question], expected, strict=True):
            if not isinstance(recorded, str):
                # An optimiser stops within its tolerance of a peak, and that is all that may differ.
                assert value == pytest.approx(recorded, rel=1e-3, abs=1e-5, nan_ok=True), question
            elif recorded.endswith("."):  # a refusal, which must still be one but may be reworded
                assert value.endswith("."), question
            else:
                assert value == REWORDED.get(recorded, recorded), question


@pytest.mark.slow
@pytest.mark.parametrize("name", released.MODELS)
def test_the_posterior_is_the_released_one(name):
    (means, errors), (expected, expected_errors) = released.sampled(name), RECORD[name]["sampled"]
    assert (np.abs(np.subtract(means, expected)) < 4 * np.hypot(errors, expected_errors)).all()
