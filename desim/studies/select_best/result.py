"""What a selection returns, and how it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate
from desim.reporting import numbers
from desim.reporting.document import Document, Forest, Table
from desim.stopping.selection import Drop
from desim.studies.core import summary
from desim.studies.core.call import Call
from desim.studies.core.loop import Outcome
from desim.studies.core.result import Result
from desim.studies.core.scenarios import Scenarios

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Race:
    """How a selection went, by the alternatives' positions. An unfinished first stage is 0."""

    names: Sequence[Any]
    output: str
    goal: str
    indifference: float
    estimates: Sequence[Estimate] = ()
    leader: int | None = None
    drops: Mapping[int, Drop] = field(default_factory=dict)
    first_stage: int = 0


class Selection(Result):
    """What `select_best` returns: a `Result` that maps each alternative's name to its mean.

    These intervals only describe the alternatives. The guarantee is on the choice, and a
    winner's mean tends to flatter it.

    Attributes
    ----------
    best : object
        The chosen name, or the leader so far if the study stopped short. An exact tie goes to
        the first named.
    dropped : mapping
        For each name that was dropped, the replication after which it was.
    survivors : tuple
        The names that were not dropped.
    output : str
        The output that decided.

    Examples
    --------
    >>> import desim
    >>> parts = {"short": desim.models.reliability(), "long": desim.models.reliability(scale=2)}
    >>> result = desim.select_best(parts, goal="max", indifference=0.5, seed=1)
    >>> result.best, list(result.dropped)
    ('long', ['short'])
    """

    def __init__(self, outcome: Outcome, document: Document, call: Call, race: Race) -> None:
        super().__init__(outcome, document, call)
        self.output = race.output
        self.best: Any = None if race.leader is None else race.names[race.leader]
        self.dropped: Mapping[Any, int] = {
            race.names[position]: drop.replication for position, drop in race.drops.items()
        }
        self.survivors = tuple(name for name in race.names if name not in self.dropped)

    def _extras(self) -> dict[str, Any]:
        return {
            "output": self.output,
            "best": None if not self else str(self.best),
            "dropped": self.dropped,
            "survivors": [str(name) for name in self.survivors],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Give the alternatives' means as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative, with the columns of a `Result`, ``dropped`` and ``best``.
        """
        import pandas

        frame = super().to_frame().rename_axis("alternative")
        return frame.assign(
            dropped=pandas.array([self.dropped.get(name) for name in self], dtype="Int64"),
            best=[name == self.best for name in self],
        )


def describe(outcome: Outcome, race: Race, run: Scenarios) -> Document:
    shown = [str(name) for name in race.names]
    title = (
        f"Selection of the {'lowest' if race.goal == 'min' else 'highest'} mean of {race.output}"
    )
    if race.leader is None:
        return Document(title, summary.qualified(outcome, ""))
    leader, estimate = shown[race.leader], race.estimates[race.leader]
    sign = 1 if race.goal == "min" else -1
    order = sorted(
        range(len(shown)),
        key=lambda i: (i != race.leader, -race.estimates[i].n, sign * race.estimates[i].value),
    )
    ranked = {shown[each]: race.estimates[each] for each in order}
    rows = []
    for position in order:
        value, low, high, _ = numbers.rounded(race.estimates[position])
        count, fate = race.estimates[position].n, _fate(position, race, outcome.converged)
        rows.append([shown[position], value, f"{low} to {high}", f"{count:,}", fate])
    level = numbers.percent(run.estimands.confidence)
    opening = "The best is" if outcome.converged else "Not converged. The leader so far is"
    return Document(
        title=title,
        answer=f"{opening} {leader}, whose {race.output} is {estimate}.",
        tables=[Table(["alternative", "mean", f"{level} interval", "n", "outcome"], rows)],
        story=_story(race, outcome, run),
        charts=[Forest("The alternatives", race.output, ranked, highlight=leader)],
    )


def _fate(position: int, race: Race, is_done: bool) -> str:
    if position not in race.drops:
        return "chosen" if is_done else "still in the running"
    drop = race.drops[position]
    return f"dropped after {drop.replication:,}{', in a tie' * drop.is_tie}"


def _story(race: Race, outcome: Outcome, run: Scenarios) -> list[str]:
    total = sum(each.n for each in race.estimates)
    stage = f", after a first stage of {race.first_stage:,} each" if race.first_stage else ""
    story = [
        f"Kim and Nelson's procedure used {total:,} replications in all{stage}, on "
        f"{run.sampling.streams} random numbers, with seed {run.seed}.",
        *run.describe(),
    ]
    if outcome.converged:
        story.append(
            f"If one alternative is better than all others by {race.indifference:g} or more, "
            f"this finds it at least {numbers.percent(run.estimands.confidence)} of the time. "
            "A rival that is closer than that may be chosen in its place."
        )
    story.append(
        "The intervals describe each alternative alone, and may overlap even where the order is "
        "clear. To measure a gap, use compare."
    )
    return story
