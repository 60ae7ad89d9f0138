"""How long independent runs must be to stand for the steady state, found from a pilot run.

See docs/methods/many-runs.md.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from desim._notices import Text
from desim._precision import Precision
from desim.estimators.assessment import rough
from desim.estimators.long_run.hidden_cycle import hidden_period
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.slots import common_period
from desim.stopping.sequential import SequentialRule
from desim.stopping.slow_parts import slow_times
from desim.studies.core.options import LongRuns, Sampling, Settings
from desim.studies.core.running.long_run import SteadyStateStudy, steady_state_rule
from desim.studies.core.running.pilot import sliced
from desim.studies.core.wording.outcome import Outcome

# The least cut, as a multiple of the pilot's own cut, of its correlation time and of a slow part.
WARMUPS, CORRELATION_TIMES, SLOW_TURNS = 2.0, 2.0, 3.0
# What is kept of a run is at least this many cuts long, and at most that many.
LEAST_CUTS, MOST_CUTS = 8, 32
LEAST_SHARE_OF_PILOT = 1 / 3
# If the runs show that their warm-up was too short, a study starts again with these multiples.
STRETCHES = (4, 16)
# The pilot runs until its intervals can be trusted, however wide they are.
_ANY_WIDTH = Precision(None, math.inf)


@dataclass(frozen=True)
class LongPilot:
    """What a pilot run found, as data that can come from a worker. It ran for `time`.

    `turn` is the time that a slow part takes, or a cycle that was not declared.
    """

    outcome: Outcome
    time: float = 0.0
    cut: float = 0.0
    turn: float = 0.0
    period: float | None = None
    warnings: Sequence[Text] = ()
    remarks: Sequence[Text] = ()

    @classmethod
    def of(cls, study: SteadyStateStudy) -> "LongPilot":
        study.check_means("Independent runs")
        outcome, now = study.drive(), study.now
        if not outcome.converged:
            return cls(outcome)
        change, turn = slow_times(study.slow_parts, now)
        for series in () if study.period else study.series.values():
            turn = max(turn, now * (hidden_period(series) or 0) / (series.batches.length or 1))
        times = [WARMUPS * change, SLOW_TURNS * turn]
        for each in outcome.estimates.values():
            warmup = now * each.warmup / max(each.n, 1)
            size = each.details.get("effective_sample_size", math.inf)
            times += [WARMUPS * warmup, CORRELATION_TIMES * (now - warmup) / size]
        said = study.postponement.warnings, study.postponement.remarks
        return cls(outcome, now, max(times), turn, study.period, *said)

    def time_for(self, wanted: LongRuns) -> float:
        """About how much simulated time the precision takes, within the budget."""
        growths, precision = [0.0], wanted.precision
        for label, each in self.outcome.estimates.items() if precision else ():
            # A value that is as large as it may be keeps a vague pilot from asking for too much.
            allowed = precision.of(label).allowed(abs(each.value) + each.half_width)  # type: ignore[union-attr]
            growths.append((each.half_width / allowed) ** 2 if allowed else 0.0)
        return self.time * min(max(growths), wanted.most_observations / max(self.outcome.done, 1))


def for_pilot(settings: Settings) -> Settings:
    """A pilot has its own random numbers, so that its choice cannot bias the study."""
    return settings.for_one_run().with_seed(derive_seed(settings.execution.seed or 0, "pilot"))


def pilot_rule(sampling: Sampling) -> SequentialRule:
    assert sampling.long_runs is not None
    return steady_state_rule(_ANY_WIDTH, sampling.long_runs.most_observations)


def long_pilot(settings: Settings, source: Source) -> LongPilot:
    study = SteadyStateStudy(source, settings, pilot_rule(settings.sampling))
    if (pilot := LongPilot.of(study)).outcome.interrupted:
        raise KeyboardInterrupt
    return pilot


def lengthened(settings: Settings) -> Iterator[Settings]:
    """Those with which a steady-state study may start again, while it has time."""
    sampling = settings.sampling
    for stretch in STRETCHES:
        if sampling.long_runs is not None and not settings.execution.is_out_of_time:
            longer = replace(sampling.long_runs, stretch=stretch)
            yield replace(settings, sampling=replace(sampling, long_runs=longer))


def long_plan(plan: Plan, pilots: Sequence[LongPilot], wanted: LongRuns) -> Plan:
    """One plan for all the pilots' models, so that common random numbers stay in step."""
    cut = max(each.cut for each in pilots)
    kept = max(
        LEAST_CUTS * cut,
        *(LEAST_SHARE_OF_PILOT * each.time for each in pilots),
        *(each.time_for(wanted) / wanted.count for each in pilots),
    )
    cut, kept = (wanted.stretch * rough(each) for each in (max(cut, kept / MOST_CUTS), kept))
    stagger = rough(max(cut / 2, *(SLOW_TURNS * each.turn for each in pilots)))
    period = common_period(filter(None, (each.period for each in pilots)))
    if period is not None:
        cut, kept = (period * math.ceil(each / period) for each in (cut, kept))
    return sliced(replace(plan, until=cut + kept, stagger=stagger), cut, period)[0]
