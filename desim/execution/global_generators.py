"""Protecting models that seed and draw from the global generators of `random` and NumPy."""

import contextlib
import functools
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

import numpy as np

_PATIENCE_SECONDS = 5.0
turn = threading.Lock()


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Keep the global generators from thread workers, unless one of those seems to hang."""
    is_held = turn.acquire(timeout=_PATIENCE_SECONDS)
    try:
        yield
    finally:
        if is_held:
            turn.release()


def global_generator(name: str) -> object:
    return random._inst if name == "random" else np.random.mtrand._rand


def global_generator_name(value: object) -> str | None:
    return next((name for name in ("random", "numpy") if value is global_generator(name)), None)


def global_states() -> object:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


@functools.cache
def give_dask_its_own_generator() -> None:
    """Dask's threads draw from `random` to pick peers and delays, at any moment.

    A model running in the same process would lose that number, and give another result.
    """
    own = random.Random()

    def rebound(value: object) -> object:
        is_draw = getattr(value, "__self__", None) is random._inst
        return getattr(own, value.__name__) if is_draw else value  # type: ignore[attr-defined]

    stand_in = ModuleType("random")
    vars(stand_in).update({name: rebound(value) for name, value in vars(random).items()})
    for name, module in list(sys.modules.items()):
        if name.startswith(("distributed.", "dask.sizeof", "tornado.ioloop")):
            for key, value in list(vars(module).items()):
                if value is random:
                    setattr(module, key, stand_in)
                elif key in random.__all__:
                    setattr(module, key, rebound(value))
