"""How desim's own objects say what they are, so that any later version knows them in a store."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# Raise a revision when the same arguments and seed come to give other numbers. The stored studies
# that use it then start afresh. The keys are public names, such as "Model", "Network",
# "exponential" or "models.mm1", and one that is missing is at revision 1.
REVISIONS: dict[str, int] = {}


class Identity(NamedTuple):
    """What an object's `_identity` method gives. Stores keep the name and those of the fields."""

    name: str
    fields: Mapping[str, Any]


def identity_of(name: str, record: Any) -> Identity:
    """That of a dataclass or a named tuple, which may gain fields that have defaults."""
    if isinstance(record, tuple):
        defaults = dict.fromkeys(record._fields, dataclasses.MISSING) | record._field_defaults  # type: ignore[attr-defined]
    else:
        defaults = {
            each.name: each.default_factory() if callable(each.default_factory) else each.default
            for each in dataclasses.fields(record)
        }
    return Identity(name, without_defaults({x: getattr(record, x) for x in defaults}, defaults))


def without_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    def is_default(value: Any, default: Any) -> bool:
        value = value.item() if isinstance(value, np.generic) else value
        return type(value) is type(default) and value == default

    return {name: x for name, x in values.items() if not is_default(x, defaults[name])}
