"""Choosing among the rules for replications."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from desim import _checks
from desim._estimate import Estimate
from desim._outputs import Output
from desim._precision import Limit, Precision
from desim.estimators.assessment import Assessment
from desim.stopping import sequential, textbook
from desim.stopping.verdict import Verdict

MOST_REPLICATIONS = 1_000_000
RuleName = Literal["auto", "two-stage", "sequential"]


@dataclass(frozen=True)
class ReplicationRule:
    """One study's rule. `precision` is None for a fixed count, which is then `first_look`.

    It is also None in a study that judges by a procedure of its own. Looks fall on multiples of
    `pairing`, so that no antithetic pair is split.
    """

    name: str
    precision: Precision | None
    first_look: int
    most: int
    pairing: int = 1
    two_stage: textbook.TwoStage | None = None
    limits: sequential.WaitLimits = sequential.REPLICATIONS

    @classmethod
    def checked(
        cls,
        rule: RuleName,
        relative: Limit,
        absolute: Limit,
        replications: int | None,
        initial: int | None,
        max_replications: int,
        pairing: int = 1,
    ) -> "ReplicationRule":
        _checks.choice("rule", rule, ("auto", "two-stage", "sequential"))
        most = _checks.whole("max_replications", max_replications, at_least=2)
        if replications is not None:
            others = {"relative": relative, "absolute": absolute, "initial": initial}
            for name, value in {**others, "rule": None if rule == "auto" else rule}.items():
                if value is not None:
                    raise ValueError(
                        f"replications={replications!r} fixes the count, so {name}={value!r} "
                        "cannot apply. Give one of them; max_replications caps a precision."
                    )
            count = _count("replications", replications, pairing, 1)
            most = max(most, count) if most == MOST_REPLICATIONS else most
            return cls("fixed", None, count, most, pairing)
        precision = Precision.checked(relative, absolute)
        usual = (sequential if rule == "auto" else textbook).FIRST_REPLICATIONS * pairing
        first = usual if initial is None else _count("initial", initial, pairing, 2)
        if initial is not None and first > most:
            raise ValueError(
                f"initial={first:,} is more than max_replications={most:,}. Raise the budget."
            )
        return cls(rule, precision, first, most, pairing)

    @classmethod
    def for_choice(cls, initial: int | None, usual: int, most: int) -> "ReplicationRule":
        rule = cls.checked("auto", None, None, None, initial, most)
        return replace(rule, precision=None, first_look=rule.first_look if initial else usual)

    @classmethod
    def for_long_runs(cls, precision: Precision, most: int) -> "ReplicationRule":
        return cls("auto", precision, sequential.FIRST_RUNS, most, limits=sequential.RUNS)

    def started(self) -> "ReplicationRule":
        """For one set of data, since two stages remember what their pilot called for."""
        if self.name != "two-stage" or self.precision is None:
            return self
        return replace(self, two_stage=textbook.TwoStage(self.precision, self.first_look))

    @property
    def is_guarded(self) -> bool:
        return self.name == "auto"

    def check_outputs(self, outputs: tuple[Output, ...] | None) -> None:
        for output in outputs or ():
            if output.statistic != "mean" and self.first_look == 1:
                raise ValueError(
                    f"{output.label!r} describes how replications differ, so replications=1 cannot "
                    "give it. Run more."
                )

    def judge(self, assessments: Mapping[str, Assessment], done: int) -> Verdict:
        estimates = {label: each.estimate for label, each in assessments.items()}
        if self.precision is None:
            return textbook.fixed_count(estimates, done, self.first_look)
        if self.two_stage is not None:
            verdict = self.two_stage.judge(estimates, done, self._required)
        elif self.name == "sequential":
            verdict = textbook.one_at_a_time(estimates, done, self.precision, self.first_look)
        else:
            verdict = sequential.SequentialRule(
                self.precision, self.limits, self.first_look, self.most
            ).judge(assessments, done)
        if verdict.next_look is None:
            return verdict
        return replace(verdict, next_look=verdict.next_look + -verdict.next_look % self.pairing)

    def _required(self, pilot: Mapping[str, Estimate], precision: Precision) -> list[int]:
        counts = [
            textbook.required_replications(each, precision.of(label))
            for label, each in pilot.items()
        ]
        return [self.pairing * count for count in counts if count]


def _count(name: str, value: Any, pairing: int, least: int) -> int:
    count = _checks.whole(name, value, at_least=least * pairing)
    if count % pairing:
        raise ValueError(
            f"{name} must be even with antithetic=True, got {count}: they run in pairs."
        )
    return count
