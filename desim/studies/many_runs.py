"""A steady state from many independent runs, through the machinery of replications."""

from dataclasses import replace

from desim._estimate import Estimate
from desim.reporting.document import Chart
from desim.reporting.numbers import number, time_span
from desim.sources.base import Source
from desim.stopping.replications import ReplicationRule
from desim.stopping.sequential import SequentialRule
from desim.studies.core.options import LongRuns, Settings
from desim.studies.core.running.experiment import Experiment, runner_for
from desim.studies.core.running.lengths import LongPilot, for_pilot, pilot_rule
from desim.studies.core.running.long_run import SteadyStateStudy
from desim.studies.core.running.loop import Budget
from desim.studies.core.running.scenarios import Scenario
from desim.studies.core.wording.glossary import time_unit_of
from desim.studies.replicate import ReplicationStudy

# Enough to keep a large machine busy. More would spend too much on warm-ups.
RUNS_WANTED = 128


class ManyRuns:
    """Unless it `has_runs`, its outcome is that of the `pilot` run.

    That one run stays in this process, so that it shows its progress and survives Ctrl-C.
    """

    def __init__(self, model: Source, settings: Settings, rule: SequentialRule) -> None:
        self._model, self._precision, self._most = model, rule.precision, rule.most
        self.has_runs, self.charts = False, list[Chart]()
        wanted = LongRuns(rule.precision, RUNS_WANTED, rule.most)
        settings = replace(settings, sampling=replace(settings.sampling, long_runs=wanted))
        with runner_for(settings) as runner:
            self.seed = runner.seed(settings.execution.seed, [model])
            settings = settings.with_seed(self.seed)
            own = settings.with_seed(for_pilot(settings).execution.seed)
            self.pilot = SteadyStateStudy(model, own, pilot_rule(settings.sampling))
            self._found = found = LongPilot.of(self.pilot)
            # The time is that of the pilot and of all the runs, those that were given up too.
            self.outcome, self._time = found.outcome, found.time
            if found.outcome.converged:
                for run in Experiment(runner, [Scenario(model, pilot=found)], settings).attempts():
                    self._drive(run)

    def _drive(self, run: Experiment) -> None:
        list(run.planning())  # The pilot has run already.
        self._run, pilot = run, self._found
        assert run.plan.until is not None
        self._length = run.plan.until + run.plan.stagger
        left = self._most * pilot.time / pilot.outcome.done - self._time
        most = max(int(left / self._length), 2)
        rule = ReplicationRule.for_long_runs(self._precision, most)
        study = ReplicationStudy(run, 0, rule)
        budget = Budget(most, "max_observations", "runs", self._most)
        outcome = run.drive(study.judge, self._model.name, rule, budget=budget)
        self.has_runs = outcome.done > 1
        if self.has_runs:
            self._time += outcome.done * self._length
            outcome, self.charts = study.finish(outcome, "runs")
            found = {name: self._in_observations(name, x) for name, x in outcome.estimates.items()}
            self.outcome = replace(outcome, estimates=found)
        else:
            self.outcome = pilot.outcome.cut_short_like(outcome)

    def _in_observations(self, label: str, estimate: Estimate) -> Estimate:
        """Runs do not count a level's changes or what they cut, so this takes the pilot's rate."""
        plan, pilot = self._run.plan, self._found
        own = pilot.outcome.estimates.get(label)
        rate, cut = (own.n if own else 0) / pilot.time, plan.warmup + plan.stagger
        details = {
            "runs": estimate.n,
            "run_time": self._length,
            "warmup_time": cut,
            "pilot_time": pilot.time,
            "time": self._time,
        }
        return replace(
            estimate,
            n=round(rate * self._time),
            warmup=round(rate * cut * estimate.n),
            details={**estimate.details, **details},
        )

    def describe(self) -> list[str]:
        total = time_span(number(self._time), time_unit_of(self._model), is_total=True)
        return [
            f"Ran {self._model!r} {self.outcome.done:,} times, with seed {self.seed}, for {total} "
            "in all.",
            *self._run.describe(),
        ]
