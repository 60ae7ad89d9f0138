"""Tables that give a value from each starting time on, such as arrival rates and shifts."""

from collections.abc import Callable
from typing import Any

from desim import _checks


def pieces(
    name: str, table: Any, period: float, check: Callable[[Any], float], example: str
) -> list[tuple[float, float]]:
    """The checked table of the argument `name`, in order of time."""
    found = sorted((_checks.number(f"A time in {name}", t), check(x)) for t, x in table.items())
    times = [time for time, _ in found]
    if times[:1] != [0]:
        raise ValueError(f"{name} must start at time 0, as in {example}, got {dict(found)!r:.80}.")
    if times[-1] >= period:
        raise ValueError(f"Each time in {name} must be below period={period:g}, got {times[-1]:g}.")
    if len(set(times)) < len(times):
        raise ValueError(f"{name} has one time twice. Give each starting time once.")
    return found
