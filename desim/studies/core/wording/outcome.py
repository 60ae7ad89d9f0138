"""What a study found, before it is worded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from desim._estimate import Estimate
from desim.reporting.document import ByTime


@dataclass(frozen=True)
class Outcome:
    """How a study ended. `looks` holds its estimates at each time that the rule was applied."""

    estimates: Mapping[str, Estimate]
    converged: bool
    reason: str
    done: int = 0
    looks: Sequence[Mapping[str, Estimate]] = ()
    interrupted: bool = False
    warnings: Sequence[str] = ()
    # Sentences for the printed result that are no reason to distrust it.
    remarks: Sequence[str] = ()
    needs: Mapping[str, float] = field(default_factory=dict)
    # Whether it met its rule, and failed only because a warm-up or a queue had not settled.
    only_unsettled: bool = False
    by_time: Mapping[str, ByTime] = field(default_factory=dict)
