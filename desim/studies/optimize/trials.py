"""What is known of each candidate that was tried."""

from dataclasses import dataclass, field
from typing import Literal

from desim._constraints import Constraint
from desim._estimate import Estimate
from desim._notices import Text


@dataclass
class Trial:
    """`count` is its replications. `met` has the limits that are decided.

    One that is "worse" trails the candidate `beaten_by` by `gap`. One that is "skipped" has a
    `reason`.
    """

    index: int
    outcome: Literal["undecided", "passes", "fails", "worse", "skipped"] = "undecided"
    count: int = 0
    met: dict[Constraint, bool] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    gap: Estimate | None = None
    beaten_by: int = 0
    reason: Text = ""

    def skip(self, reason: Text) -> None:
        self.outcome, self.reason = "skipped", reason

    def lose(self, to: "Trial", gap: Estimate) -> None:
        self.outcome, self.beaten_by, self.gap = "worse", to.index, gap
