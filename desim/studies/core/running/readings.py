"""One scenario's first replications, read as the values that a study estimates from."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from desim._errors import BadOutputError
from desim._estimate import Estimate, Floats
from desim._notices import Notice, Text, joined
from desim._outputs import Output, parts_named, watched_names
from desim.estimators.controls import Controlled, controlled
from desim.estimators.limits import ENOUGH_VALUES, NO_LIMITS, Limits, limits_seen, within
from desim.estimators.ratios import linearized
from desim.execution.replications import Replications
from desim.sources import details, meanings
from desim.sources.base import Kind
from desim.sources.details import Detail, Effect, Position
from desim.sources.faults import Fault, standing
from desim.sources.functions import built, is_plain
from desim.stopping.slow_parts import (
    MOST_REPLICATIONS_HELD,
    Postponement,
    postponement_of_replications,
)
from desim.studies.core.wording.glossary import Glossary

_ASK_FOR_A_RATIO = "Return a total and a count, and ask for their ratio, as in 'total/count'."
_ASK_TO_POOL = (
    "Ask for a tally's pooled mean, as in 'wait:pooled', or make each replication longer. Make a "
    "level at the top of the model, so that every replication has it."
)


class Readings:
    def __init__(self, table: Replications, done: int) -> None:
        self.table = table
        self.done = done
        self._plain: dict[str, Floats] = {}
        self._gapped: set[str] = set()

    @property
    def names(self) -> list[str]:
        names = self.table.names(self.done)
        if not self.are_long_runs:
            return names
        # A run's own percentile is no estimate of the long run's.
        return [each for each in names if not self._is_percentile(each)]

    @property
    def are_long_runs(self) -> bool:
        """Whether they stand for the steady state, with pooled means, and counters as rates."""
        return bool(self.table.plan.stagger)

    @functools.cached_property
    def controls(self) -> Floats:
        """A row for each replication, and a column for each control variate."""
        names = self.having(Detail.CONTROL)
        rows = [self.detail(Detail.CONTROL, each) for each in names]
        return np.reshape(rows, (len(names), self.done)).T

    def independent(self, values: Floats) -> Floats:
        """An antithetic pair counts as one value."""
        return (values[::2] + values[1::2]) / 2 if self.table.plan.antithetic else values

    def controlled(self, independent: Floats) -> Controlled:
        if not self.table.plan.controls:
            return Controlled(independent)
        # A replication may hang on a single draw, but a long run holds a great many.
        draws = len(independent) * (100 if self.are_long_runs else 1)
        return controlled(independent, self.independent(self.controls), draws)

    @property
    def on_request(self) -> list[str]:
        """The outputs that are estimated only if they are named."""
        left = [f"{queue}.left" for queue in self.having(Detail.LEFT, "queued")]
        return left + self.having(Detail.PART)

    def having(self, detail: Detail, at: Position = None) -> list[str]:
        """The outputs, queues or streams that have this detail."""
        return self.table.names(self.done, detail.of("", at))

    def has(self, detail: Detail, name: str = "", at: Position = None) -> bool:
        return self.table.has(detail.of(name, at), self.done)

    def detail(self, detail: Detail, name: str = "", at: Position = None) -> Floats:
        """It is 0 in a replication that never made the output, queue or stream."""
        values = self.table.column(detail.of(name, at), self.done)
        return np.where(np.isnan(values), 0.0, values)

    def plain(self, name: str) -> Floats:
        """Each replication's own value, which is NaN where it has none."""
        if name not in self._plain:
            is_own = self.table.has(name, self.done)
            values = self.table.column(name if is_own else Detail.PART.of(name), self.done)
            if not is_own and name.endswith(".left"):
                values = self.detail(Detail.LEFT, name.removesuffix(".left"), "queued")
            elif np.isnan(values).any():
                if self.has(Detail.COUNTER, name):
                    values = np.nan_to_num(values)
                else:
                    self._gapped.add(name)
            if self.are_long_runs and self.has(Detail.COUNTER, name):
                values = values / ((self.table.plan.until or 0.0) - self.table.plan.warmup)
            self._plain[name] = values
        return self._plain[name]

    def gaps(self, output: Output) -> list[str]:
        """The names in this output that have no value in some replication."""
        return [name for name in output.names if len(self.plain(name)) and name in self._gapped]

    def can_pool(self, output: Output) -> bool:
        """Whether every gap is a replication with no observation, or with nobody on duty."""
        is_weighted = [
            self.has(Detail.COUNT, x) or self.has(Detail.EXCESS_DUTY, x) for x in self.gaps(output)
        ]
        return output.statistic == "mean" and all(is_weighted)

    def needs_details(self, wanted: tuple[Output, ...] | None) -> bool:
        asked = watched_names(wanted)
        names = [name for name in self.names if asked is None or name in asked]
        return (
            any(each.pooled for each in wanted or ())
            or any(name.endswith(".left") and name not in names for name in asked or ())
            or any(self.gaps(Output(name, name)) for name in names)
        )

    def postpone(
        self, postponement: Postponement, named: Iterable[Output], blind_wait: int
    ) -> None:
        """Wait until each output is observed, and with a `blind_wait` for the rare parts too."""
        if self.table.lacks_details:
            return
        if any(map(self.is_unobserved, named)):
            postponement.extend(min(2 * self.done, MOST_REPLICATIONS_HELD))
        if blind_wait and self.has(Detail.END):
            is_overdue = bool(self.detail(Detail.OVERDUE).mean() > 0.5)
            found = postponement_of_replications(*self._turns(), is_overdue, blind_wait)
            postponement.extend(found.least, found.part, found.lacking)

    def _turns(self) -> tuple[dict[str, Floats], dict[str, float]]:
        """How often each stream was drawn from, or each station visited, and their rare chances."""
        if built(self.table.source)._is_network:
            stations = self.having(Detail.DONE, "queued")
            visits = {f"the station {x!r}": self.detail(Detail.DONE, x, "queued") for x in stations}
            return visits, {}
        draws, chances = (
            {f"the stream {x!r}": self.detail(what, x) for x in self.having(what)}
            for what in (Detail.DRAWS, Detail.CHANCE)
        )
        return draws, {part: each.max() for part, each in chances.items()}

    def faults(self) -> tuple[Text, list[Notice]]:
        """The commonest deadlock, if any, and the warnings of a model that is disconnected."""
        effects: tuple[Effect, ...] = "deadlock", "fault", "cleared"
        found = {
            Fault.from_name(name, effect): np.flatnonzero(self.detail(Detail.FAULT, name, effect))
            for effect in effects
            for name in self.having(Detail.FAULT, effect)
        }

        def counted(fault: Fault) -> Notice:
            seen = found[fault]
            kind = (
                "This was seen in {count:,} of {done:,} replications, first in number {first}, "
                "which desim.trace shows."
            )
            return fault.notice.followed_by(kind, count=len(seen), done=self.done, first=seen[0])

        deadlocks = [each for each in found if each.effect == "deadlock"]
        deadlock = max(deadlocks, key=lambda each: (len(found[each]), each), default=None)
        others = [counted(each) for each in standing(found) if each.effect == "fault"]
        return counted(deadlock) if deadlock else "", others

    @property
    def _known_faults(self) -> str:
        deadlock, others = self.faults()
        return str(joined(deadlock, *others))

    def whole_of(self, name: str) -> str:
        """The output that this is a share or a percentile of, or else itself."""
        return next((x.of for x in parts_named(name) if self.has(Detail.RANGE, x.of)), name)

    def _is_percentile(self, name: str) -> bool:
        return self.whole_of(name) != name and not self.has(Detail.RANGE, name)

    def tally_of(self, name: str) -> str | None:
        """The tally that this output is, or is a replication's own percentile of."""
        return next((x for x in (name, self.whole_of(name)) if self.has(Detail.COUNT, x)), None)

    def is_level(self, name: str) -> bool:
        return details.is_level(lambda what: self.has(what, name))

    def is_unobserved(self, output: Output) -> bool:
        """Whether a pooled mean or a ratio would divide by zero."""
        if any(np.isnan(self.plain(name)).all() for name in self.gaps(output)):
            return True
        return output.over is not None and not np.nansum(self.plain(output.over))

    def values(self, output: Output) -> Floats:
        """One value for each replication. For a pooled mean or a ratio, their mean is that."""
        self.check(output)
        if self.is_unobserved(output):
            raise self._unobserved(output)
        if output.over is None:
            is_pooled = output.pooled or self.are_long_runs
            return self._pooled(output.name) if is_pooled else self.plain(output.name)
        parts = [
            self._pooled(name) if name in self._gapped or self.are_long_runs else self.plain(name)
            for name in output.names
        ]
        return linearized(*parts)

    def check(self, output: Output) -> None:
        """Refuse an output that further replications could not make estimable."""
        source, plan = self.table.source, self.table.plan
        if output.is_pooled_on_request:
            if is_plain(source):
                raise ValueError(
                    f"{output.label!r} needs each replication's count of observations, which the "
                    f"plain function {source.name} does not give. {_ASK_FOR_A_RATIO}"
                )
            if self._is_percentile(output.name):
                raise ValueError(
                    f"{output.label!r} has no meaning, since maxima and percentiles cannot be "
                    f"pooled. Ask for {output.name!r}, or for a pooled share."
                )
        if (gaps := self.gaps(output)) and not (output.pooled and self.can_pool(output)):
            index = int(np.isnan(self.plain(gaps[0])).argmax())
            raise BadOutputError(
                f"{source.name} has no value for {gaps[0]!r} (seed {plan.seed}, replication "
                f"{index}): it recorded no observation there, or returned NaN. Leaving such "
                f"replications out would bias {output.label!r}. "
                + (self._known_faults or (_ASK_FOR_A_RATIO if is_plain(source) else _ASK_TO_POOL)),
                plan.seed,
                index,
            )

    def weights(self, name: str) -> Floats:
        """What pooling weights each replication by: a tally's count, or a level's time."""
        if self.has(Detail.COUNT, name):
            return self.detail(Detail.COUNT, name)
        if self.is_level(name):
            weights = self.detail(Detail.END) - self.table.plan.warmup
            weights += self.detail(Detail.EXCESS_DUTY, name)
            return np.where(np.isnan(self.plain(name)), 0.0, weights) * self.staffing(name)
        return np.ones(self.done)

    def staffing(self, name: str) -> Floats | float:
        """For a share of duty, how much a replication counts, since its capacity may be random."""
        units = self.detail(Detail.FIRST_CAPACITY, name)
        return units / units.max() if units.any() else 1.0

    def limits(self, output: Output) -> Limits:
        """What the output can be, going by all that the model recorded."""
        if output.over is not None:
            if any(self.limits(Output(name, name))[0] for name in output.names):
                return NO_LIMITS
            above, below = map(self.plain, output.names)
            is_share = (above <= below).all() and self.done >= ENOUGH_VALUES
            return 0.0, 1.0 if is_share else math.inf
        values = self.plain(output.name)
        low, high = limits_seen(np.nanmin(values), np.nanmax(values), self.done)
        name = self.tally_of(output.name) or output.name
        if self.has(Detail.RANGE, name) and self.weights(name).sum() > self.done:
            ranges = self.table.column(Detail.RANGE.of(name), self.done)
            code = np.nanmin(ranges)
            low = max(low, -math.inf if code == details.ANY_SIGN else 0.0)
            high = min(high, 1.0 if code == details.SHARE else math.inf)
        return low, math.inf if output.statistic == "std" else high

    def annotated(self, output: Output, estimate: Estimate) -> Estimate:
        """The estimate within the output's limits, with its warm-up, wording and true value."""
        source, plan, truth = self.table.source, self.table.plan, None
        if self.are_long_runs:
            truth = source.truth(output.label.removesuffix(":pooled"))
        # Theory gives the mean of a replication's mean, which is the pooled one for equal counts.
        elif not (output.pooled and np.ptp(self.weights(output.name))):
            truth = source.truth(output.label, plan)
        details = {**estimate.details, "pooled": True} if output.pooled else estimate.details
        estimate = within(estimate, self.limits(output))
        wording = self.glossary.wording(output, is_long_run=self.are_long_runs)
        return replace(estimate, warmup=plan.warmup, truth=truth, details=details, _wording=wording)

    @functools.cached_property
    def glossary(self) -> Glossary:
        def kind_of(name: str) -> Kind:
            if self.has(Detail.COUNTER, name):
                return "counter"
            return "level" if self.is_level(name) else "tally"

        def is_within_0_and_1(name: str) -> bool:
            ranges = self.table.column(Detail.RANGE.of(name), self.done)
            return not (ranges < details.SHARE).any()

        found, own = meanings.from_details(self.having(Detail.MEANING)), self.table.names(self.done)
        return Glossary(self.table.source, found, set(own), kind_of, is_within_0_and_1)

    def slices(self, name: str) -> tuple[Floats, Floats]:
        """Totals and weights, with a row for each replication and a column for each slice."""
        edges = self.table.plan.edges
        totals, counts = (
            np.column_stack([self.detail(what, name, each) for each in range(len(edges))])
            for what in (Detail.SLICE_TOTAL, Detail.SLICE_COUNT)
        )
        if not self.is_level(name) and (counts.any() or self.has(Detail.COUNT, name)):
            return totals, counts
        # For a share of the time on duty, the counts are that time's excess over the clock's.
        times = np.diff(np.minimum([0, *edges], self.detail(Detail.END)[:, None]))
        return totals, np.where(times + counts > 1e-12 * times, times + counts, 0.0)

    def _pooled(self, name: str) -> Floats:
        weights = self.weights(name)
        return linearized(np.nan_to_num(self.plain(name)) * weights, weights)

    def _unobserved(self, output: Output) -> BadOutputError:
        source, seed = self.table.source.name, self.table.plan.seed
        advice = "Check that the model records it, or run more or longer replications."
        lack = f"its denominator {output.over!r} was zero" if output.over else "it was not observed"
        return BadOutputError(
            f"{source} has no value for {output.label!r} (seed {seed}): over {self.done:,} "
            f"replications, {lack}. {self._known_faults or advice}",
            seed,
            0,
        )
