"""Any seed that NumPy takes, as one whole number that can be printed, saved and given again."""

import secrets
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from bayes_sfa.errors import Error
from bayes_sfa.messages import Option


def checked_seed(random_seed: Any) -> int:
    """A seed that can be written down, also when the user gave none. A whole number of any size stays as it is.

    >>> checked_seed(2**70), checked_seed(np.random.SeedSequence(7))
    (1180591620717411303424, 7)
    """
    if random_seed is None:
        return secrets.randbelow(2**31)
    if isinstance(random_seed, np.random.RandomState):
        return int(random_seed.randint(2**31 - 1))
    if isinstance(random_seed, np.random.Generator | np.random.BitGenerator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if not isinstance(random_seed, bool | str | bytes):
        with suppress(TypeError, ValueError):
            given = isinstance(random_seed, np.random.SeedSequence)
            sequence = random_seed if given else np.random.SeedSequence(random_seed)
            if isinstance(sequence.entropy, Integral) and not sequence.spawn_key:
                return int(sequence.entropy)
            # Join four 32-bit words of its state into one number.
            return sum(int(word) << 32 * place for place, word in enumerate(sequence.generate_state(4)))
    raise Error(
        Option("random_seed", random_seed),
        " must be a whole number of at least 0, or another seed that NumPy's default_rng takes.",
    )


def generator(random_seed: int | None) -> np.random.Generator:
    """Return the random generator for a user's seed."""
    return np.random.default_rng(None if random_seed is None else checked_seed(random_seed))


def within_64_bits(seed: int) -> int:
    """A seed for a library that takes at most 64 bits. A larger one is hashed, so that all its bits matter."""
    return seed if seed < 2**64 else int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
