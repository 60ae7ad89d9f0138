"""What a source says of its outputs, so that a report can word them. It changes no value."""

import functools
import json
from collections.abc import Iterable
from typing import Any

from desim import _checks
from desim.sources.base import Meaning
from desim.sources.details import detail

# Units with a meaning of their own. No user's unit has a control character.
PERCENT, TIME = "%", "\ttime"
# A share only if no observation says otherwise, since just the first was seen to be a bool.
TRUE_OR_FALSE = "\tbool"


_OF_A_PLACE = {
    "wait": Meaning("Wait for {}", TIME),
    "response": Meaning("Time at {}", TIME),
    "queue": Meaning("Queue for {}"),
    "left": Meaning("Left waiting for {}"),
    "present": Meaning("Number at {}"),
    "level": Meaning("Level of {}"),
    "blocked": Meaning("Waiting for room in {}"),
    "utilization": Meaning("Utilization of {}", PERCENT),
    "down": Meaning("Downtime of {}", PERCENT),
    "loss": Meaning("Turned away from {}", PERCENT),
}


def checked_time_unit(given: Any) -> str:
    unit = _checks.text("time_unit", given, example="minutes")
    if unit == PERCENT:
        raise ValueError("time_unit must be a unit of time, as in time_unit='minutes', got '%'.")
    return unit


@functools.lru_cache(1024)
def of_place(measure: str, label: str) -> Meaning:
    """An output of the resource, store or station with this label, which may be empty."""
    words, unit, _ = _OF_A_PLACE[measure]
    return Meaning(label and words.format(label), unit)


@functools.lru_cache(1024)
def as_detail(name: str, meaning: Meaning) -> str:
    """A row holds only numbers, so the words reach workers and stores in a detail's name."""
    return detail("meaning", json.dumps([name, *meaning]))


def from_details(found: Iterable[str]) -> dict[str, Meaning]:
    return {name: Meaning(*rest) for name, *rest in map(json.loads, found)}
