"""The memory that a run of the sampler takes."""

from collections.abc import Sequence

from bayes_sfa.inference.ladder import Rung, Settings
from bayes_sfa.memory import require_room, room

# nutpie keeps every transition, warm-up included, with its statistics, and copies them. These bytes are about 1.5 times
# the measured peak, since its arrays reserve more than they fill.
_PER_TRANSITION, _PER_VALUE, _PER_CHAIN = 600, 48, 50_000


def footprint(settings: Settings, thinning: int, parameters: int) -> int:
    """The bytes that one run needs."""
    transitions = settings.tune + settings.draws * thinning
    return settings.chains * (_PER_CHAIN + transitions * (_PER_TRANSITION + _PER_VALUE * parameters))


def affordable(ladder: Sequence[Rung], settings: Settings, parameters: int) -> list[Rung]:
    """The rungs that fit in memory, so that no repeat takes a finished run down with it. The first must fit."""
    require_room(
        footprint(settings, ladder[0].thinning, parameters),
        f"Sampling with draws={settings.draws}, tune={settings.tune} and chains={settings.chains}",
        "Ask for fewer: 4 chains of 1000 draws are enough for most models.",
    )
    return [ladder[0], *(rung for rung in ladder[1:] if footprint(settings, rung.thinning, parameters) <= room())]
