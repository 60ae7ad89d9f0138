"""Argument checks whose errors name the argument, the value and the remedy."""

import difflib
import inspect
import math
import numbers
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> str:
    """Word the message for a misspelt name, with the nearest known one."""
    names = [str(each) for each in known]
    # "wiat" should find "counter.wait".
    by_lower_case = {each.rpartition(".")[2].lower(): each for each in reversed(names)}
    by_lower_case |= {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    nearest = nearest or [each for each in by_lower_case if str(name).lower() in each][:1]
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    choices = f" Choose from {shown}." if names else " There are none to choose from."
    return f"Unknown {kind} {name!r}{f' in {where}' if where else ''}.{hint}{choices}"


def choice(name: str, value: T, allowed: Iterable[T]) -> T:
    options = list(allowed)
    if value not in options:
        raise ValueError(unknown(name, value, options))
    return value


def is_series(given: Any) -> bool:
    return hasattr(given, "items") and getattr(given, "ndim", 0) == 1


def as_mapping(given: Any) -> Any:
    """A pandas Series that has labels of its own as a dict, and anything else as it is."""
    if not is_series(given) or list(given.index) == list(range(len(given))):
        return given
    if not given.index.is_unique:
        twice = given.index[given.index.duplicated()][0]
        raise ValueError(f"The index of a Series that stands for a mapping has {twice!r} twice.")
    return dict(given.items())


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be a finite number, got {result}.")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}.")
    if at_least is not None and result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {value}.")
    if at_most is not None and result > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, got {value}.")
    return result


def whole(name: str, value: Any, *, at_least: int | None = None) -> int:
    """Return `value` as an int. Floats such as 1e6 count as whole numbers."""
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Real)):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if not isinstance(value, (int, numbers.Integral)) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}.")
    result = int(value)  # type: ignore[arg-type]
    if at_least is not None and result < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {result}.")
    return result


def share(name: str, value: Any, *, example: float, least_percent: float = 1) -> float:
    """Return a number strictly between 0 and 1, catching 95 written for 0.95."""
    result = number(name, value)
    if not 0 < result < 1:
        meant = result / 100 if least_percent <= result < 100 else example
        raise ValueError(
            f"{name} must be between 0 and 1, got {value}. For {meant * 100:g}%, give {meant:g}."
        )
    return result


def confidence(value: Any) -> float:
    result = share("confidence", value, example=0.95, least_percent=50)
    if result < 0.5:
        raise ValueError(
            f"confidence must be at least 0.5, got {value}. It is the chance that the interval "
            f"holds the true value, not the chance of a miss: did you mean {1 - result:g}?"
        )
    return result


def text(name: str, value: Any, *, example: str) -> str:
    """Return one line of words for a report, or "" for None."""
    if value is None:
        return ""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, as in {name}={example!r}, got {value!r:.60}.")
    if not value.strip() or CONTROL.search(value):
        raise ValueError(
            f"{name} must be one line of text, as in {name}={example!r}, got {value!r:.60}. "
            f"Write it so, or leave {name} out."
        )
    return str(value).strip()


def writable(path: str | os.PathLike[str], noun: str, example: str, *also: str) -> Path:
    """Refuse to overwrite a file unless its name ends as `example` does, or in one of `also`."""
    target, suffix = Path(path).expanduser(), Path(example).suffix
    if target.is_dir():
        raise ValueError(f"{target} is a folder. Name the {noun}, as in {target / example}.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    if target.is_file() and target.stat().st_size and target.suffix.lower() not in (suffix, *also):
        raise ValueError(f"The {noun} would overwrite {target}. Give a name that ends in {suffix}.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {target}: permission denied.")
    return target


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def seed(value: Any) -> int:
    """Check a seed, or draw one that is short enough to type."""
    return secrets.randbelow(2**31) if value is None else whole("seed", value, at_least=0)


def signature(function: Callable[..., Any]) -> inspect.Signature:
    """From Python 3.14 on, an annotation may name what only a type checker imports."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def annotations(owner: Any) -> dict[str, Any]:
    """Those of a function or a class. As in `signature`, what is undefined is a ForwardRef."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format, get_annotations

        return get_annotations(owner, format=Format.FORWARDREF)
    return inspect.get_annotations(owner)
