"""A rule's answer to the data so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from desim._estimate import Estimate
from desim._notices import Text


@dataclass(frozen=True)
class Verdict:
    """A rule's answer: stop now, or check the data again when `next_look` units of work are done.

    `expected` is the projected total. `reason` is a full sentence: why the rule stopped, or
    what is still lacking. A rule that gives up stops with `converged` false.
    """

    estimates: Mapping[str, Estimate]
    reason: Text
    next_look: int | None = None
    expected: int | None = None
    converged: bool = False
    # The total that each output is projected to take, where the rule can tell.
    needs: Mapping[str, float] = field(default_factory=dict)
    # Whether it is precise, and fails only because a queue has not settled.
    only_unsettled: bool = False
