"""The compiled twin of the SimPy inventory: the same streams, and the same observations."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from desim._estimate import Floats
from desim.modeling.randomness.distributions import block_sampler
from desim.network.compiling import compiled_in_place
from desim.sources.base import Kind, Plan, Records, Row

if TYPE_CHECKING:
    from desim.models.inventory_system import Inventory

OUTPUTS = ("ordering", "holding", "shortage", "total")

# About this many demands and reviews are drawn at once, and handled between two pauses.
_BLOCK = 2**15
_NO_VALUES = np.empty(0)
# The places in the kernel's state.
_LEVEL, _ON_ORDER, _CHANGED_AT, _LAST_DEMAND, _SPENT, _HELD, _SHORT = range(7)
_MONTHS, _REVIEWS, _PENDING, _DEMANDS_USED, _LEADS_USED = range(7, 12)


def replicator(system: "Inventory", plan: Plan, months: int) -> Callable[[int], Row]:
    """Return a function that runs `months` of a replication, and averages them."""
    cut, settings = math.floor(plan.warmup), _settings(system)

    def run(index: int) -> Row:
        books = _Books(system, settings, plan, index)
        while books.months < cut:
            books.close(cut)
        sums = books.close(months).sum(axis=1)
        while books.months < months:
            sums += books.close(months).sum(axis=1)
        return {
            name: cost / (months - cut) for name, cost in zip(OUTPUTS, sums.tolist(), strict=True)
        }

    return run


class CompiledRun:
    def __init__(
        self, system: "Inventory", plan: Plan, watch: Collection[str] | None, replication: int
    ) -> None:
        self._books = _Books(system, _settings(system), plan, replication)
        self._last_month = system.months
        self._watched = [name for name in OUTPUTS if watch is None or name in watch]
        self.kinds: Mapping[str, Kind] = dict.fromkeys(OUTPUTS, "tally")
        self.now = 0.0

    @property
    def events(self) -> int:
        return int(self._books.months * self._books.events_per_month)

    @property
    def ended(self) -> bool:
        return self._books.months >= self._last_month

    def advance(self, until: float) -> Mapping[str, Records]:
        books = self._books
        target = math.floor(min(until, self._last_month, 2.0**53))
        costs = books.close(target)
        is_short = books.months < target or self.ended
        self.now = max(self.now, math.nextafter(books.months, 0) if is_short else until)
        return {name: Records(costs[OUTPUTS.index(name)]) for name in self._watched}


def _settings(system: "Inventory") -> Floats:
    policy = (system.reorder_point, system.order_up_to, system.review_period, system.by_position)
    costs = (system.setup_cost, system.unit_cost, system.holding_cost, system.shortage_cost)
    return np.array(policy + costs, dtype=np.float64)


class _Books:
    """The kernel's state, and the random values that it has yet to use."""

    def __init__(self, system: "Inventory", settings: Floats, plan: Plan, index: int) -> None:
        self._settings = settings
        self._demands_per_month = 1 / system.demand_gap.mean
        self._reviews_per_month = 1 / system.review_period
        self.events_per_month = self._demands_per_month + self._reviews_per_month + 1
        self._draw_gaps = block_sampler(system.demand_gap, plan, index, "demand_gap")
        self._draw_sizes = block_sampler(system.demand_size, plan, index, "demand_size")
        self._draw_leads = block_sampler(system.lead_time, plan, index, "lead_time")
        self._gaps = self._sizes = self._leads = self._orders = _NO_VALUES
        self._state = np.zeros(_LEADS_USED + 1)
        self._state[_LEVEL] = system.initial
        self.months = 0

    def close(self, target: int) -> Floats:
        """Run toward the end of month `target`, and return a row of new costs for each output."""
        count = max(0, min(target - self.months, math.ceil(_BLOCK / self.events_per_month)))
        costs, done = np.empty((len(OUTPUTS), count)), 0
        while done < count:
            self._draw(count - done)
            draws = self._gaps, self._sizes, self._leads
            done = _run(self._settings, self._state, *draws, self._orders, costs, done)
        self.months += count
        return costs

    def _draw(self, months: int) -> None:
        state = self._state
        if state[_DEMANDS_USED] == len(self._gaps):
            expected = min(months * self._demands_per_month, _BLOCK)
            size = int(expected + 2.5 * math.sqrt(expected)) + 16
            self._gaps, self._sizes = self._draw_gaps(size), self._draw_sizes(size)
            state[_DEMANDS_USED] = 0
        if state[_LEADS_USED] == len(self._leads):
            size = int(min(months * self._reviews_per_month, _BLOCK)) + 2
            self._leads, state[_LEADS_USED] = self._draw_leads(size), 0
            # Each lead time can add one order: its due time, then its amount.
            pending, old = int(state[_PENDING]), self._orders
            self._orders = np.empty(pending + 2 * size)
            if pending:
                self._orders[:pending] = old[:pending]


@compiled_in_place
def _run(
    settings: Floats,
    state: Floats,
    gaps: Floats,
    sizes: Floats,
    leads: Floats,
    orders: Floats,
    costs: Floats,
    done: int,
) -> int:
    """Fill `costs` from column `done`, until it is full or the random values run out.

    `orders` holds pairs of due time and amount, with the next to arrive last.
    """
    reorder_point, order_up_to, review_period, by_position = settings[:4]
    setup_cost, unit_cost, holding_cost, shortage_cost = settings[4:]
    level, on_order, changed_at, last_demand, spent, held, short, months, reviews = state[:_PENDING]
    pending, demand, lead = int(state[_PENDING]), int(state[_DEMANDS_USED]), int(state[_LEADS_USED])

    while done < costs.shape[1] and lead < len(leads):
        closing, review = np.nextafter(months + 1, 0.0), reviews * review_period
        delivery = orders[pending - 2] if pending else np.inf
        now = min(closing, review, delivery)
        while demand < len(gaps) and last_demand + gaps[demand] <= now:
            last_demand += gaps[demand]
            held += max(level, 0.0) * (last_demand - changed_at)
            short += max(-level, 0.0) * (last_demand - changed_at)
            changed_at = last_demand
            level -= sizes[demand]
            demand += 1
        if demand == len(gaps):
            break

        if now in (delivery, closing):
            held += max(level, 0.0) * (now - changed_at)
            short += max(-level, 0.0) * (now - changed_at)
            changed_at = now
        if now == delivery:
            level += orders[pending - 1]
            on_order -= orders[pending - 1]
            pending -= 2
        elif now == closing:
            holding, shortage = holding_cost * held, shortage_cost * short
            costs[0, done], costs[1, done], costs[2, done] = spent, holding, shortage
            costs[3, done] = spent + holding + shortage
            spent = held = short = 0.0
            months += 1
            done += 1
        else:
            stock = level + by_position * on_order
            if stock < reorder_point:
                amount, due, place = order_up_to - stock, now + leads[lead], pending
                spent += setup_cost + unit_cost * amount
                on_order += amount
                while place and orders[place - 2] <= due:
                    orders[place], orders[place + 1] = orders[place - 2], orders[place - 1]
                    place -= 2
                orders[place], orders[place + 1] = due, amount
                pending += 2
            reviews += 1
            lead += 1

    state[_LEVEL], state[_ON_ORDER], state[_CHANGED_AT] = level, on_order, changed_at
    state[_LAST_DEMAND], state[_SPENT], state[_HELD], state[_SHORT] = (
        last_demand,
        spent,
        held,
        short,
    )
    state[_MONTHS], state[_REVIEWS], state[_PENDING] = months, reviews, pending
    state[_DEMANDS_USED], state[_LEADS_USED] = demand, lead
    return done
