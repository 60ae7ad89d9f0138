"""Completing a source's replications with the details that its engine does not give."""

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from desim._estimate import Floats
from desim.sources.base import Inspectable, Plan, Row, Source, derive_seed
from desim.sources.details import DETAILS_VERSION, Detail
from desim.sources.failures import pointing_to_trace
from desim.sources.functions import is_plain
from desim.sources.parts import ADDED, by_another_run
from desim.sources.slots import NOTHING, Path


def prepare(source: Source, plan: Plan) -> Callable[[int], Row]:
    """`source.prepare`, with the details that every model's replication must have."""
    run = source.prepare(replace(plan, details=True))
    if is_plain(source):
        return run
    if plan.stagger:
        return functools.partial(_staggered, source, plan)

    def run_with_details(index: int) -> Row:
        try:
            row = run(index)
        except Exception:
            with pointing_to_trace(source, plan):
                raise
        if plan.edges and Detail.END.of() not in row:  # This engine cannot pause a replication.
            for name, (totals, counts) in slice_run(source, plan, None, index, plan.edges).items():
                for position in range(len(plan.edges)):
                    row[Detail.SLICE_TOTAL.of(name, position)] = totals[position]
                    row[Detail.SLICE_COUNT.of(name, position)] = counts[position]
        if (plan.named or plan.by_time) and ADDED not in row:
            row |= by_another_run(source, plan, index, row)
        row[Detail.VERSION.of()] = DETAILS_VERSION
        return row

    return run_with_details


def _staggered(source: Source, plan: Plan, index: int) -> Row:
    """A run with a longer start, whose row reads as if it had kept to the plan's times."""
    assert plan.until is not None
    # The sum of two uniform numbers evens out a cycle far better than one does.
    delay = plan.stagger * sum(derive_seed(plan.seed, "stagger", index, x) for x in (0, 1)) / 2**63
    until, warmup, *edges = (each + delay for each in (plan.until, plan.warmup, *plan.edges))
    later = replace(plan, until=until, warmup=warmup, edges=tuple(edges), stagger=0.0)
    row = prepare(source, later)(index)
    for name in row:
        if name.startswith((Detail.SLICE_TOTAL.of(at=0), Detail.SLICE_COUNT.of(at=0))):
            row[name] *= plan.edges[0] / edges[0]
    if row.get(Detail.END.of(), until) < until:
        raise ValueError(
            f"{source.name} ended at time {row[Detail.END.of()]:g} (seed {plan.seed}, replication "
            f"{index}), so it has no steady state to measure. Use replicate for a model that ends."
        )
    return row | {
        name: plan.until for name in (Detail.END.of(), Detail.SLOT_END.of()) if name in row
    }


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
            for name in {**fresh, **paths}:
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
    return dict(sums)


def pilot_probe(plan: Plan, until: float, source: Source) -> tuple[Collection[float], bool]:
    """The periods that one run declares, and whether it ends before `until`."""
    with pointing_to_trace(source, Plan(plan.seed, until)):
        run = source.start(plan, ())
        while run.now < until and not run.ended:
            run.advance(until)
    return run.periods if isinstance(run, Inspectable) else (), run.ended


def pilot_slices(
    plan: Plan, watch: Collection[str] | None, edges: Sequence[float], run: tuple[Source, int]
) -> dict[str, Floats]:
    source, index = run
    with pointing_to_trace(source, Plan(plan.seed, edges[-1])):
        return slice_run(source, plan, watch, index, edges)
