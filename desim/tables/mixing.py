"""Warnings that rows of different settings or of different replications were read together."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim._estimate import Floats
from desim.tables import columns
from desim.tables.layout import UNIT, bare_name
from desim.tables.numbers import Rows
from desim.tables.table import FIRST_COLUMNS, Notes, Table, folded, option

# Columns that tell apart things which are seldom meant to be averaged together.
GROUPING_NAMES = re.compile(r"resource|scenario|policy|alternative|output|variable|metric|key")
# Unlike an hour or a day, these do not come round again within a run.
RUN_CLOCKS = re.compile(r"(sim|simulation)?(t|time|step|timestep|ticks?)")
# The p-value below which the values differ between the levels of a column.
SIGNIFICANT = 0.01
# So many runs do not fall into order by chance.
ORDERED_RUNS = 12
# Within a run, more levels than this are steps or individuals.
MOST_LEVELS = 12


@dataclass(frozen=True)
class _Column:
    """Each selected row's label, numbered in the order in which the labels appear."""

    position: int
    codes: Rows
    labels: Sequence[Any]
    spellings: Sequence[Any]

    @classmethod
    def of(cls, table: Table, position: int, rows: Rows) -> "_Column":
        return cls(position, *columns.label_codes(table.cells(position)[rows]))

    @property
    def counts_up(self) -> bool:
        """Whether the labels are 0, 1, 2 or 1, 2, 3, which may only number something."""
        size = len(self.labels)
        return set(self.labels) in (set(range(size)), set(range(1, size + 1)))


def check_mixing(
    table: Table,
    rows: Rows,
    values: Floats,
    taken: Collection[int],
    by: int | None,
    notes: Notes,
) -> bool:
    """Warn of mixed rows, and return whether each row is a replication.

    `taken` are the columns of values, times and conditions, which the user has settled.
    """
    numbers = [
        _Column.of(table, each, rows)
        for each in dict.fromkeys([*columns.replication_columns(table), by])
        if each is not None and each not in taken
    ]
    numbers = [each for each in numbers if len(each.labels) > 1]
    if table.settings is not None:
        found = [
            _Column.of(table, each, rows)
            for each in table.settings
            if each not in taken and not columns.numbers_replications(table.names[each])
        ]
    else:
        found = _likely_settings(table, rows, values, {*taken, by}, numbers, by)
    settings, setting = _fewest(found, len(rows))
    if settings:
        notes.warnings.append(_on_settings(table, settings, setting.max() + 1))
    notes.warnings += _on_units(table, rows, taken)
    if by is not None:
        return False
    one_row_each = False
    for each in numbers:
        name = table.names[each.position]
        if columns.combined(setting, each.codes).max() + 1 == len(rows):
            one_row_each = True
        elif not settings:
            notes.warnings.append(
                f"Column {name!r} shows {len(each.labels):,} replications, which were read as one "
                f"run. To keep them apart, give {option('by', name)}."
            )
    if not settings and not numbers:
        notes.warnings += _on_restarts(table, rows, taken)
    return one_row_each


def _on_units(table: Table, rows: Rows, taken: Collection[int]) -> Iterator[str]:
    """A column of units beside the values, which "44 min" and "1.2 h" become when split."""
    for position in sorted({each + 1 for each in taken} & set(table.first_columns) - {*taken}):
        cells = table.cells(position)
        if cells.dtype.kind == "O" and UNIT.fullmatch(folded(cells[rows[0]] or "")):
            units = [folded(each) for each in columns.label_codes(cells[rows])[2] if each]
            if len(units) > 1 and all(map(UNIT.fullmatch, units)):
                yield (
                    f"The values have different units beside them ({', '.join(units[:4])}), which "
                    "were ignored, so the result is wrong. Convert them all to one unit."
                )


def _on_restarts(table: Table, rows: Rows, taken: Collection[int]) -> list[str]:
    """The warning that a clock keeps rising but for going back to its start, as joined runs do."""
    for position in columns.named_like(tuple(table.names[:FIRST_COLUMNS]), RUN_CLOCKS):
        clock = table.cells(position)[rows]
        clock = clock if clock.dtype.kind in "fiu" else columns.label_codes(clock)[0]
        back = np.flatnonzero(clock[1:] <= clock[:-1]) + 1
        lengths = np.diff(back, prepend=0, append=len(rows))
        restarts = back.size and lengths.min() > 2 and (clock[back] == clock[0]).all()
        if restarts and position not in taken:
            return [
                f"{table.locate(int(rows[back[0]]), position)}: the time starts again, as if "
                f"{len(lengths):,} runs had been joined, but they were read as one. Add a "
                "column that numbers the runs, and name it in by (--by)."
            ]
    return []


def _fewest(found: Sequence[_Column], size: int) -> tuple[list[_Column], Rows]:
    """The columns that each set more rows apart, and the number of each row's setting."""
    settings, setting = list[_Column](), np.zeros(size, np.intp)
    for each in found:
        if len(each.labels) > 1:
            finer = columns.combined(setting, each.codes)
            if finer.max() > setting.max():
                settings, setting = [*settings, each], finer
    return settings, setting


def _on_settings(table: Table, settings: Sequence[_Column], count: int) -> str:
    conditions = []
    for each in settings:
        name = table.names[each.position]
        key = name if re.fullmatch(r"[^=]*[^=!<>]", name) else each.position + 1
        label = "" if each.labels[0] is None else columns.label_text(each.spellings[0])
        conditions.append(f"{key}={label}")
    titles = " and ".join(table.title(each.position) for each in settings)
    if len(settings) == 1:
        seen, remedy = f"Column {titles} has {count:,} different values", conditions[0]
        return (
            f"{seen}, whose rows were read together. To choose one, give {option('where', remedy)}."
        )
    return (
        f"Columns {titles} set apart {count:,} settings, whose rows were read together. To choose "
        f"one, give {option('where', conditions)}."
    )


def _likely_settings(
    table: Table,
    rows: Rows,
    values: Floats,
    taken: Collection[int | None],
    numbers: Sequence[_Column],
    by: int | None,
) -> list[_Column]:
    """The columns that are named like settings, or laid out as an experiment lays them out."""
    by_size = sorted(numbers, key=lambda each: (each.position == by, len(each.labels)))
    runs = by_size[-1].codes if numbers else None
    sample = rows[:: len(rows) // 1000 + 1]
    clocks = [
        _Column.of(table, each, rows[:1000]).codes
        for each in table.first_columns
        if _is_clock(table, each, sample)
    ]
    named, shaped = [], []
    grouping = columns.named_like(tuple(table.names), GROUPING_NAMES)
    for position in sorted({*table.first_columns, *grouping}):
        if position in taken or columns.is_counter(table.names[position]):
            continue
        if position in grouping:
            column = _Column.of(table, position, rows)
            if len(column.labels) < len(rows):
                named.append(column)
        elif 2 * len(columns.label_codes(table.cells(position)[sample])[1]) <= len(sample):
            column = _Column.of(table, position, rows)
            # What changes only as the clock moves on is a state of the run, such as a shift.
            has_clock = any(_of_runs(column.codes[:1000], each) is not None for each in clocks)
            if _is_designed(column, values, runs, numbers, has_clock):
                shaped.append(column)
    found = named + [each for each in shaped if not each.counts_up]
    for each in shaped:
        # A column that counts up and leaves single rows is the replication's number.
        if each.counts_up and _fewest([*found, each], len(rows))[1].max() + 1 < len(rows):
            found.append(each)
    return found


def _is_clock(table: Table, position: int, rows: Rows) -> bool:
    """Whether a column of times or steps goes on through the rows, never to come back."""
    if not columns.CLOCK_NAMES.fullmatch(bare_name(table.names[position])):
        return False
    codes = columns.label_codes(table.cells(position)[rows])[0]
    return bool(codes[-1] > 1 and (np.diff(codes) >= 0).all())


def _is_designed(
    column: _Column, values: Floats, runs: Rows | None, numbers: Sequence[_Column], has_clock: bool
) -> bool:
    """Whether a column's labels are too regular to be an output, and matter to the values."""
    codes, levels = column.codes, len(column.labels)
    if levels < 2:
        return False
    crossed = any(_are_crossed(codes, each.codes) for each in numbers)
    of_runs = None if runs is None else _of_runs(codes, runs)
    if runs is None or of_runs is None:
        if any(_begin_again(codes, each.codes) for each in numbers):
            return levels <= MOST_LEVELS or not column.counts_up
        if crossed and levels <= MOST_LEVELS:
            return not column.counts_up or _differ(codes, values)
        in_blocks = len(_stretches(codes)) == levels and not column.counts_up
        may_be = (levels <= MOST_LEVELS or in_blocks) and not has_clock
        regular = may_be and (_is_in_order(codes) or _is_balanced(column, codes))
        return regular and _differ(codes, values)
    if 2 * levels > len(of_runs):
        return False
    in_order = _is_in_order(of_runs)
    beyond_chance = len(of_runs) >= ORDERED_RUNS or len(codes) >= 3 * len(of_runs)
    if beyond_chance and (crossed or in_order) and not column.counts_up:
        return True
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        means = np.bincount(runs, np.where(known, values, 0)) / np.bincount(runs, known)
    return (crossed or in_order or _is_balanced(column, of_runs)) and _differ(of_runs, means)


def _of_runs(codes: Rows, runs: Rows) -> Rows | None:
    """Each run's code, if none changes within a run."""
    found = np.zeros(runs.max() + 1, np.intp)
    found[runs] = codes
    return found if (found[runs] == codes).all() else None


def _stretches(codes: Rows) -> Rows:
    """Where each stretch of equal codes begins."""
    return np.flatnonzero(np.diff(codes, prepend=-1))


def _is_in_order(codes: Rows) -> bool:
    """Whether the levels come as a loop over them gives them, even if a few runs were lost."""
    starts, levels = _stretches(codes), codes.max() + 1
    sizes = np.diff(starts, append=len(codes))
    if len(starts) == levels:
        return bool(sizes.min() >= max(2, sizes.max() / 2))
    in_turn = np.diff(codes[starts]) % levels == 1
    return len(starts) >= 2 * levels and np.mean(in_turn & (sizes[:-1] == np.median(sizes))) >= 0.9


def _begin_again(codes: Rows, numbers: Rows) -> bool:
    """Whether each level has a block of rows, in which the same replications come once more."""
    starts = _stretches(codes)
    if len(starts) > codes.max() + 1 or len(starts) > len(codes) / 2:
        return False
    pairs = columns.combined(codes, numbers)
    is_once = len(_stretches(pairs)) == pairs.max() + 1
    # A level that only changes in the course of a replication leaves its number as it was.
    return bool(is_once and (numbers[starts[1:]] != numbers[starts[1:] - 1]).all())


def _are_crossed(codes: Rows, numbers: Rows) -> bool:
    """Whether each replication's number comes equally often with each level, in whatever order."""
    size = (codes.max() + 1) * (numbers.max() + 1)
    if not 6 <= size <= 1.1 * len(codes):
        return False
    pairs = numbers * (codes.max() + 1) + codes
    tallies = (np.bincount(each, minlength=size) for each in (pairs, pairs[_stretches(pairs)]))
    return any(np.mean(each == max(np.median(each), 1)) >= 0.9 for each in tallies)


def _is_balanced(column: _Column, codes: Rows) -> bool:
    """Whether the levels are equally frequent, where an output's would seldom be."""
    counts, levels = np.bincount(codes), len(column.labels)
    log_chance = (levels * math.log(levels) - (levels - 1) * math.log(2 * math.pi * len(codes))) / 2
    has_fractions = any(isinstance(each, float) and each % 1 > 0 for each in column.labels)
    return counts.min() == counts.max() and (has_fractions or log_chance < math.log(0.05))


def _differ(codes: Rows, values: Floats) -> bool:
    """The F test of a one-way analysis of variance."""
    from scipy.special import fdtrc

    codes, values = codes[~np.isnan(values)], values[~np.isnan(values)]
    counts = np.bincount(codes)
    means = (np.bincount(codes, values) / np.maximum(counts, 1))[codes]
    levels = np.count_nonzero(counts)
    if levels < 2 or len(codes) <= levels or values.min() == values.max():
        return False
    between = np.sum((means - values.mean()) ** 2) / (levels - 1)
    within = np.sum((values - means) ** 2) / (len(codes) - levels)
    return not within or fdtrc(levels - 1, len(codes) - levels, between / within) < SIGNIFICANT
