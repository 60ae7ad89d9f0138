"""Driving a model's environment: through one replication, or through a long run."""

import functools
import math
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping

from simpy import Timeout

from desim.modeling.base.collectors import Level
from desim.modeling.environment import Environment
from desim.modeling.foresight import Foresight, awaited_timers, periods_of, resources_of
from desim.modeling.resources import deadlocks, misuse
from desim.modeling.resources.servers import Resource
from desim.modeling.twins import environment_for
from desim.sources import time_limit
from desim.sources.base import Kind, Meaning, Plan, Records, Row, SlowPart, derive_seed
from desim.sources.details import (
    NOBODY,
    Detail,
    Passing,
    Slicer,
    Stage,
    added_since,
    as_planned,
    stage_details,
)
from desim.sources.failures import FAILURES, model_failure
from desim.sources.faults import Fault
from desim.sources.functions import replication_seed
from desim.sources.meanings import as_detail
from desim.sources.parts import Named
from desim.sources.turns import OwnGenerators

# After this many events with no `until`, or at one instant, a run is taken to be endless.
MOST_EVENTS = 4_000_000
# The collectors are drained after this many events, which bounds their memory.
_EVENTS_PER_DRAIN = 2**15
# Each drain costs as much as many events, so a model with many collectors runs this many for each.
_EVENTS_PER_COLLECTOR = 128
# A long run also pauses after this long, so that max_seconds holds when events are slow.
_TIME_SLICE_SECONDS = 0.1
# Unless a model has labels or units, only this many replications say which outputs are shares.
_REPLICATIONS_DESCRIBED = 256


def global_seeds(plan: Plan) -> Callable[[int], int]:
    """Each replication's seed for `random` and `numpy.random`.

    It is not `env.replication_seed`, or a generator that the model makes from that would repeat
    the global one's numbers.
    """
    return functools.partial(replication_seed, derive_seed(plan.seed, "global generators"))


class _Simulation:
    """A model set up in a new environment."""

    def __init__(
        self, name: str, build: Callable[[Environment], object], plan: Plan, replication: int
    ) -> None:
        self._name = name
        self._env = env = environment_for(plan)(seed=plan.seed, replication=replication)
        env._plan, env._is_driven, env._log = plan, True, plan.log
        if plan.log:
            plan.log.env = env
        self.events = 0
        self._last_move = (0.0, 0)
        try:
            returned = build(env)
            if isinstance(returned, Generator):
                env.process(returned)
        except FAILURES as error:
            raise model_failure(error, name, plan.seed, replication) from error
        # With a set end, a unit that fails has an output even if no process uses it.
        resources = resources_of(env).values() if plan.until else ()
        if not (env._has_awaited() or any(getattr(each, "_units", None) for each in resources)):
            misuse.check_started(env, env._collectors)

    @property
    def ended(self) -> bool:
        return self._env._stopped or self._env.peek() == math.inf

    def _run(self, until: float, deadline: float = math.inf) -> bool:
        """Run some of the events before `until`, and say whether more of them are left."""
        env = self._env
        if env._stopped:
            return False
        time_limit.check()
        most = max(_EVENTS_PER_DRAIN, _EVENTS_PER_COLLECTOR * len(env._collectors))
        try:
            self.events += env._run_events(until, most, deadline)
        except FAILURES as error:
            raise model_failure(error, self._name, env._plan.seed, env._replication) from error
        if env._now != self._last_move[0]:
            self._last_move = (env._now, self.events)
        elif self.events - self._last_move[1] > MOST_EVENTS:
            raise ValueError(
                f"{self._name} never ends: it has run {MOST_EVENTS:,} events at time {env._now:g} "
                f"({self._where}). Look for a loop in which no time passes, such as one whose "
                "only delay is zero."
            )
        return not env._stopped and env.peek() < until

    def _faults(self, now: float) -> Iterator[Fault]:
        resources = resources_of(self._env).values()
        yield from self._env._faults
        for each in resources:
            if isinstance(each, Resource):
                yield from each._check.faults()
        yield from deadlocks.found(self._env, resources, now)

    @property
    def _where(self) -> str:
        return f"seed {self._env._plan.seed}, replication {self._env._replication}"


class Replication(_Simulation):
    def finish(self, most_events: float) -> Row:
        """Run to the end, and return every output and detail."""
        env, plan, slicer = self._env, self._env._plan, Slicer(self._env._plan)
        env._is_open_ended = plan.until is None
        self._named = Named(plan) if plan.details and (plan.named or plan.by_time) else None
        limit = most_events if plan.until is None else math.inf
        start, at_start = 0.0, dict[tuple[Stage, str], Passing]()
        controls: Row = {}
        for position, pause in enumerate(slicer.pauses):
            self._run_to(pause, limit, start)
            if plan.edges:
                totals = [
                    each._totals(env._now if env._stopped else pause) for each in env._collectors
                ]
                slicer.add(position, {name: sums for each in totals for name, sums in each.items()})
            if pause == plan.warmup:
                start = pause
                for collector in env._collectors:
                    collector._forget(pause)
                at_start, controls = self._stages(pause), env._control_totals()
        end = env._now if env._stopped else env._last_awaited if plan.until is None else plan.until
        if plan.warmup and end <= plan.warmup:
            raise ValueError(
                f"warmup={plan.warmup:g} outlasts {self._name}, which ended at time {end:g} "
                f"({self._where}). Shorten the warm-up, or make the replication longer."
            )
        row: Row = {}
        for collector in env._collectors:
            row.update(collector._summary(plan.warmup, end))
        row |= added_since(controls, env._control_totals())
        if self._named:
            row |= self._named.row(end, periods_of(env))
        return as_planned(row | self._details(end, at_start) | slicer.row, plan)

    def _stages(self, now: float) -> dict[tuple[Stage, str], Passing]:
        return {
            (stage, name): passing
            for name, resource in resources_of(self._env).items()
            for stage, passing in resource._stages(now).items()
        }

    def _details(self, end: float, at_start: Mapping[tuple[Stage, str], Passing]) -> Row:
        env = self._env
        changes = [each._area.since for each in env._collectors if isinstance(each, Level)]
        # Finding who waits for each timer is slow, and it is rare that any is so long.
        is_any_long = any(isinstance(x, Timeout) and x._delay > end for *_, x in env._pending())
        is_overdue = is_any_long and any(delay > end for _, delay in awaited_timers(env))
        row = {
            Detail.END.of(): end,
            Detail.STOPPED.of(): float(env._stopped),
            Detail.IDLE.of(): max(env._now - end, 0.0),
            Detail.LAST_CHANGE.of(): max(changes, default=0.0),
            Detail.OVERDUE.of(): float(is_overdue),
        }
        for name, stream in env._streams.items():
            row[Detail.DRAWS.of(name)] = stream._draws
            if stream._rare_chance:
                row[Detail.CHANCE.of(name)] = stream._rare_chance
        if env._replication < _REPLICATIONS_DESCRIBED or env._words:
            row |= {as_detail(*each): 1.0 for each in env._meanings().items()}
        resources = resources_of(env)
        for (stage, name), passing in self._stages(end).items():
            left = resources[name]._lines()[0].value if stage == "queued" else passing.present
            row |= stage_details(stage, name, at_start.get((stage, name), NOBODY), passing, left)
        return row | {each.key: 1.0 for each in self._faults(end)}

    def _run_to(self, until: float, limit: float, start: float) -> None:
        is_unfinished = True
        while is_unfinished:
            if self.events > limit:
                raise ValueError(
                    f"{self._name} seems never to end: it is still going after {limit:,} events, "
                    f"at time {self._env._now:g}. Say when a replication ends with until=... "
                    "(--until on the command line) or env.stop(), or use steady_state for the "
                    "long run. With until, a replication may have any number of events."
                )
            is_unfinished = self._run(until)
            for collector in (x for x in self._env._collectors if x._values or self._named):
                drained = collector._drain()
                collector._fold(start, drained)
                if self._named:
                    own, is_warm = self._env._output_names, start == self._env._plan.warmup
                    for name, records in drained.items():
                        self._named.add(name, collector._kind, records, own, is_warm)


class LongRun(_Simulation):
    # It does so if its plan has `by_time`, which spares it a pause at the end of each slot.
    times_its_tallies = True

    def __init__(
        self,
        name: str,
        build: Callable[[Environment], object],
        plan: Plan,
        replication: int,
        watch: Collection[str] | None,
    ) -> None:
        self._generators = OwnGenerators(global_seeds(plan)(replication))
        with self._generators.in_use():
            super().__init__(name, build, plan, replication)
        self._watch = None if watch is None else frozenset(watch)
        self.now = 0.0
        self._foresight: Foresight | None = None

    @property
    def periods(self) -> Collection[float]:
        return periods_of(self._env)

    @property
    def meanings(self) -> Mapping[str, Meaning]:
        return self._env._meanings()

    def faults(self) -> Iterable[Fault]:
        return self._faults(self.now)

    def controls(self) -> Mapping[str, float]:
        return self._env._control_totals()

    def slow_parts(self) -> Iterable[SlowPart]:
        return self._foresight.slow_parts(self.now) if self._foresight else ()

    @property
    def kinds(self) -> Mapping[str, Kind]:
        return {name: each._kind for each in self._env._collectors for name in each._outputs()}

    def advance(self, until: float) -> Mapping[str, Records]:
        with self._generators.in_use():
            is_unfinished = self._run(until, time.monotonic() + _TIME_SLICE_SECONDS)
        self.now = float(max(self.now, self._env._now if is_unfinished or self.ended else until))
        if self.now:
            self._foresight = self._foresight or Foresight(self._env)
            self._foresight.note_queues(self.now)
        return {
            name: records
            for collector in self._env._collectors
            for name, records in collector._drain().items()
            if self._watch is None or name in self._watch
        }
