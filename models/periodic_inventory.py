"""An (s, S) inventory that moves a period at a time, for choosing the best of several policies.

desim replicate models/periodic_inventory.py:periodic_inventory --set order_up_to=40
python models/periodic_inventory.py
"""

from simpy.events import ProcessGenerator

import desim

POLICIES = [(20, 40), (20, 80), (40, 60), (40, 100), (60, 100)]


@desim.model(time_unit="periods")
def periodic_inventory(
    env: desim.Environment, reorder_point: int = 20, order_up_to: int = 80, periods: int = 30
) -> ProcessGenerator:
    """Orders arrive at once, and stock and backlog are charged at each period's end."""
    demand = env.stream("demand").poisson(mean=25)
    cost = env.tally("cost", label="Cost per period")
    stock = order_up_to
    # The model yields, so it is itself a process. The replication ends when the loop does.
    for _ in range(periods):
        ordering = 0
        if stock < reorder_point:
            ordering = 32 + 3 * (order_up_to - stock)
            stock = order_up_to
        stock -= demand()
        cost.record(ordering + max(stock, 0) + 5 * max(-stock, 0))
        yield env.timeout(1)


if __name__ == "__main__":
    policies = {
        f"({s}, {S})": periodic_inventory(reorder_point=s, order_up_to=S) for s, S in POLICIES
    }
    print(desim.select_best(policies, output="cost", goal="min", indifference=1.0))
