"""How long independent runs must be to stand for the steady state, found from a pilot run.

See docs/methods/many-runs.md.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from desim._precision import Precision
from desim.estimators.assessment import rough
from desim.estimators.long_run.hidden_cycle import hidden_period
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.slots import common_period
from desim.stopping.slow_parts import slow_times
from desim.studies.core.options import Estimands, Execution, LongRuns, Sampling
from desim.studies.core.running.long_run import SteadyStateStudy, steady_state_rule
from desim.studies.core.running.pilot import sliced
from desim.studies.core.wording.outcome import Outcome

# The least cut, as a multiple of the pilot's own cut, of its correlation time and of a slow part.
WARMUPS, CORRELATION_TIMES, SLOW_TURNS = 2.0, 2.0, 3.0
# What is kept of a run is at least this many cuts long, and at most that many.
LEAST_CUTS, MOST_CUTS = 8, 32
LEAST_SHARE_OF_PILOT = 1 / 3
# If the runs show that their warm-up was too short, a study starts again with longer ones.
STRETCHES = (1, 4, 16)
# The pilot runs until its intervals can be trusted, however wide they are.
_ANY_WIDTH = Precision(None, math.inf)


@dataclass(frozen=True)
class LongPilot:
    study: SteadyStateStudy
    outcome: Outcome

    @classmethod
    def run(
        cls,
        source: Source,
        estimands: Estimands,
        sampling: Sampling,
        execution: Execution,
        kind: Callable[..., SteadyStateStudy] = SteadyStateStudy,
    ) -> "LongPilot":
        """It has its own random numbers, so that its choice cannot bias the study."""
        assert sampling.long_runs is not None
        rule = steady_state_rule(_ANY_WIDTH, sampling.long_runs.most_observations)
        own = replace(execution, seed=derive_seed(execution.seed or 0, "pilot"))
        study = kind(source, estimands, rule, sampling, own)
        study.check_means("Independent runs")
        pilot = cls(study, study.drive())
        if pilot.outcome.interrupted and not sampling.long_runs.keeps_pilot:
            raise KeyboardInterrupt
        if not pilot.outcome.converged:
            raise PilotFailed(pilot, execution.seed)
        return pilot

    @property
    def cut(self) -> float:
        now, change = self.study.now, slow_times(self.study.slow_parts, self.study.now)[0]
        times = [WARMUPS * change, SLOW_TURNS * self.turn]
        for each in self.outcome.estimates.values():
            warmup = now * each.warmup / max(each.n, 1)
            size = each.details.get("effective_sample_size", math.inf)
            times += [WARMUPS * warmup, CORRELATION_TIMES * (now - warmup) / size]
        return max(times)

    @functools.cached_property
    def turn(self) -> float:
        """The time that a slow part takes, or a cycle that was not declared."""
        study = self.study
        cycles = [(hidden_period(x), x.batches.length) for x in study.series.values()]
        times = [
            study.now * cycle / length for cycle, length in cycles if cycle and not study.period
        ]
        return max([slow_times(study.slow_parts, study.now)[1], *times])

    def time_for(self, precision: Precision | None) -> float:
        """About how much simulated time the precision takes, within the budget."""
        growths = [0.0]
        for label, each in self.outcome.estimates.items() if precision else ():
            # A value that is as large as it may be keeps a vague pilot from asking for too much.
            allowed = precision.of(label).allowed(abs(each.value) + each.half_width)  # type: ignore[union-attr]
            growths.append((each.half_width / allowed) ** 2 if allowed else 0.0)
        return self.study.now * min(max(growths), self.study.most / max(self.outcome.done, 1))


class PilotFailed(ValueError):
    def __init__(self, pilot: LongPilot, seed: int | None) -> None:
        super().__init__(
            f"The pilot run of {pilot.study.model!r} could not choose a run length. "
            + pilot.outcome.reason
        )
        self.pilot, self.seed = pilot, seed


def long_plan(plan: Plan, pilots: Sequence[LongPilot], wanted: LongRuns) -> Plan:
    """One plan for all the pilots' models, so that common random numbers stay in step."""
    cut = max(each.cut for each in pilots)
    kept = max(
        LEAST_CUTS * cut,
        *(LEAST_SHARE_OF_PILOT * each.study.now for each in pilots),
        *(each.time_for(wanted.precision) / wanted.count for each in pilots),
    )
    cut, kept = (wanted.stretch * rough(each) for each in (max(cut, kept / MOST_CUTS), kept))
    stagger = rough(max(cut / 2, *(SLOW_TURNS * each.turn for each in pilots)))
    period = common_period(filter(None, (each.study.period for each in pilots)))
    if period is not None:
        cut, kept = (period * math.ceil(each / period) for each in (cut, kept))
    return sliced(replace(plan, until=cut + kept, stagger=stagger), cut, period)[0]
