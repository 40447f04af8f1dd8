"""Today's code gives the numbers and the labels of the release that `released.py` recorded."""

import json

import numpy as np
import pytest
import released
from samples import REFERENCE

RECORD = json.loads((REFERENCE / "released.json").read_text())
SEEDS = range(100, 125)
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
                if question in released.BY_SIMULATION:  # the next test checks these numbers
                    continue
                # An optimiser stops within its tolerance of a peak, and that is all that may differ.
                assert value == pytest.approx(recorded, rel=1e-3, abs=1e-5, nan_ok=True), question
            elif recorded.endswith("."):  # a refusal, which must still be one but may be reworded
                assert value.endswith("."), question
            else:
                assert value == REWORDED.get(recorded, recorded), question


@pytest.mark.slow
@pytest.mark.parametrize("name", released.MODELS)
def test_every_simulated_answer_is_the_released_one_within_its_monte_carlo_error(name):
    for question in released.BY_SIMULATION:
        expected = RECORD[name]["answers"][question]
        numbers = [place for place, recorded in enumerate(expected) if not isinstance(recorded, str)]
        if not numbers:  # a refusal
            continue
        found = np.array([[answer[place] for place in numbers] for answer in released.simulated(name, question, SEEDS)])
        recorded = np.array([expected[place] for place in numbers])
        # A share of the draws may be the same under every one of these seeds, and still differ by a draw under another.
        is_share = (found <= 1).all(axis=0) & np.isclose(found * released.DRAWS % 1, 0).all(axis=0)
        error = np.maximum(found.std(axis=0, ddof=1), is_share * 0.5 / released.DRAWS)
        # A number that no draw of inefficiency enters has no such error, and is held to the same limit as above.
        allowed = np.maximum(6 * error, np.maximum(1e-3 * abs(recorded), 1e-5))
        assert (np.isnan(found[0]) == np.isnan(recorded)).all(), question
        assert not (abs(found.mean(axis=0) - recorded) > allowed).any(), question


@pytest.mark.slow
@pytest.mark.parametrize("name", released.MODELS)
def test_the_posterior_is_the_released_one(name):
    (means, errors), (expected, expected_errors) = released.sampled(name), RECORD[name]["sampled"]
    assert (np.abs(np.subtract(means, expected)) < 4 * np.hypot(errors, expected_errors)).all()
