"""Reading and setting the global generators of `random` and NumPy, fast enough to do so often."""

import ctypes
import pickle
import random
from typing import Any, NamedTuple

import numpy as np

# NumPy's get_state and set_state would add a quarter to a short replication, and set_state alone
# 3%. So its usual generator is copied as the C struct that it is: 624 words and a position.
_TWISTER_BYTES = 625 * 4
_module: Any = np.random.mtrand
_numpy = _module._rand


class States(NamedTuple):
    python: tuple[Any, ...]
    bits: Any
    numpy: bytes | dict[str, Any]

    @classmethod
    def take(cls) -> "States":
        """The present states. This may use up a number, so set the generators afterwards."""
        bits = _module.get_bit_generator()
        if type(bits) is not np.random.MT19937:
            return cls(random.getstate(), bits, _numpy.get_state(legacy=False))
        # NumPy makes normal values in pairs, and keeps the spare one outside the struct.
        words, normal = _numpy_words(), _numpy.standard_normal()
        if _numpy_words() != words:
            return cls(random.getstate(), bits, words)
        spare = {"has_gauss": 1, "gauss": normal}
        return cls(random.getstate(), bits, _numpy.get_state(legacy=False) | spare)

    def restore(self) -> None:
        random.setstate(self.python)
        _module.set_bit_generator(self.bits)  # This also drops a spare normal value.
        if isinstance(self.numpy, bytes):
            ctypes.memmove(self.bits.ctypes.state_address, self.numpy, _TWISTER_BYTES)
        else:
            _numpy.set_state(self.numpy)


class Seeding(NamedTuple):
    seed: int
    numpy: bytes

    @classmethod
    def apply(cls, seed: int) -> "Seeding":
        random.seed(seed)
        _module.seed(seed)
        # Seeding keeps a spare normal value, unless the generator is of the usual kind.
        _module.set_bit_generator(_module.get_bit_generator())
        return cls(seed, _numpy_words())

    def is_untouched(self) -> bool:
        """Whether nothing has drawn from either generator since, or seeded it."""
        python = random.Random(self.seed).getstate()
        return _numpy_words() == self.numpy and random.getstate() == python


def _numpy_words() -> bytes:
    bits = _module.get_bit_generator()
    if type(bits) is np.random.MT19937:
        return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES)
    return pickle.dumps(bits.state)
