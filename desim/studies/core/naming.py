"""How messages name a point, and say at which point or alternative an error arose."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from desim import _checks
from desim._errors import BadOutputError, ModelError

_MOST_NAMED = 3


def value_text(value: Any) -> str:
    # Twelve digits hide the noise in 0.1 * 3, so that users can look a point up as 0.3.
    if isinstance(value, float):
        return f"{value:z.12g}"
    name = getattr(value, "__name__", "")
    return (
        name if name.isidentifier() else str(value.to_dict() if _checks.is_series(value) else value)
    )


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in point.items())


@contextmanager
def naming(where: str, advice: str = "") -> Iterator[None]:
    """Put `where` before the message of an error of desim's, and `advice` after it."""
    try:
        yield
    except (ModelError, ValueError, TypeError) as error:
        if type(error) in (ModelError, BadOutputError, ValueError, TypeError) and error.args:
            error.args = (f"{where}{error}\n{advice}".rstrip(), *error.args[1:])
        raise


def at_point(point: Mapping[str, Any], advice: str = "") -> AbstractContextManager[None]:
    return naming(f"At {point_text(point)}: ", advice)


def where(names: Iterable[str], preposition: str) -> str:
    """The start of a sentence about these scenarios, as in "At a=1 and a=2: "."""
    shown = list(dict.fromkeys(filter(None, names)))
    if len(shown) > _MOST_NAMED:
        shown[_MOST_NAMED:] = [f"and {len(shown) - _MOST_NAMED:,} more"]
    joint = "; " if len(shown) > 2 else " and "
    return f"{preposition} {joint.join(shown)}: " if shown else ""


def grouped(found: Iterable[tuple[str, str]], preposition: str) -> list[str]:
    """Each scenario's sentence once. Of those that differ in their figures alone, the first."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for name, text in found:
        groups.setdefault(re.sub(r"(?<=[ =])-?\d[\d,.e+-]*", "", text), []).append((name, text))
    sentences = []
    for group in groups.values():
        text = group[0][1]
        same = where((name for name, each in group if each == text), preposition)
        alike = where((name for name, each in group if each != text), preposition.lower())
        sentences.append(same + text + (f" The same holds {alike[:-2]}." if alike else ""))
    return sentences
