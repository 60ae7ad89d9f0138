"""What a selection returns, and how it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate, plain_data
from desim.reporting import numbers
from desim.reporting.document import Document, Forest, Table
from desim.stopping.selection import Drop
from desim.studies.core import summary
from desim.studies.core.loop import Outcome
from desim.studies.core.result import ESTIMATE_COLUMNS, Result

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Race:
    """How a selection went, by the alternatives' positions. An unfinished first stage is 0."""

    output: str
    estimates: Sequence[Estimate]
    leader: int | None
    drops: Mapping[int, Drop]
    first_stage: int
    plan: Sequence[str]


class Selection(Result):
    """Each alternative's mean, by name, and `best`, the name of the one chosen.

    `dropped` gives the replication after which each other one was dropped, and `survivors` those
    that were not. If the study stopped short, `best` is only the leader so far.
    """

    def __init__(
        self, names: Sequence[Any], race: Race, outcome: Outcome, seed: int, document: Document
    ) -> None:
        super().__init__(
            dict(zip(names, race.estimates, strict=False)),
            converged=outcome.converged,
            reason=outcome.reason,
            seed=seed,
            document=document,
            interrupted=outcome.interrupted,
        )
        self.output = race.output
        self.best: Any = None if race.leader is None else names[race.leader]
        self.dropped: Mapping[Any, int] = {
            names[position]: drop.replication for position, drop in race.drops.items()
        }
        self.survivors = tuple(name for name in names if name not in self.dropped)

    def to_dict(self) -> dict[str, Any]:
        """Return data that is valid as strict JSON, with every name as text."""
        return {
            **super().to_dict(),
            "output": self.output,
            "best": None if not self else str(self.best),
            "dropped": plain_data(self.dropped),
            "survivors": [str(name) for name in self.survivors],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each alternative."""
        import pandas

        rows = [[getattr(each, column) for column in ESTIMATE_COLUMNS] for each in self.values()]
        index = pandas.Index(list(self), name="alternative", tupleize_cols=False)
        return pandas.DataFrame(rows, index=index, columns=list(ESTIMATE_COLUMNS)).assign(
            dropped=pandas.array([self.dropped.get(name) for name in self], dtype="Int64"),
            best=[name == self.best for name in self],
        )


def tell(
    names: Sequence[Any],
    race: Race,
    outcome: Outcome,
    options: Mapping[str, Any],
    call: Mapping[str, Any],
) -> Selection:
    shown = [str(name) for name in names]
    extreme = "lowest" if options["goal"] == "min" else "highest"
    title = f"Selection of the {extreme} mean of {race.output}"
    doubts = summary.doubts(outcome)
    if race.leader is None:
        document = Document(title, "Not converged: nothing finished.", warnings=doubts, **call)
        return Selection(names, race, outcome, options["seed"], document)
    leader, estimate = shown[race.leader], race.estimates[race.leader]
    sign = 1 if options["goal"] == "min" else -1
    order = sorted(
        range(len(names)),
        key=lambda i: (i != race.leader, -race.estimates[i].n, sign * race.estimates[i].value),
    )
    ranked = {shown[each]: race.estimates[each] for each in order}
    rows = []
    for position in order:
        value, low, high, _ = numbers.rounded(race.estimates[position])
        count, fate = race.estimates[position].n, _fate(position, race, outcome.converged)
        rows.append([shown[position], value, f"{low} to {high}", f"{count:,}", fate])
    level = numbers.percent(options["confidence"])
    opening = "The best is" if outcome.converged else "Not converged. The leader so far is"
    document = Document(
        title=title,
        answer=f"{opening} {leader}, whose {race.output} is {estimate}.",
        tables=[Table(["alternative", "mean", f"{level} interval", "n", "outcome"], rows)],
        story=_story(race, outcome, options),
        warnings=doubts,
        charts=[Forest("The alternatives", race.output, ranked, highlight=leader)],
        **call,
    )
    return Selection(names, race, outcome, options["seed"], document)


def _fate(position: int, race: Race, is_done: bool) -> str:
    if position not in race.drops:
        return "chosen" if is_done else "still in the running"
    drop = race.drops[position]
    return f"dropped after {drop.replication:,}{', in a tie' * drop.is_tie}"


def _story(race: Race, outcome: Outcome, options: Mapping[str, Any]) -> list[str]:
    total = sum(each.n for each in race.estimates)
    stage = f", after a first stage of {race.first_stage:,} each" if race.first_stage else ""
    story = [
        f"Kim and Nelson's procedure used {total:,} replications in all{stage}, on "
        f"{options['streams']} random numbers, with seed {options['seed']}.",
        *race.plan,
    ]
    if outcome.converged:
        story.append(
            f"If one alternative is better than all others by {options['indifference']:g} or more, "
            f"this finds it at least {numbers.percent(options['confidence'])} of the time. A rival "
            "that is closer than that may be chosen in its place."
        )
    story.append(
        "The intervals describe each alternative alone, and may overlap even where the order is "
        "clear. To measure a gap, use compare."
    )
    return story
