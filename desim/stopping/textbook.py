"""A fixed count, and the two rules of Lee, "Simulation output data analysis techniques"."""

import bisect
import math
from collections.abc import Callable, Iterable, Mapping

from desim._estimate import Estimate
from desim._notices import joined, notice
from desim._precision import Precision
from desim.estimators.t_interval import t_quantile
from desim.stopping.verdict import Verdict

FIRST_REPLICATIONS = 10
_BEYOND_ANY_BUDGET = 2**53


def required_count(half_width: Callable[[int], float], allowed: float, least: int) -> int | None:
    """The first n from `least` on whose half-width is allowed, or None if no n would do."""
    counts = range(least, _BEYOND_ANY_BUDGET)
    found = bisect.bisect_left(counts, True, key=lambda n: half_width(n) <= allowed < math.inf)
    return counts[found] if found < len(counts) else None


def required_replications(pilot: Estimate, precision: Precision) -> int | None:
    """Equations 9.6 and 9.7: the least n at which the pilot's variance gives the precision."""
    return required_count(
        lambda n: t_quantile(pilot.confidence, n - 1) * pilot.details["std"] / math.sqrt(n),
        precision.allowed(pilot.value),
        pilot.details["df"] + 1,
    )


def fixed_count(estimates: Mapping[str, Estimate], done: int, count: int) -> Verdict:
    if done < count:
        return Verdict(estimates, f"Only {done:,} of {count:,} replications ran.", count)
    if count == 1:
        return Verdict(estimates, "The one replication asked for is done.", converged=True)
    return Verdict(estimates, f"The {count:,} replications asked for are done.", converged=True)


def one_at_a_time(
    estimates: Mapping[str, Estimate], done: int, precision: Precision, initial: int
) -> Verdict:
    """Section 5.2: stop at the first replication after which the interval is narrow enough."""
    missed = _missed(estimates, precision)
    if done >= initial and not missed:
        reason = f"The interval first met {precision} at replication {done:,}."
        return Verdict(estimates, reason, converged=True)
    worst = max(
        (precision.of(label).shortfall(each) for label, each in estimates.items()), default=1.0
    )
    expected = math.ceil(done * worst * worst) if worst < 1e6 else None
    return Verdict(estimates, missed or "The first replications are not done.", done + 1, expected)


class TwoStage:
    """Double sampling: a pilot fixes the total, which is run whatever it then shows."""

    def __init__(self, precision: Precision, initial: int) -> None:
        self._precision = precision
        self._initial = initial
        self._total: int | None = None

    def judge(
        self,
        estimates: Mapping[str, Estimate],
        done: int,
        required: Callable[[Mapping[str, Estimate], Precision], Iterable[int]],
    ) -> Verdict:
        """`required` is called once, with the pilot, for the replications that outputs need."""
        if done < self._initial:
            return Verdict(estimates, "The pilot is not done.", self._initial)
        if self._total is None:
            self._total = max([self._initial, *required(estimates, self._precision)])
        kind = "A pilot of {initial:,} replications called for {total:,} in all."
        plan = notice(kind, initial=self._initial, total=self._total)
        if done < self._total:
            return Verdict(estimates, plan, self._total, self._total)
        if missed := _missed(estimates, self._precision):
            remedy = 'Two stages do not guarantee the precision; rule="auto" does.'
            return Verdict(estimates, joined(plan, missed, remedy))
        return Verdict(estimates, f"{plan} They reached {self._precision}.", converged=True)


def _missed(estimates: Mapping[str, Estimate], precisions: Precision) -> str:
    for label, estimate in estimates.items():
        precision = precisions.of(label)
        if not precision.shortfall(estimate) <= 1:
            if precision.absolute is None and estimate.low <= 0 <= estimate.high:
                return (
                    f"{label!r} cannot be told from zero, so it has not reached {precision}. "
                    "Give a precision in its own units with absolute= (--absolute)."
                )
            return f"{label!r} has not reached {precision}."
    return ""
