"""Today's code gives the numbers and the words of the release that `released.py` recorded."""

import json

import numpy as np
import pytest
import released
from samples import REFERENCE

RECORD = json.loads((REFERENCE / "released.json").read_text())


@pytest.mark.parametrize("name", released.MODELS)
def test_every_answer_is_the_released_one(name):
    found = released.answers(name)
    for question, expected in RECORD[name]["answers"].items():
        for value, recorded in zip(found[question], expected, strict=True):
            # An optimiser stops within its tolerance of a peak, and that is all that may differ.
            near = recorded if isinstance(recorded, str) else pytest.approx(recorded, rel=1e-3, abs=1e-5, nan_ok=True)
            assert value == near, question


@pytest.mark.parametrize("name", released.MODELS)
def test_the_posterior_is_the_released_one(name):
    (means, errors), (expected, expected_errors) = released.sampled(name), RECORD[name]["sampled"]
    assert (np.abs(np.subtract(means, expected)) < 4 * np.hypot(errors, expected_errors)).all()
