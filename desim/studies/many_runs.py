"""A steady state from many independent runs, through the machinery of replications."""

import time
from dataclasses import replace

from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting import numbers
from desim.reporting.document import Chart
from desim.sources.base import Source
from desim.stopping.replications import ReplicationRule
from desim.studies.core.options import Estimands, Execution, LongRuns, Sampling
from desim.studies.core.running.lengths import STRETCHES
from desim.studies.core.running.loop import Budget
from desim.studies.core.running.scenarios import Scenario, Scenarios
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome
from desim.studies.replicate import ReplicationStudy

# Enough to keep a large machine busy. More would spend too much on warm-ups.
RUNS_WANTED = 128


class ManyRuns:
    """Raises `PilotFailed` if the pilot finds no steady state."""

    def __init__(
        self,
        model: Source,
        estimands: Estimands,
        precision: Precision,
        most_observations: int,
        sampling: Sampling,
        execution: Execution,
    ) -> None:
        self._model, self._precision = model, precision
        #: The simulated time of the pilot and of all the runs, those that were given up included.
        self._time, self._restarts = 0.0, -1
        for stretch in STRETCHES:
            started = time.monotonic()
            wanted = LongRuns(precision, RUNS_WANTED, most_observations, stretch, keeps_pilot=True)
            sampling = replace(sampling, long_runs=wanted)
            with Scenarios.open([Scenario(model)], estimands, sampling, execution) as scenarios:
                self._scenarios, self._restarts = scenarios, self._restarts + 1
                self._run(most_observations)
            self.seed = scenarios.seed
            execution = replace(execution, seed=self.seed).after(started)
            if not (self.outcome.only_unsettled and scenarios.has_short_warmup):
                break

    def _run(self, most_observations: int) -> None:
        scenarios, plan = self._scenarios, self._scenarios.plan
        (pilot,) = scenarios.long_pilots
        assert plan.until is not None
        self._time = self._time or pilot.study.now
        self._length = plan.until + plan.stagger
        left = most_observations * pilot.study.now / pilot.outcome.done - self._time
        most = max(int(left / self._length), 2)
        rule = ReplicationRule.for_long_runs(self._precision, most)
        study = ReplicationStudy(scenarios, 0, rule)
        budget = Budget(most, "max_observations", "runs", most_observations)
        outcome = scenarios.drive(
            study.judge, self._model.name, rule.first_look, budget, self._precision
        )
        done = outcome.done
        self._time += done * self._length
        found = study.conclude(outcome.estimates, done)
        self.charts: list[Chart] = []
        for output in study.estimated(found, done):
            label, values = output.label, scenarios.values(0, output, done)
            self.charts += summary.narrowing(outcome, label, self._precision, "runs")
            self.charts += summary.histogram(label, values, found[label], "runs")
        self.outcome: Outcome = replace(
            outcome,
            estimates={label: self._in_observations(label, each) for label, each in found.items()},
            by_time=scenarios.by_time(study.estimated(found, done), done),
        )

    def _in_observations(self, label: str, estimate: Estimate) -> Estimate:
        """Runs do not count a level's changes or what they cut, so this takes the pilot's rate."""
        plan, (pilot,) = self._scenarios.plan, self._scenarios.long_pilots
        own = pilot.outcome.estimates.get(label)
        rate, cut = (own.n if own else 0) / pilot.study.now, plan.warmup + plan.stagger
        details = {
            "runs": estimate.n,
            "run_time": self._length,
            "warmup_time": cut,
            "pilot_time": pilot.study.now,
            "time": self._time,
        }
        return replace(
            estimate,
            n=round(rate * self._time),
            warmup=round(rate * cut * estimate.n),
            details={**estimate.details, **details},
        )

    def describe(self) -> list[str]:
        again = "Shorter runs had not settled, so the study began again with these."
        return [
            f"Ran {self._model!r} {self.outcome.done:,} times, with seed {self.seed}, for "
            f"{numbers.number(self._time)} units of simulated time in all.",
            *self._scenarios.describe(),
            *[again] * bool(self._restarts),
        ]
