"""Lee's bank, with one line for all tellers or one for each."""

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from simpy.events import Process, ProcessGenerator

from desim import _checks, distributions
from desim._outputs import parse_output
from desim.modeling.environment import Environment
from desim.modeling.model import Model
from desim.models.describing import canned
from desim.sources.base import Plan, Row, Source

_LEES_RANGES = [(low, low + 5) for low in range(0, 45, 5)]


@canned
def bank(
    tellers: int = 5,
    separate_lines: bool = False,
    jockeying: bool = True,
    arrival_rate: float = 1.0,
    mean_service: float = 4.0,
    closing_time: float | None = 480.0,
    shares: bool = False,
) -> Source:
    """A day at a bank, with one line or a line for each teller.

    Arrivals are Poisson, service is exponential, and times are in minutes.

    Parameters
    ----------
    tellers : int
        The number of tellers.
    separate_lines : bool
        Whether each teller has a line. A customer then joins the first of the shortest.
    jockeying : bool
        Whether customers change lines. When a line becomes shorter than another by two, the last
        customer of the nearest such line moves over.
    arrival_rate : float
        The mean number of arrivals per minute.
    mean_service : float
        The mean service time.
    closing_time : float or None
        When the doors close. Those inside are then served. With None the bank never closes, as
        `steady_state` needs.
    shares : bool
        Whether to add the shares of waits in five-minute ranges, `wait.0_to_5` to `wait.40_to_45`.

    Outputs
    -------
    Its outputs are `wait`, `queue` (all lines together) and `utilization`. A bank that closes also
    has `day_length`, unless the study gives `until`.

    Notes
    -----
    The model is from Lee, "Simulation output data analysis techniques". Service times are drawn as
    service starts. With jockeying, one line and separate lines then have exactly the same means on
    each day, as in Lee's Table 9.1, and differ only in how the waits spread.

    The shares are those of Lee's Table 9.2. The longest waits are rare, so ask for their shares
    with `absolute` or with a fixed number of replications.

    Examples
    --------
    >>> import desim
    >>> model = desim.models.bank(tellers=6)
    >>> result = desim.replicate(model, outputs="wait", replications=10, seed=1)
    >>> round(result["wait"].value, 1)
    0.7
    """
    closes = (
        math.inf if closing_time is None else _checks.number("closing_time", closing_time, above=0)
    )
    return _Bank(
        _Branch(
            tellers=_checks.whole("tellers", tellers, at_least=1),
            separate_lines=_checks.flag("separate_lines", separate_lines),
            jockeying=_checks.flag("jockeying", jockeying),
            arrival_rate=_checks.number("arrival_rate", arrival_rate, above=0),
            mean_service=_checks.number("mean_service", mean_service, above=0),
            closing_time=closes,
            shares=_checks.flag("shares", shares),
        )
    )


@dataclass(frozen=True)
class _Branch:
    tellers: int
    separate_lines: bool
    jockeying: bool
    arrival_rate: float
    mean_service: float
    closing_time: float
    shares: bool


class _Bank(Model):
    def __init__(self, branch: _Branch) -> None:
        super().__init__(functools.partial(_Day, branch=branch))
        self.name, self._branch = "bank", branch
        if branch.closing_time < math.inf:
            self._most_events = math.inf

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        run = super().prepare(plan)
        if plan.until is None:
            return run
        # A day that `until` may cut short has no length to report.
        return lambda index: {name: x for name, x in run(index).items() if name != "day_length"}

    def check_steady_state(self) -> None:
        branch = self._branch
        if branch.closing_time < math.inf:
            raise ValueError(
                f"bank closes at time {branch.closing_time:g}, so it has no steady state. Use "
                "replicate, or set closing_time=None."
            )
        load = branch.arrival_rate * branch.mean_service / branch.tellers
        if load >= 1:
            raise ValueError(
                f"bank has no steady state: the load on its tellers is {load:.3g}, and must be "
                "below 1. Add tellers, or lower arrival_rate or mean_service."
            )

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        """With jockeying no teller idles while anyone waits, so the means are those of M/M/c."""
        from desim.network.network import Network
        from desim.network.station import Station

        branch = self._branch
        has_same_means = branch.jockeying and parse_output(output).statistic == "mean"
        if plan is not None or (branch.separate_lines and not has_same_means):
            return None
        service = distributions.exponential(branch.mean_service)
        tellers = {"tellers": Station(service=service, servers=branch.tellers)}
        queue = Network(tellers, arrivals=distributions.exponential(rate=branch.arrival_rate))
        return queue.truth(f"tellers.{output}")


class _Day:
    def __init__(self, env: Environment, branch: _Branch) -> None:
        self.env = env
        self.branch = branch
        self.is_busy = [False] * branch.tellers
        self.spells: dict[int, Process] = {}  # Each teller's latest busy period.
        # Each line holds the arrival times of those who wait. A single line is every teller's.
        shared: deque[float] = deque()
        self.lines = [deque() if branch.separate_lines else shared for _ in self.is_busy]
        self.service = env.stream("service").exponential(mean=branch.mean_service)
        self.wait = env.tally("wait", ranges=_LEES_RANGES if branch.shares else None)
        self.queue = env.level("queue")
        self.utilization = env.level("utilization")
        if branch.closing_time < math.inf:
            self.day_length = env.tally("day_length")
        env.process(self.door())

    def door(self) -> ProcessGenerator:
        env, closing_time = self.env, self.branch.closing_time
        gap = env.stream("arrivals").exponential(rate=self.branch.arrival_rate)
        while env.now + (delay := gap()) < closing_time:
            yield env.timeout(delay)
            if all(self.is_busy):
                min(self.lines, key=len).append(env.now)
                self.queue.add(1)
            else:
                place = self.is_busy.index(False)
                self.spells[place] = env.process(self.teller(place))
        yield env.timeout(closing_time - env.now)
        yield env.all_of(self.spells.values())
        self.day_length.record(env.now)
        env.stop()

    def teller(self, place: int) -> ProcessGenerator:
        """Serve the customer who has just come, and then the line until it is empty."""
        self.set_busy(place, True)
        line, arrived = self.lines[place], self.env.now
        while True:
            self.wait.record(self.env.now - arrived)
            # Drawn as service starts, so that both policies give one mean, as in Lee's Table 9.1.
            yield self.env.timeout(self.service())
            if self.branch.separate_lines and self.branch.jockeying:
                self.jockey(place)
            if not line:
                break
            arrived = line.popleft()
            self.queue.add(-1)
        self.set_busy(place, False)

    def jockey(self, place: int) -> None:
        """Bring over the last customer of the nearest line that is now longer by two."""
        # Another line's teller has a customer as well, and this one has just finished.
        longer = [i for i, line in enumerate(self.lines) if len(line) > len(self.lines[place])]
        if longer:
            nearest = min(longer, key=lambda other: abs(other - place))
            self.lines[place].append(self.lines[nearest].pop())

    def set_busy(self, place: int, is_busy: bool) -> None:
        self.is_busy[place] = is_busy
        self.utilization.set(sum(self.is_busy) / self.branch.tellers)
