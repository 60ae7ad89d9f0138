"""Completing a source's replications with the details that its engine does not give."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from desim._estimate import Floats
from desim.sources.base import Plan, Row, Source
from desim.sources.details import VERSION, detail
from desim.sources.failures import pointing_to_trace
from desim.sources.functions import is_plain
from desim.sources.parts import ADDED, by_another_run
from desim.sources.slots import NOTHING, Path


def prepare(source: Source, plan: Plan) -> Callable[[int], Row]:
    """`source.prepare`, with the details that every model's replication must have."""
    run = source.prepare(replace(plan, details=True))
    if is_plain(source):
        return run

    def run_with_details(index: int) -> Row:
        try:
            row = run(index)
        except Exception:
            with pointing_to_trace(source, plan):
                raise
        if plan.edges and detail("end") not in row:  # This engine cannot pause a replication.
            for name, (totals, counts) in slice_run(source, plan, None, index, plan.edges).items():
                for position in range(len(plan.edges)):
                    row[detail(f"total {position}", name)] = totals[position]
                    row[detail(f"count {position}", name)] = counts[position]
        if (plan.named or plan.by_time) and ADDED not in row:
            row |= by_another_run(source, plan, index, row)
        row[VERSION] = 1.0
        return row

    return run_with_details


def slice_run(
    source: Source, plan: Plan, watch: Collection[str] | None, index: int, edges: Sequence[float]
) -> dict[str, Floats]:
    """For each output, its total and its weight in each slice of one run, which ends at an edge."""
    run = source.start(plan, watch, index)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((2, len(edges))))
    paths: dict[str, Path] = {}
    for column, end in enumerate(edges):
        while run.now < end and not run.ended:
            start, fresh = run.now, run.advance(end)
            for name in {*fresh, *paths}:
                records, kind = fresh.get(name, NOTHING), run.kinds[name]
                if kind == "tally":
                    sums[name][:, column] += records.values.sum(), len(records.values)
                    continue
                path = paths.setdefault(name, Path(start))
                total, weight = records.values.sum(), run.now - start
                if kind == "level":
                    stretches = path.extend(records, run.now)
                    total = stretches.lengths @ stretches.values
                    weight += float(np.diff(stretches.bounds) @ (stretches.weights - 1))
                sums[name][:, column] += total, weight
    return sums
