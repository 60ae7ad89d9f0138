"""Deciding among candidates that are open side by side: their limits, and who beats whom."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace

from desim._estimate import Estimate, Floats
from desim._notices import Text, joined
from desim._outputs import Output
from desim.stopping.feasibility import (
    RepeatedInterval,
    is_constant,
    may_hide_an_event,
    rests_on_few,
    side_of_zero,
)
from desim.stopping.replications import ReplicationRule
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.findings import review_scenarios
from desim.studies.optimize.question import Question
from desim.studies.optimize.trials import Trial


class Contest:
    """Candidates go by their places in `run`. Its generators yield after each time slice."""

    def __init__(
        self,
        run: Experiment,
        trials: Sequence[Trial],
        question: Question,
        repeated: RepeatedInterval,
        rule: ReplicationRule,
    ) -> None:
        self.run, self.trials = run, trials
        self.warnings: list[tuple[str, Text]] = []
        self._question, self._repeated, self._rule = question, repeated, rule
        # The replications from which a candidate may be judged, and the most that it has had.
        self._ready: dict[int, int] = {}
        self._counts: dict[int, int] = {}
        self._scores: dict[int, float] = {}
        # For each that beat a leader: that leader, and how far it was behind.
        self._leads: dict[int, tuple[int, Estimate]] = {}
        self._shares: set[str] = set()
        #: The places that are being run.
        self.running: Sequence[int] = range(len(trials))
        #: The best candidate so far that meets the limits.
        self.leader: Trial | None = None

    def steps(self) -> Iterator[None]:
        """The most promising one that passes challenges the rest, and those who beat it go on."""
        run, question = self.run, self._question
        yield from run.prepare(1, run.outputs.shared)
        yield
        pool = run.scenarios.accepted
        readings, outputs = run.scenarios.readings(pool[0], 1), self.outputs(pool[0], 1)
        self._shares = {label for label, x in outputs.items() if readings.glossary.is_share(x)}
        question.check_shares(self._shares)
        yield from self._look_until(self._begin, pool)
        pool = [each for each in pool if each in self._ready and self._is_in(each)]
        while pool:
            place = min(pool, key=lambda each: self._scores.get(each, 0.0))
            pool.remove(place)
            yield from self._look_until(self._check_limits, [place])
            if self.trials[place].outcome == "passes":
                self.leader = self.trials[place]
                pool = yield from self._challenge(place, pool)

    def outputs(self, place: int, count: int) -> Mapping[str, Output]:
        return {each.label: each for each in self.run.outputs.of(place, count)}

    def conclude(self) -> None:
        """Give each trial its estimates."""
        run = self.run
        for place, count in self._counts.items():
            trial, outputs = self.trials[place], self.outputs(place, count)
            trial.count = count
            for output in (outputs[each.label] for each in self._question.outputs):
                if not run.scenarios.readings(place, count).is_unobserved(output):
                    estimate = self._repeated.estimate(run.scenarios.values(place, output, count))
                    estimate = replace(estimate, confidence=run.estimands.confidence)
                    trial.estimates[output.label] = run.scenarios.annotated(place, output, estimate)

    def unsettled(self) -> list[tuple[str, Text]]:
        """Those that were rejected on steady-state runs whose warm-up proves too short."""
        run = self.run
        if not (run.sampling.long_runs and run.planned):
            return []
        found = review_scenarios(run.scenarios, run.outputs, run.planned, run.estimands.confidence)
        rejected = [x for x in found.unsettled if self.trials[x].outcome in ("fails", "worse")]
        return [(run.scenarios[place].name, found.unsettled[place]) for place in rejected]

    def _look_until(
        self, decide: Callable[[int, int], bool], places: list[int], also: Sequence[int] = ()
    ) -> Iterator[None]:
        """Run these from look to look until each is decided, or the budget ends."""
        for count in self._repeated.looks(self._rule.most):
            if not places:
                return
            self.running = [*also, *places]
            while self.run.scenarios.advance(dict.fromkeys(self.running, count), count) < count:
                yield
            yield
            for place in self.running:
                self._counts[place] = max(count, self._counts.get(place, 0))
            places = [each for each in places if not decide(each, count)]

    def _is_in(self, place: int) -> bool:
        return self.trials[place].outcome in ("undecided", "passes")

    def _begin(self, place: int, count: int) -> bool:
        """Wait for the model's rare parts, and take the first look."""
        run, trial, question = self.run, self.trials[place], self._question
        readings = run.scenarios.readings(place, count)
        if deadlock := readings.faults()[0]:
            self.warnings.append((run.scenarios[place].name, joined("It was skipped.", deadlock)))
            trial.skip(deadlock)
            return True
        if run.postponement([place], count, self._rule).least > count:
            return False
        outputs = self.outputs(place, count)
        for label in (each.label for each in question.outputs):
            if readings.is_unobserved(outputs[label]):
                trial.skip(f"{label!r} was never observed in {count:,} replications.")
                return True
        self._ready[place] = count
        if question.objective is not None:
            values = run.scenarios.values(place, outputs[question.objective.label], count)
            self._scores[place] = question.sign * float(values.mean())
        self._check_limits(place, count)
        return True

    def _check_limits(self, place: int, count: int) -> bool:
        trial, question = self.trials[place], self._question
        if trial.outcome != "undecided" or count < self._ready[place]:
            return trial.outcome != "undecided"
        for limit in (each for each in question.limits if each not in trial.met):
            label, tolerance = limit.output.label, question.tolerance(limit)
            values = self.run.scenarios.values(place, self.outputs(place, count)[label], count)
            slack = limit.slack_of(self._repeated.estimate(values))
            side = side_of_zero(slack, tolerance)
            room = abs(slack.value) + tolerance
            if side is not None and not self._may_change(label, values, [values], room):
                trial.met[limit] = side
        if not all(trial.met.values()):
            trial.outcome = "fails"
        elif len(trial.met) == len(question.limits):
            trial.outcome = "passes"
        return trial.outcome != "undecided"

    def _challenge(self, leader: int, rivals: list[int]) -> Generator[None, None, list[int]]:
        """Return the rivals that beat the leader. It loses to the first of them that passes."""
        run, question, better = self.run, self._question, list[int]()
        if question.objective is None:
            return better
        label, indifference = question.objective.label, question.indifference

        def decide(place: int, count: int) -> bool:
            if count < max(self._ready[leader], self._ready[place]):
                return False
            self._check_limits(place, count)
            if not self._is_in(place):
                return True
            # If some replications lack it on either side, both are pooled.
            both = [self.outputs(each, count)[label] for each in (place, leader)]
            output = max(both, key=lambda each: each.pooled)
            sides = [run.scenarios.values(each, output, count) for each in (place, leader)]
            gaps = question.sign * (sides[0] - sides[1])
            gap = self._repeated.estimate(gaps)
            is_worse, room = side_of_zero(gap, indifference), abs(gap.value) + indifference
            if is_worse is None or self._may_change(label, gaps, sides, room):
                return False
            if is_worse:
                self.trials[place].lose(self.trials[leader], gap)
            else:
                better.append(place)
                self._scores[place] = gap.value
                lead = replace(gap, value=-gap.value, low=-gap.high, high=-gap.low)
                self._leads[place] = leader, lead
            return True

        if leader in self._leads:
            beaten, gap = self._leads[leader]
            self.trials[beaten].lose(self.trials[leader], gap)
        yield from self._look_until(decide, rivals, [leader])
        return better

    def _may_change(self, label: str, values: Floats, sides: Sequence[Floats], room: float) -> bool:
        """Values that never or hardly varied have a narrow interval, which proves nothing yet."""
        if self.run.plan.stagger:  # A pilot has waited.
            return False
        is_share = label in self._shares
        if is_constant(values, sides):
            return may_hide_an_event(sides, room, self._repeated.risk, is_share=is_share)
        return rests_on_few(sides) and not is_share
