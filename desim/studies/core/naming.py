"""How messages name a point, and say at which point or alternative an error arose."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from desim import _checks
from desim._errors import BadOutputError, ModelError

_MOST_NAMED = 3
_ALIKE = " The same holds "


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
    sentences = []
    for group in _by_key((_without_figures(text), name, text) for name, text in found):
        text = group[0][1]
        same = where((name for name, each in group if each == text), preposition)
        alike = where((name for name, each in group if each != text), preposition.lower())
        sentences.append(same + text + (f"{_ALIKE}{alike[:-2]}." if alike else ""))
    return sentences


def merged(warnings: Iterable[str], outputs: Iterable[str]) -> list[str]:
    """Of the warnings that say the same of different outputs, the first, which names the others."""
    # In a sweep, an estimate's name ends with its point in brackets.
    quoted = {repr(each) for name in outputs for each in (name, str(name).partition("[")[0])}

    def keyed(text: str) -> tuple[Hashable, str, str]:
        name = next((each for each in re.findall(r"'[^']*'", text) if each in quoted), "")
        if not name:
            return text, name, text
        # The figures that say at which scenarios it holds must agree.
        start, _, rest = text.partition(name)
        said, _, scenarios = rest.replace(name, "").partition(_ALIKE)
        return (start, _without_figures(said), scenarios), name, text

    sentences = []
    for (first, text), *others in _by_key(map(keyed, warnings)):
        *names, last = [*dict.fromkeys(name for name, _ in others if name != first)] or [""]
        listed = " and ".join(filter(None, [", ".join(names), last]))
        is_exact = all(each.replace(name, first) == text for name, each in others)
        ending = f"{_ALIKE}for {listed}{', with other figures' * (not is_exact)}."
        sentences.append(text + ending * bool(listed))
        sentences += [each for name, each in others if name == first and each != text]
    return sentences


def _without_figures(text: str) -> str:
    return re.sub(r"(?<=[ =])-?\d[\d,.e+-]*", "", text)


def _by_key(found: Iterable[tuple[Hashable, str, str]]) -> Iterable[list[tuple[str, str]]]:
    groups: dict[Hashable, list[tuple[str, str]]] = {}
    for key, name, text in found:
        groups.setdefault(key, []).append((name, text))
    return groups.values()
