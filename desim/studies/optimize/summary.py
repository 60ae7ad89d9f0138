"""Putting an optimization into words: the decision first, then why the others lost."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence

from desim._constraints import Constraint, as_limited
from desim._estimate import Estimate
from desim.reporting import numbers
from desim.reporting.document import Chart, Document, Forest, Table
from desim.studies.core.naming import point_text
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome
from desim.studies.optimize.search import Search
from desim.studies.optimize.trials import Trial

_MOST_LISTED = 12
_MOST_SKIPPED_LISTED = 5
_LONGEST_REASON = 120
_COUNTED = {
    "fails": "missed a limit",
    "worse": "did worse than one that passed",
    "skipped": "could not be judged",
    "undecided": "stayed undecided",
}


class Summary:
    """`estimates` are those of the choice, or else of the `nearest` candidate."""

    def __init__(self, search: Search, outcome: Outcome) -> None:
        self.search, self._outcome = search, outcome
        self._question, self._best = search.question, search.best
        trials, limits = list(search.trials.values()), self._question.limits
        found = [as_limited(x, limits) for x in (outcome.estimates, *(x.estimates for x in trials))]
        fresh, *scaled = summary.on_one_scale(found)
        for trial, estimates in zip(trials, scaled, strict=True):
            trial.estimates = estimates
        self._labels = [each.label for each in self._question.outputs]
        self._judged = [x for x in search.trials.values() if len(x.estimates) >= len(self._labels)]
        failed = [each for each in self._judged if each.outcome == "fails"]
        self._failed = sorted(failed, key=self._shortfall)
        self.nearest = None if self._best else next(iter(self._failed), None)
        self._subject = self._best or self.nearest
        self.estimates = fresh or (self._subject.estimates if self._subject else {})

    def document(self) -> Document:
        others, model = self._others(), self.search.candidates.model_name
        return Document(
            title=f"The best design for {model}",
            answer=self._answer(),
            tables=[*self._subject_table(), *self._others_table(others), *self._skipped_table()],
            story=list(self._story()),
            warnings=list(self._contradictions()),
            charts=list(self._charts(others)),
        )

    def why(self, trial: Trial, *, names_outputs: bool = True) -> str:
        """Why a candidate is not the choice."""
        if trial.outcome == "fails":
            return "; ".join(
                (f"{limit.output.label} is " if names_outputs else "")
                + _miss(limit, trial.estimates[limit.output.label])
                for limit, is_met in trial.met.items()
                if not is_met
            )
        if trial.gap is None:
            return str(trial.reason) or "not decided"
        rival = self.search.trials[trial.beaten_by]
        name = "the choice" if rival is self._best else self._name(rival)
        if not trial.gap.high:
            return f"tied with {name}"
        gap = numbers.amount(float(f"{trial.gap.value:.2g}"), trial.estimates[self._labels[0]])
        return f"trails {name} by {gap}{', perhaps by chance' if trial.gap.low <= 0 else ''}"

    def _behind(self, trial: Trial) -> float:
        """Its gap to the choice, through the leaders that came before."""
        total = 0.0
        while trial.gap is not None:
            total, trial = total + trial.gap.value, self.search.trials[trial.beaten_by]
        return total

    def _shortfall(self, trial: Trial) -> float:
        return self._question.miss(self._question.worst(trial.estimates), trial.estimates)

    def _name(self, trial: Trial) -> str:
        return self.search.candidates.text(trial.index)

    def _answer(self) -> str:
        question, best, is_done = self._question, self._best, self._outcome.converged
        limits = "the limits" if len(question.limits) > 1 else "the limit"
        if best is None:
            opening = f"No candidate meets {limits}."
            if not is_done:
                opening = f"Not converged. No candidate has met {limits} so far."
            if self.nearest is None:
                return opening if question.limits else summary.qualified(self._outcome, "")
            worst = question.worst(self.estimates)
            return f"{opening} The nearest is {self._name(self.nearest)}. {self._against(worst)}"
        verb = "Choose" if is_done else "Not converged. The best so far is"
        opening = f"{verb} {self._name(best)}."
        if question.objective is not None:
            own = self.estimates[label := question.objective.label]
            extreme = "lowest" if question.sign > 0 else "highest"
            among = f" that meet {limits}" if question.limits else ""
            merit = f"{summary.shown(label, own)}: {own}, the {extreme} of the candidates{among}."
        else:
            cost = f", at a {question.cost_name} of {numbers.number(question.costs[best.index], 8)}"
            extreme = "cheapest" if question.sign > 0 else "best"
            merit = f"It is the {extreme} candidate that meets {limits}"
            merit += "." if question.cost_name in self.search.candidates.varied else f"{cost}."
        if not question.limits:
            return f"{opening} {merit}"
        tightest = question.worst(self.estimates)
        own = self.estimates[tightest.output.label]
        if (slack := tightest.slack_of(own)).low >= 0:
            return f"{opening} {merit}{'' if question.objective else f' {self._against(tightest)}'}"
        width = numbers.amount(tolerance := question.tolerance(tightest), own)
        doubt = f" It is so close that it may miss that limit, by less than {width}."
        sentence = f"{opening} {merit} {self._against(tightest)}"
        return sentence + doubt if slack.high > -tolerance else sentence

    def _against(self, limit: Constraint) -> str:
        own = self.estimates[label := limit.output.label]
        bound = summary.bound(limit, own)
        return f"{summary.shown(label, own)}: {own}, against a limit of {bound}."

    def _subject_table(self) -> list[Table]:
        if self._subject is None:
            return []
        rows, about = [], ["limit", "met"] if self._question.limits else []
        for label, own in self.estimates.items():
            limits = [each for each in self._question.limits if each.output.label == label]
            value, low, high, _ = numbers.rounded(own)
            row = [summary.heading(label, own), value, f"{low} to {high}"]
            if limits:
                row.append(" and ".join(summary.bound(each, own) for each in limits))
                row.append(_standing(min((x.slack_of(own) for x in limits), key=lambda x: x.low)))
            rows.append(row + [""] * (len(about) + 3 - len(row)))
        interval = f"{numbers.percent(self.search.estimands.confidence)} interval"
        columns = ["output", "estimate", interval, *about]
        title = f"The {'choice' if self._best else 'nearest'}: {self._name(self._subject)}"
        if self.search.candidates.names:
            title += f" ({point_text(self.search.candidates.values(self._subject.index))})"
        return [summary.with_names(Table(columns, rows, title), self.estimates)]

    def _others(self) -> list[Trial]:
        """The candidates that a reader would ask about: the close ones, and the cheaper ones."""
        question, best = self._question, self._best
        if best is None:
            return self._failed[1 : _MOST_LISTED + 1]

        def cost(trial: Trial) -> float:
            if question.objective is None:
                return question.sign * question.costs[trial.index]
            return question.sign * trial.estimates[question.objective.label].value

        rest = [x for x in self._judged if x.outcome != "fails" and x is not best]
        close = sorted(rest, key=self._behind)
        tempting = [each for each in self._failed if cost(each) <= cost(best)]
        tempting = tempting[: max(_MOST_LISTED // 2, _MOST_LISTED - len(close))]
        return [*close[: _MOST_LISTED - len(tempting)], *sorted(tempting, key=cost, reverse=True)]

    def _others_table(self, others: Sequence[Trial]) -> list[Table]:
        if not others:
            return []
        question, rows = self._question, []
        has_cost = question.cost_name not in ("", *self.search.candidates.varied)
        for trial in others:
            cost = [numbers.number(question.costs[trial.index], 8)] if has_cost else []
            means = [numbers.rounded(trial.estimates[label]).value for label in self._labels]
            rows.append([self._name(trial), *cost, *means, self.why(trial, names_outputs=False)])
        headings = [summary.heading(label, self.estimates[label]) for label in self._labels]
        columns = ["candidate", *([question.cost_name] if has_cost else []), *headings, "why not"]
        return [Table(columns, rows, "The nearest of the others")]

    def _skipped_table(self) -> list[Table]:
        skipped = [each for each in self.search.trials.values() if each.outcome == "skipped"]
        rows = [
            [self._name(x), textwrap.shorten(str(x.reason), _LONGEST_REASON, placeholder=" ...")]
            for x in sorted(skipped, key=lambda each: each.index)[:_MOST_SKIPPED_LISTED]
        ]
        part = f": {len(rows)} of {len(skipped):,}" if len(skipped) > len(rows) else ""
        return [Table(["candidate", "why"], rows, f"Skipped{part}")] if rows else []

    def _story(self) -> Iterator[str]:
        search, question = self.search, self._question
        count = len(search.candidates)
        unit = "runs" if search.sampling.long_runs else "replications"
        found = Counter[str](
            "undecided" if each.outcome == "passes" else each.outcome
            for each in search.trials.values()
            if each is not self._best
        )
        parts = ["1 was chosen"] if self._best else []
        parts += [f"{found[key]:,} {words}" for key, words in _COUNTED.items() if found[key]]
        if untried := count - len(search.trials):
            parts.append(f"{untried:,} {'was' if untried == 1 else 'were'} not tried")
        listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        yield f"Of {count:,} candidate{'s' if count > 1 else ''}, {listed}."
        if self._best is not None and question.costs:
            own = question.costs[self._best.index]
            equal = [i for i, x in enumerate(question.costs) if x == own and i not in search.trials]
            if equal:
                more = f" and {len(equal) - 1:,} more" if len(equal) > 1 else ""
                yield (
                    f"{search.candidates.text(equal[0])}{more} would have the same "
                    f"{question.cost_name}, and may pass too."
                )
        seed = "" if search.seed is None else f", with seed {search.seed}"
        yield (
            f"The study made {search.replications:,} {unit} on {search.sampling.streams} random "
            f"numbers{', beside its pilots' if search.sampling.long_runs else ''}{seed}."
        )
        yield from search.lengths
        if search.fresh:
            yield (
                f"The choice's estimates are from {search.fresh:,} fresh {unit}, since those that "
                "chose it flatter it. Each of the others ran only until it was out."
            )
        if self._outcome.converged and self.estimates:
            yield self._promise()

    def _promise(self) -> str:
        question = self._question
        level = numbers.percent(self.search.estimands.confidence)
        sentence = f"Such a study is right at least {level} of the time."
        if question.limits:
            widths = (numbers.amount(x, self.estimates[k]) for k, x in question.tolerances.items())
            listed = "; ".join(dict.fromkeys(widths))
            sentence += f" A candidate within the tolerance of a limit ({listed}) may pass or fail."
        if question.objective is not None:
            width = numbers.amount(question.indifference, self.estimates[question.objective.label])
            sentence += f" One that is within {width} of the best may be chosen in its place."
        return sentence

    def _contradictions(self) -> Iterator[str]:
        for limit in self._question.limits if self.search.fresh else ():
            slack = limit.slack_of(self.estimates[limit.output.label])
            if slack.high <= -self._question.tolerance(limit):
                yield (
                    f"On fresh replications the choice misses a limit. {self._against(limit)} The "
                    "output may have rare large values. Run the study again with a larger initial."
                )

    def _charts(self, others: Sequence[Trial]) -> Iterator[Chart]:
        if self._subject is None:
            return
        name, question = self._name(self._subject), self._question
        lines: list[tuple[str, Constraint | None]] = [(x.output.label, x) for x in question.limits]
        if question.objective is not None:
            lines.insert(0, (question.objective.label, None))
        for label, limit in lines:
            own = self.estimates[label]
            shown = {name: own} | {self._name(each): each.estimates[label] for each in others}
            title = summary.shown(label, own) + (f": {summary.bound(limit, own)}" if limit else "")
            bound = limit.bound if limit else None
            yield Forest(title, summary.heading(label, own), shown, bound, name)


def _miss(limit: Constraint, own: Estimate) -> str:
    doubt, side = limit.slack_of(own).high >= 0, "below" if limit.at_least else "above"
    return f"{'seemingly ' if doubt else ''}{side} {numbers.quantity(limit.bound, own)}"


def _standing(slack: Estimate) -> str:
    return "yes" if slack.low >= 0 else "no" if slack.high < 0 else "too close to tell"
