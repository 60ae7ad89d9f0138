"""Reading the lists and tables that distributions are given, pandas' among them."""

from collections.abc import Iterable, Mapping
from typing import Any

from desim import _checks
from desim._errors import warn

# A longer Series with an index of its own is taken for a column of data without a word.
_LONGEST_TABLE = 30


def listed(name: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, set | frozenset):
        raise TypeError(f"{name} must have a fixed order, which a set lacks. Give sorted({name}).")
    if isinstance(given, str) or hasattr(given, "columns") or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list, got {given!r:.80}.")
    items = tuple(given.tolist() if hasattr(given, "tolist") else given)
    if not items:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return items


def choices_of(values: Any, probabilities: Any) -> tuple[tuple[Any, ...], Any]:
    """The values, and their probabilities in the same order, or None if they are all equal."""
    if probabilities is None:
        table = _as_table("values", values)
        return listed("values", values if table is None else table), table and list(table.values())
    choices, by_label = listed("values", values), _checks.as_mapping(probabilities)
    if isinstance(by_label, Mapping) and all(each in list(by_label) for each in choices):
        return choices, [by_label[each] for each in choices]
    if isinstance(probabilities, Mapping):
        raise ValueError(
            f"probabilities must have a key for each of the values, got {probabilities!r:.80}."
        )
    return choices, probabilities


def observations_of(data: Any) -> tuple[Any, ...]:
    if _as_table("data", data) is not None:
        raise TypeError(
            "data must be the observations themselves, but it is a table of how often each value "
            "occurs. Give that to discrete. If it does hold observations, give list(data)."
        )
    return listed("data", data)


def _as_table(name: str, given: Any) -> Mapping[Any, float] | None:
    """A Series may be a column of values, or a table from each value to how often it occurs."""
    if isinstance(given, Mapping):
        return given
    if not _checks.is_series(given) or given.dtype.kind not in "iuf" or not (given >= 0).all():
        return None
    total, is_labelled = float(given.sum()), list(given.index) != list(range(len(given)))
    if not (total and given.index.is_unique):
        return None
    if given.name == "count" and type(given.index).__name__ != "RangeIndex":
        return dict((given / total).items())
    # Probabilities that were rounded are refused later, for not adding up to 1.
    if abs(total - 1) < 0.025 and (is_labelled or (name == "values" and given.dtype.kind == "f")):
        return dict(given.items())
    if is_labelled and len(given) <= _LONGEST_TABLE:
        warn(
            f"{name} is a Series with an index of its own, which is ignored. If it holds weights, "
            "give discrete(series / series.sum()). If it holds values, give list(series).",
            UserWarning,
        )
    return None
