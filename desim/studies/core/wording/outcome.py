"""What a study found, before it is worded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from desim._estimate import Estimate
from desim._notices import Text, joined
from desim.reporting.document import ByTime


@dataclass(frozen=True)
class Outcome:
    """How a study ended. `looks` holds its estimates at each time that the rule was applied."""

    estimates: Mapping[str, Estimate]
    converged: bool
    reason: Text
    done: int = 0
    looks: Sequence[Mapping[str, Estimate]] = ()
    interrupted: bool = False
    warnings: Sequence[Text] = ()
    # Sentences for the printed result that are no reason to distrust it.
    remarks: Sequence[Text] = ()
    needs: Mapping[str, float] = field(default_factory=dict)
    # Whether it met its rule, and failed only because a warm-up or a queue had not settled.
    only_unsettled: bool = False
    needs_longer_runs: bool = False
    by_time: Mapping[str, ByTime] = field(default_factory=dict)

    def as_unsettled(self, reasons: Sequence[Text], has_short_warmup: bool) -> "Outcome":
        """Not converged, however precise it is, if there are any such reasons."""
        if not reasons:
            return self
        is_precise = self.converged or self.only_unsettled
        return replace(
            self,
            converged=False,
            reason=joined("" if self.converged else self.reason, *reasons),
            only_unsettled=is_precise,
            needs_longer_runs=is_precise and has_short_warmup,
        )

    def cut_short_like(self, later: "Outcome") -> "Outcome":
        """Not converged after all, since a later part of the study was not."""
        return replace(self, converged=False, reason=later.reason, interrupted=later.interrupted)

    @property
    def success(self) -> list[str]:
        """The sentence on the goal that it reached, if it did. Any other reason is a warning."""
        return [str(self.reason)] if self.converged else []
