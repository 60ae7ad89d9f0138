"""Protecting models that seed and draw from the global generators of `random` and NumPy."""

import functools
import random
import sys
from types import ModuleType

import numpy as np


def global_generator(name: str) -> object:
    return random._inst if name == "random" else np.random.mtrand._rand


def global_generator_name(value: object) -> str | None:
    return next((name for name in ("random", "numpy") if value is global_generator(name)), None)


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
