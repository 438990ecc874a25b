"""From the user's one seed to independent streams. No global random state is read or changed."""

import numbers
from typing import TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


def seed_number(seed: Seed) -> int:
    """The seed as a number that reproduces the run when it is passed again."""
    if seed is None:
        seed = np.random.default_rng()
    elif isinstance(seed, np.random.SeedSequence):
        seed = np.random.default_rng(seed)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be a whole number, a SeedSequence, a Generator or None, not {seed!r}.")
    if seed < 0:
        raise ValueError(f"seed must be at least 0, not {seed}.")
    return int(seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The stream with this key. It is the same however many others there are."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
