"""What the dispatcher needs of a set of workers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from desim.execution.workers.chunks import Chunk, Reply


@dataclass(frozen=True)
class Lost:
    """A chunk that will never return. `how` says how its worker died, if it may be the cause."""

    how: str | None = None


class WorkersLost(ConnectionError):
    """The pool is gone for good. The study ends with what it has, and this is its reason."""


class Pool(ABC):
    #: The shortest chunk that is worth a round trip, and the length to aim for, in seconds.
    chunk_seconds: tuple[float, float]
    #: Whether a worker's death may be blamed on a chunk that was only queued on that worker.
    blames_bystanders = False
    #: Whether the workers are threads, which can run what cannot be pickled.
    shares_memory = False

    def __init__(self, size: int) -> None:
        self._size = size
        #: The number of items that are still to run, and their seconds, for a pool that can grow.
        self.waiting: Callable[[], tuple[int, float]] = lambda: (0, 0.0)

    @property
    def size(self) -> int:
        """How many chunks can run at once."""
        return self._size

    @abstractmethod
    def submit(self, chunk: "Chunk") -> None:
        """Start a chunk. It comes with the whole parcel, of which a worker needs only one copy."""

    @abstractmethod
    def collect(self, seconds: float) -> "list[tuple[Chunk, Reply | Lost]]":
        """The chunks that have ended, waiting at most `seconds` for the first."""

    @abstractmethod
    def close(self) -> None: ...
