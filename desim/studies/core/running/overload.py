"""One long run at a point that may be overloaded, among others that are not."""

import math

from desim._notices import Text, notice
from desim.sources.base import SlowPart
from desim.stopping.slow_parts import SURE_BACKLOG, postponement_of_run
from desim.stopping.verdict import Verdict
from desim.studies.core.running.long_run import SteadyStateStudy


class OverloadAwareRun(SteadyStateStudy):
    """It gives up early on a queue that is plainly overloaded, which slows down as it grows."""

    # A queue that is limited, or whose customers give up, may level off below this.
    LEAST_BACKLOG = 10 * SURE_BACKLOG

    @property
    def overload(self) -> Text:
        """For a run that has not converged: the sentence on its overloaded queue, if it has one."""
        if not (backlog := self._backlog(SURE_BACKLOG)):
            return ""
        kind = (
            "It is overloaded, so it has no steady state: {queue} grew steadily to {length:,.0f}."
        )
        return notice(kind, queue=backlog.name, length=backlog.turns)

    def _backlog(self, least: float) -> SlowPart | None:
        """A queue this long that has grown in step with the run, with no relief to come."""
        queues = [x for x in self.slow_parts if x.kind == "backlog" and x.turns >= least]
        due = [x for x in self.slow_parts if x.kind in ("known", "change")]
        if (
            not queues
            or postponement_of_run(due, self.now, self._done, self.most).least > self._done
        ):
            return None
        return queues[0]

    def _judge(self, done: int) -> Verdict:
        verdict = super()._judge(done)
        # By chance alone, a queue's length wanders by about the square root of its events.
        if self._backlog(max(self.LEAST_BACKLOG, 3 * math.sqrt(self._feed.events))):
            return Verdict(verdict.estimates, verdict.reason)
        return verdict
