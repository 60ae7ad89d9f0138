"""A selection problem whose answer is known: (20, 80) is cheapest, by 1.43 a period."""

from collections.abc import Callable

import numpy as np

POLICIES = ((20, 40), (20, 80), (40, 60), (40, 100), (60, 100))


def periodic_review(reorder_point: int, order_up_to: int) -> Callable[[int], float]:
    """The cost per period over 30 periods of Poisson(25) demand. Orders arrive at once."""

    def cost(seed: int) -> float:
        level, total = order_up_to, 0
        for demand in np.random.default_rng(seed).poisson(25, 30).tolist():
            if level < reorder_point:
                total += 32 + 3 * (order_up_to - level)
                level = order_up_to
            level -= demand
            total += level if level > 0 else -5 * level
        return total / 30

    return cost
