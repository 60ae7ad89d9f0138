"""What the dispatcher needs of a set of workers."""

from dataclasses import dataclass
from typing import Protocol

from desim.execution.chunks import Chunk, Reply


@dataclass(frozen=True)
class Lost:
    """A chunk that will never return. `how` says how its worker died, if it may be the cause."""

    how: str | None = None


class Pool(Protocol):
    #: The shortest chunk that is worth a round trip, and the length to aim for, in seconds.
    chunk_seconds: tuple[float, float]
    #: Whether a worker's death may be blamed on a chunk that was only queued on that worker.
    blames_bystanders: bool
    #: Whether the workers are threads, which can run what cannot be pickled.
    shares_memory: bool

    @property
    def size(self) -> int:
        """How many chunks can run at once."""

    def submit(self, chunk: Chunk) -> None: ...

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        """The chunks that have ended, waiting at most `seconds` for the first."""

    def close(self) -> None: ...
