"""The (s, S) inventory: its parameters, and the SimPy model that defines it."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from simpy.events import ProcessGenerator

from desim import _checks, distributions
from desim.modeling.environment import Environment
from desim.modeling.model import Model
from desim.modeling.randomness.distributions import Distribution
from desim.modeling.randomness.families import as_distribution
from desim.models import inventory_compiled
from desim.models.describing import canned
from desim.sources.base import Plan, Row, Run, Source

_HONGS_SIZES = distributions.discrete({1: 0.167, 2: 0.333, 3: 0.333, 4: 0.167})


@canned
def inventory(
    reorder_point: float = 20,
    order_up_to: float = 80,
    initial_level: float | None = 60,
    months: int | None = 120,
    review_period: float = 1.0,
    review: str = "level",
    mean_demand_gap: float = 0.1,
    demand_size: Any = _HONGS_SIZES,
    lead_time: Any = (0.5, 1.0),
    setup_cost: float = 32,
    unit_cost: float = 3,
    holding_cost: float = 1,
    shortage_cost: float = 5,
) -> Source:
    """An (s, S) inventory with backlogging: its costs per month.

    There is one product. At each review, stock below s is ordered up to S. Any number of orders may
    be outstanding, and they may overtake each other. A delivery that is due at a review comes
    first.

    Parameters
    ----------
    reorder_point : float
        The level s, below which a review places an order.
    order_up_to : float
        The level S, up to which an order brings the stock.
    initial_level : float or None
        The stock at time 0. With None it is `order_up_to`.
    months : int or None
        The length of a replication. With None it never ends, as `steady_state` needs.
    review_period : float
        The months between reviews. The first review is at time 0.
    review : str
        What a review counts as stock: "level" is what is on hand less the backlog, and "position"
        adds what is on order.
    mean_demand_gap : float
        The mean time between demands, which come as a Poisson process.
    demand_size : mapping, float or distribution
        The size of one demand. A mapping takes sizes to probabilities.
    lead_time : pair, float or distribution
        The time from an order to its delivery. A pair gives the limits of a uniform distribution.
    setup_cost : float
        The cost of placing an order.
    unit_cost : float
        The cost of each unit ordered.
    holding_cost : float
        The cost of holding one unit for a month.
    shortage_cost : float
        The cost of one unit being backlogged for a month.

    Outputs
    -------
    Its outputs `ordering`, `holding`, `shortage` and `total` are costs per month. Each month is one
    observation, and counts if it ends after `warmup` and by `until`.

    Refusals
    --------
    If `reorder_point` is above `order_up_to`, a demand or a lead time could be negative, or another
    parameter is out of range.

    Notes
    -----
    The defaults are those of Hong, "Statistical analysis of simulation output ratios".

    The default engine is compiled, and `engine="simpy"` is the readable reference. For one seed
    their observations agree to 10⁻⁹.

    Examples
    --------
    >>> import desim
    >>> model = desim.models.inventory(order_up_to=60)
    >>> result = desim.replicate(model, outputs="total", replications=20, seed=1)
    >>> round(result["total"].value, 1)
    118.4

    This is the variant in Kwon, "Application of common random numbers in simulation experiments
    using central composite design":

    >>> sizes = {1: 0.2, 2: 0.3, 3: 0.3, 4: 0.2}
    >>> kwon = desim.models.inventory(
    ...     initial_level=None, months=1200, unit_cost=0, demand_size=sizes
    ... )
    >>> result = desim.replicate(kwon(review_period=1.5), outputs="total", replications=20, seed=1)
    >>> round(result["total"].value, 1)
    51.2
    """
    low, high = _checks.number("reorder_point", reorder_point), order_up_to
    if low > _checks.number("order_up_to", high):
        raise ValueError(
            f"reorder_point must not exceed order_up_to, got reorder_point={reorder_point} and "
            f"order_up_to={order_up_to}."
        )
    gap = _checks.number("mean_demand_gap", mean_demand_gap, above=0)
    return Inventory(
        reorder_point=low,
        order_up_to=float(high),
        initial=_checks.number("initial_level", high if initial_level is None else initial_level),
        months=math.inf if months is None else _checks.whole("months", months, at_least=1),
        review_period=_checks.number("review_period", review_period, above=0),
        by_position=_checks.choice("review", review, ("level", "position")) == "position",
        demand_gap=distributions.exponential(gap),
        demand_size=_never_negative("demand_size", demand_size),
        lead_time=_never_negative("lead_time", lead_time),
        setup_cost=_checks.number("setup_cost", setup_cost, at_least=0),
        unit_cost=_checks.number("unit_cost", unit_cost, at_least=0),
        holding_cost=_checks.number("holding_cost", holding_cost, at_least=0),
        shortage_cost=_checks.number("shortage_cost", shortage_cost, at_least=0),
    )


def _never_negative(name: str, given: Any) -> Distribution:
    try:
        if isinstance(given, Mapping) or _checks.is_series(given):
            given = distributions.discrete(given)
        elif name == "lead_time" and isinstance(given, tuple | list) and len(given) == 2:
            given = distributions.uniform(*given)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    distribution = as_distribution(given, name)
    if not distribution.minimum >= 0:
        raise ValueError(f"{name} must give numbers that are never negative, got {distribution}.")
    return distribution


@dataclass(frozen=True, repr=False)
class Inventory(Source):
    """Each output is a tally of monthly costs, so that one model serves both kinds of study."""

    reorder_point: float
    order_up_to: float
    initial: float
    months: float
    review_period: float
    by_position: bool
    demand_gap: Distribution
    demand_size: Distribution
    lead_time: Distribution
    setup_cost: float
    unit_cost: float
    holding_cost: float
    shortage_cost: float
    name: str = "inventory"

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        end = min(self.months, math.inf if plan.until is None else plan.until)
        if end == math.inf:
            raise ValueError(
                "inventory never ends with months=None. Give months or until, or use steady_state."
            )
        if math.floor(end) <= plan.warmup:
            raise ValueError(
                f"inventory counts its costs by the month, and no month ends between warmup="
                f"{plan.warmup:g} and the end at {end:g}. Shorten the warm-up, or add months."
            )
        if plan.controls:  # Only a SimPy model keeps them.
            return self._in_simpy().prepare(plan)
        if plan.engine == "simpy":
            # The compiled engine gives no details, and the two must lead a study to one answer.
            return self._in_simpy().prepare(replace(plan, details=False))
        return inventory_compiled.replicator(self, plan, math.floor(end))

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        if plan.engine == "simpy" or plan.controls:
            return self._in_simpy().start(plan, watch, replication)
        return inventory_compiled.CompiledRun(self, plan, watch, replication)

    def check_steady_state(self) -> None:
        if self.months < math.inf:
            raise ValueError(
                f"inventory ends after {self.months} months, so it has no steady state. Use "
                "replicate, or set months=None."
            )

    def _in_simpy(self) -> Model:
        model = Model(functools.partial(_Warehouse, system=self))
        model.name, model._most_events = self.name, math.inf
        return model


class _Warehouse:
    """The readable reference. The compiled kernel gives the same observations."""

    def __init__(self, env: Environment, system: Inventory) -> None:
        self.env = env
        self.system = system
        self.level = system.initial
        self.on_order = 0.0
        self.changed_at = 0.0
        self.spent = self.unit_months_held = self.unit_months_short = 0.0
        self.tallies = [env.tally(name) for name in inventory_compiled.OUTPUTS]
        env.process(self.demands())
        env.process(self.reviews())
        env.process(self.accounts())

    def change_level(self, amount: float) -> None:
        elapsed, self.changed_at = self.env.now - self.changed_at, self.env.now
        self.unit_months_held += max(self.level, 0.0) * elapsed
        self.unit_months_short += max(-self.level, 0.0) * elapsed
        self.level += amount

    def demands(self) -> ProcessGenerator:
        gap = self.env.stream("demand_gap").sample(self.system.demand_gap)
        size = self.env.stream("demand_size").sample(self.system.demand_size)
        while True:
            yield self.env.timeout(gap())
            self.change_level(-size())

    def reviews(self) -> ProcessGenerator:
        env, system = self.env, self.system
        lead_time = env.stream("lead_time").sample(system.lead_time)
        for count in itertools.count(1):
            # Drawn even if unused, so that policies compared see the same one at each review.
            delay = lead_time()
            while env.peek() == env.now:  # A delivery that is due now comes first.
                yield env.timeout(0)
            stock = self.level + (self.on_order if system.by_position else 0.0)
            if stock < system.reorder_point:
                amount = system.order_up_to - stock
                self.spent += system.setup_cost + system.unit_cost * amount
                self.on_order += amount
                env.process(self.delivery(amount, delay))
            yield env.timeout(count * system.review_period - env.now)

    def delivery(self, amount: float, delay: float) -> ProcessGenerator:
        yield self.env.timeout(delay)
        self.on_order -= amount
        self.change_level(amount)

    def accounts(self) -> ProcessGenerator:
        for month in itertools.count(1):
            # The books close in a month's last instant, so that until=12 holds twelve months.
            yield self.env.timeout(math.nextafter(month, 0) - self.env.now)
            self.change_level(0.0)
            holding = self.system.holding_cost * self.unit_months_held
            shortage = self.system.shortage_cost * self.unit_months_short
            costs = (self.spent, holding, shortage, self.spent + holding + shortage)
            for tally, cost in zip(self.tallies, costs, strict=True):
                tally.record(cost)
            self.spent = self.unit_months_held = self.unit_months_short = 0.0
            if month == self.system.months:
                self.env.stop()
