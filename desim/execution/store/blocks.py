"""Consecutive replications packed together, as they travel and as they are stored."""

import bisect
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, groupby
from operator import attrgetter, itemgetter

import numpy as np

from desim._estimate import Floats
from desim.sources.base import Row
from desim.sources.details import MARK, Detail


@dataclass(frozen=True, slots=True)
class Block:
    """Replications `start` to `stop - 1`, which all report `names`. Values go row by row."""

    start: int
    stop: int
    names: tuple[str, ...]
    values: "array[float]"

    def part(self, start: int, stop: int) -> "Block":
        width = len(self.names)
        values = self.values[(start - self.start) * width : (stop - self.start) * width]
        return Block(start, stop, self.names, values)

    def split(self) -> tuple["Block", "Block"]:
        """Its outputs and its details."""
        is_detail = np.array([name.startswith(MARK) for name in self.names], bool)
        outputs, details = (
            Block(
                self.start,
                self.stop,
                tuple(compress(self.names, chosen)),
                array("d", self.rows[:, chosen].tobytes()),
            )
            for chosen in (~is_detail, is_detail)
        )
        return outputs, details

    @property
    def span(self) -> tuple[int, int]:
        return self.start, self.stop

    def row(self, index: int) -> Row:
        return dict(zip(self.names, self.part(index, index + 1).values, strict=True))

    @property
    def rows(self) -> Floats:
        return np.reshape(self.values, (self.stop - self.start, len(self.names)))


def has_details(block: Block) -> bool:
    return Detail.VERSION.of() in block.names


def count_of(blocks: Iterable[Block]) -> int:
    return sum(each.stop - each.start for each in blocks)


def outside(blocks: Iterable[Block], taken: Iterable[tuple[int, int]]) -> list[Block]:
    """The parts of the blocks that lie outside the ranges `taken`, which may overlap."""
    free = list(gaps(0, sys.maxsize, sorted(taken)))
    found = []
    for block in blocks:
        first = bisect.bisect_right(free, block.start, key=itemgetter(1))
        for start, stop in free[first : bisect.bisect_left(free, block.stop, key=itemgetter(0))]:
            found.append(block.part(max(start, block.start), min(stop, block.stop)))
    return found


def joined(outputs: Iterable[Block], details: Sequence[Block]) -> list[Block]:
    """Put each replication's details beside its outputs, where it has any. Both are sorted."""
    blocks, stops = [], [each.stop for each in details]
    for block in outputs:
        start = block.start
        for extra in details[bisect.bisect_right(stops, start) :]:
            low, high = max(start, extra.start), min(block.stop, extra.stop)
            if low >= high:
                break
            both = np.hstack([each.part(low, high).rows for each in (block, extra)])
            whole = Block(low, high, block.names + extra.names, array("d", both.tobytes()))
            blocks += [block.part(start, low), whole]
            start = high
        blocks.append(block.part(start, block.stop))
    return [each for each in blocks if each.start < each.stop]


def pack(start: int, rows: Iterable[Row]) -> list[Block]:
    """Pack rows, with a new block wherever the outputs change."""
    blocks = []
    for names, group in groupby(rows, key=tuple):
        alike: list[Row] = list(group)
        values = array("d", chain.from_iterable(map(dict.values, alike)))
        blocks.append(Block(start, start + len(alike), names, values))
        start += len(alike)
    return blocks


def merged(blocks: Iterable[Block]) -> list[Block]:
    """Sort blocks, and join those that touch and have the same outputs."""
    runs: list[list[Block]] = []
    for block in sorted(blocks, key=attrgetter("start")):
        if runs and (runs[-1][-1].stop, runs[-1][-1].names) == (block.start, block.names):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [
        Block(run[0].start, run[-1].stop, run[0].names, array("d", b"".join(b.values for b in run)))
        for run in runs
    ]


def gaps(start: int, stop: int, taken: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """The ranges within `start` to `stop` that lie outside the sorted ranges `taken`."""
    for low, high in taken:
        if start < min(low, stop):
            yield start, min(low, stop)
        start = max(start, high)
    if start < stop:
        yield start, stop
