"""The uniform numbers behind a named stream."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from desim._estimate import Floats
from desim.sources.base import Plan

_SMALLEST = 2.0**-53


class _Digest(ISeedSequence):
    """A hash as a generator's state. NumPy's SeedSequence takes ten times as long."""

    def __init__(self, key: str) -> None:
        self._bytes = hashlib.blake2b(key.encode(errors="replace"), digest_size=32).digest()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._bytes, dtype, n_words)


def open_uniforms(plan: Plan, replication: int, name: str) -> Callable[[int], Floats]:
    """Return a function that gives a stream's next k uniforms, strictly inside (0, 1).

    In an antithetic pair, the odd replication gets 1 - u for each u of the even one.
    """
    mirrored = plan.antithetic and replication % 2 == 1
    digest = _Digest(f"{plan.seed}/{replication - mirrored}/1/{name}")
    random = np.random.Generator(np.random.PCG64DXSM(digest)).random  # type: ignore[arg-type]

    def take(count: int) -> Floats:
        block = random(count)
        np.maximum(block, _SMALLEST, out=block)
        return 1.0 - block if mirrored else block

    return take
