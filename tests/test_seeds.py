"""Whatever NumPy takes as a seed gives repeatable draws, and is recorded as a whole number."""

import numpy as np
import pandas as pd
import pytest
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.seeds import checked_seed, within_64_bits

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

KINDS = [
    lambda k: 2**64 + k,
    lambda k: k << 300,
    np.uint64,
    lambda k: [7, k],
    lambda k: np.array([k, 7]),
    lambda k: np.random.SeedSequence(3).spawn(3)[k],
    np.random.default_rng,
    np.random.PCG64,
    np.random.RandomState,
]


def sample(seed):
    model = sfa.Frontier("y ~ x1", simulated_farms(100))
    return model.sample(10, tune=20, chains=1, target_accept=0.9, random_seed=seed, progressbar=False)


@pytest.mark.parametrize("kind", KINDS)
def test_equal_seeds_give_one_number_and_unequal_ones_two(kind):
    first, again, other = (checked_seed(kind(k)) for k in (1, 1, 2))
    assert type(first) is int and first == again == checked_seed(first)
    assert within_64_bits(first) != within_64_bits(other)


@pytest.mark.parametrize("seed", [0, 1, 2**31, 2**64 - 1])
def test_a_seed_of_up_to_64_bits_reaches_the_sampler_as_it_is(seed):
    assert within_64_bits(checked_seed(seed)) == seed


@pytest.mark.parametrize("seed", [-1, 1.5, "12", True, [1, -2], {"a": 1}])
def test_what_is_no_seed_is_refused(seed):
    with pytest.raises(sfa.Error, match="random_seed"):
        checked_seed(seed)


def test_a_seed_of_200_bits_is_saved_and_gives_the_same_draws_again(tmp_path):
    post = sample(2**199 + 5)
    post.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert loaded.settings["random_seed"] == 2**199 + 5
    for same in (loaded, sample(loaded.settings["random_seed"])):
        pd.testing.assert_frame_equal(same.efficiency(), post.efficiency())
    assert not post.summary().equals(sample(5).summary())
