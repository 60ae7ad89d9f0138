"""What a source says of its outputs, so that a report can word them. It changes no value."""

import functools
import json
from collections.abc import Iterable
from typing import Any

from desim import _checks
from desim.sources.base import Meaning
from desim.sources.details import Detail, as_json

PERCENT = "%"
_OF_A_PLACE = {
    "wait": Meaning("Wait for {}", measure="time"),
    "response": Meaning("Time at {}", measure="time"),
    "queue": Meaning("Queue for {}"),
    "left": Meaning("Left waiting for {}"),
    "present": Meaning("Number at {}"),
    "level": Meaning("Level of {}"),
    "blocked": Meaning("Waiting for room in {}"),
    "utilization": Meaning("Utilization of {}", measure="share"),
    "down": Meaning("Downtime of {}", measure="share"),
    "loss": Meaning("Turned away from {}", measure="share"),
}


def checked_time_unit(given: Any) -> str:
    unit = _checks.text("time_unit", given, example="minutes")
    if unit == PERCENT:
        raise ValueError("time_unit must be a unit of time, as in time_unit='minutes', got '%'.")
    return unit


@functools.lru_cache(1024)
def of_place(measure: str, label: str) -> Meaning:
    """An output of the resource, store or station with this label, which may be empty."""
    general = _OF_A_PLACE[measure]
    return general._replace(label=label and general.label.format(label))


@functools.lru_cache(1024)
def as_detail(name: str, meaning: Meaning) -> str:
    return Detail.MEANING.of(as_json({"output": name, **meaning._asdict()}))


def from_details(found: Iterable[str]) -> dict[str, Meaning]:
    records = [(each.pop("output"), each) for each in map(json.loads, found)]
    return {name: Meaning(**fields) for name, fields in records}
