"""What a selection returns, and how it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate
from desim.reporting import numbers
from desim.reporting.document import Document, Forest, Table
from desim.stopping.selection import Drop
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result

if TYPE_CHECKING:
    import pandas

_MOST_CHARTED = 20


@dataclass(frozen=True)
class Race:
    """How a selection went, by the alternatives' positions. An unfinished first stage is 0."""

    names: Sequence[Any]
    output: str
    indifference: float
    estimates: Sequence[Estimate] = ()
    leader: int | None = None
    drops: Mapping[int, Drop] = field(default_factory=dict)
    first_stage: int = 0
    gaps: Mapping[int, Estimate] = field(default_factory=dict)
    # The replications of the race, and those that estimated its winner afterwards.
    total: int = 0
    fresh: int = 0


class Selection(Result):
    """What `select_best` returns: a `Result` that maps each alternative's name to its mean.

    The winner's estimate comes from fresh replications. A rival's comes from those that it ran
    before it was dropped, and only describes it.

    Attributes
    ----------
    best : object
        The chosen name, or the leader so far if the study stopped short. An exact tie goes to
        the first named.
    gaps : mapping
        For each other name, an `Estimate` of how much worse it is than `best`. Its interval allows
        for the way in which `best` was chosen.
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
        self.gaps: Mapping[Any, Estimate] = {race.names[i]: gap for i, gap in race.gaps.items()}
        self.survivors = tuple(name for name in race.names if name not in self.dropped)

    def _extras(self) -> dict[str, Any]:
        return {
            "output": self.output,
            "best": None if not self else str(self.best),
            "gaps": self.gaps,
            "dropped": self.dropped,
            "survivors": [str(name) for name in self.survivors],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Give the alternatives' means as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative, with the columns of a `Result`, ``dropped``, ``best``,
            ``gap``, ``gap_low`` and ``gap_high``.
        """
        import pandas

        frame = super().to_frame().rename_axis("alternative")
        return frame.assign(
            dropped=pandas.array([self.dropped.get(name) for name in self], dtype="Int64"),
            best=[name == self.best for name in self],
            **{
                column: [getattr(self.gaps.get(name), figure, 0.0) for name in self]
                for column, figure in (("gap", "value"), ("gap_low", "low"), ("gap_high", "high"))
            },
        )


def describe(outcome: Outcome, race: Race, run: Experiment) -> Document:
    title = f"The best of {len(race.names):,} alternatives"
    if race.leader is None:
        return Document(title, summary.qualified(outcome, ""))
    shown, estimate = [str(name) for name in race.names], race.estimates[race.leader]
    leader = shown[race.leader]
    rivals = sorted(race.gaps, key=lambda i: (i in race.drops, race.gaps[i].value))
    rows = []
    for position in (race.leader, *rivals):
        own, gap = race.estimates[position], race.gaps.get(position)
        figures = [*_figures(own), f"{own.n:,}", *(_figures(gap) if gap else ["", ""])]
        rows.append([shown[position], *figures, _fate(position, race)])
    interval = f"{numbers.percent(run.estimands.confidence)} interval"
    gap_unit = numbers.titled("gap", race.gaps[rivals[0]]._wording.unit_name)
    columns = [summary.heading(race.output, estimate), interval, "n", gap_unit, interval]
    charted = {shown[each]: race.estimates[each] for each in (race.leader, *rivals[:_MOST_CHARTED])}
    gaps = {shown[each]: race.gaps[each] for each in rivals[:_MOST_CHARTED]}
    return Document(
        title=title,
        answer=_answer(outcome, race, rivals[0]),
        tables=[Table(["alternative", *columns, "outcome"], rows)],
        story=_story(race, outcome, run),
        charts=[
            Forest("The alternatives", columns[0], charted, highlight=leader),
            Forest(f"How far each is behind {leader}", gap_unit, gaps, reference=0.0),
        ],
    )


def _answer(outcome: Outcome, race: Race, nearest: int) -> str:
    assert race.leader is not None
    leader, estimate = race.names[race.leader], race.estimates[race.leader]
    opening = "The best is" if outcome.converged else "Not converged. The leader so far is"
    sentence = f"{opening} {leader}, whose {race.output} is {estimate}."
    if (label := summary.shown(race.output, estimate)) != race.output:  # It may be a whole phrase.
        sentence = f"{opening} {leader}. {label}: {estimate}."
    if nearest in race.drops and race.drops[nearest].is_tie:
        return f"{sentence} {race.names[nearest]} tied with it, and the first named was chosen."
    if race.gaps[nearest].low <= 0:
        return f"{sentence} {race.names[nearest]} may be as good."
    return sentence


def _figures(estimate: Estimate) -> list[str]:
    value, low, high, _ = numbers.rounded(estimate)
    return [value, f"{low} to {high}"]


def _fate(position: int, race: Race) -> str:
    if position not in race.drops:
        return "chosen" if len(race.drops) == len(race.gaps) else "still in the running"
    drop = race.drops[position]
    return f"dropped after {drop.replication:,}{', in a tie' if drop.is_tie else ''}"


def _story(race: Race, outcome: Outcome, run: Experiment) -> list[str]:
    stage = f", after a first stage of {race.first_stage:,} each" if race.first_stage else ""
    story = [
        f"Kim and Nelson's procedure used {race.total:,} replications in all{stage}, on "
        f"{run.sampling.streams} random numbers, with seed {run.seed}.",
        *run.describe(),
    ]
    if outcome.converged:
        story.append(
            "If one alternative is better than all others by "
            f"{numbers.amount(race.indifference, race.estimates[0])} or more, this finds it at "
            f"least {numbers.percent(run.estimands.confidence)} of the time. A rival that is "
            "closer than that may be chosen in its place."
        )
    story.append(
        f"The winner's mean is from {race.fresh:,} fresh replications, since those that chose it "
        "flatter it."
        if race.fresh
        else "The leader's mean is from the replications that chose it, and tends to flatter it."
    )
    story.append(
        "A gap is how much worse a rival did in the replications that both ran, so it need not be "
        "the difference of the two means. Its interval allows for the choice of the leader."
    )
    return story
