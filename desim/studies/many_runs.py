"""A steady state from many independent runs, through the machinery of replications."""

from dataclasses import replace

from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting.document import Chart
from desim.reporting.numbers import number, time_span
from desim.sources.base import Source
from desim.stopping.replications import ReplicationRule
from desim.studies.core.options import Estimands, Execution, LongRuns, Sampling
from desim.studies.core.running.experiment import Experiment, runner_for
from desim.studies.core.running.lengths import LongPilot, for_pilot, pilot_rule
from desim.studies.core.running.long_run import SteadyStateStudy
from desim.studies.core.running.loop import Budget
from desim.studies.core.running.scenarios import Scenario
from desim.studies.core.wording import summary
from desim.studies.core.wording.glossary import time_unit_of
from desim.studies.replicate import ReplicationStudy

# Enough to keep a large machine busy. More would spend too much on warm-ups.
RUNS_WANTED = 128


class ManyRuns:
    """Unless it `has_runs`, its outcome is that of the `pilot` run.

    That one run stays in this process, so that it shows its progress and survives Ctrl-C.
    """

    def __init__(
        self,
        model: Source,
        estimands: Estimands,
        precision: Precision,
        most_observations: int,
        sampling: Sampling,
        execution: Execution,
    ) -> None:
        self._model, self._precision, self._most = model, precision, most_observations
        self.has_runs, self.charts = False, list[Chart]()
        sampling = replace(sampling, long_runs=LongRuns(precision, RUNS_WANTED, most_observations))
        with runner_for(estimands, execution) as runner:
            self.seed = runner.seed(execution.seed, [model])
            execution = replace(execution, seed=self.seed)
            own = replace(for_pilot(execution), progress=execution.progress)
            self.pilot = SteadyStateStudy(model, estimands, pilot_rule(sampling), sampling, own)
            self._found = found = LongPilot.of(self.pilot)
            # The time is that of the pilot and of all the runs, those that were given up too.
            self.outcome, self._time = found.outcome, found.time
            if found.outcome.converged:
                scenario = Scenario(model, pilot=found)
                for run in Experiment(
                    runner, [scenario], estimands, sampling, execution
                ).attempts():
                    self._drive(run)

    def _drive(self, run: Experiment) -> None:
        list(run.planning())  # The pilot has run already.
        self._run, pilot = run, self._found
        assert run.plan.until is not None
        self._length = run.plan.until + run.plan.stagger
        left = self._most * pilot.time / pilot.outcome.done - self._time
        most = max(int(left / self._length), 2)
        rule = ReplicationRule.for_long_runs(self._precision, most)
        study, budget = (
            ReplicationStudy(run, 0, rule),
            Budget(most, "max_observations", "runs", self._most),
        )
        outcome = run.drive(study.judge, self._model.name, rule.first_look, budget, self._precision)
        done, self.has_runs = outcome.done, outcome.done > 1
        if not self.has_runs:
            self.outcome = replace(
                pilot.outcome,
                converged=False,
                reason=outcome.reason,
                interrupted=outcome.interrupted,
            )
            return
        self._time += done * self._length
        found, self.charts = study.conclude(outcome.estimates, done), []
        for output in study.estimated(found, done):
            label, values = output.label, run.scenarios.values(0, output, done)
            self.charts += summary.narrowing(outcome, label, self._precision, "runs")
            self.charts += summary.histogram(label, values, found[label], "runs")
        estimates = {label: self._in_observations(label, each) for label, each in found.items()}
        self.outcome = replace(outcome, estimates=estimates, by_time=study.by_time(found, done))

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
