"""Warnings, remarks and reasons as records, which are grouped as data and worded last."""

import string
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from desim.reporting.numbers import number, time_span

_MOST_NAMED = 3


@dataclass(frozen=True)
class Notice:
    """Something to say about a `subject`, such as an output or a resource. `notice` makes one.

    `kind` is a format string of desim's own, so users' text goes in `subject` and `facts`. Beside
    Python's formats it may have `{x:3 digits}`, and `{x:g time}` for a simulated time. The facts
    that are numbers are its figures. It holds at `scenarios`, and with other figures at `alike`.
    """

    kind: str
    subject: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict, hash=False)
    scenarios: tuple[str, ...] = ()
    alike: tuple[str, ...] = ()
    preposition: str = "At"

    def followed_by(self, kind: str, **facts: Any) -> "Notice":
        """With a further sentence on the same subject."""
        return replace(self, kind=f"{self.kind} {kind}", facts={**self.facts, **facts})

    @property
    def gist(self) -> Hashable:
        """What it says, apart from its subject, its figures and its scenarios."""
        return _without_figures(replace(self, subject=""))

    def __str__(self) -> str:
        return worded(self)


# A plain string is a sentence with no subject and no figures.
Text = Notice | str


def notice(kind: str, subject: str = "", /, **facts: Any) -> Notice:
    return Notice(kind, subject, facts)


def joined(*sentences: Text) -> Text:
    """One text of those that are not empty."""
    found = {f"part{number}": each for number, each in enumerate(filter(None, sentences))}
    if len(found) < 2:
        return found.get("part0", "")
    return notice(" ".join(f"{{{name}}}" for name in found), **found)


def is_said_in(text: Text, whole: Text) -> bool:
    """Whether it is one of the sentences that were joined in `whole`."""
    parts = whole.facts.values() if isinstance(whole, Notice) else ()
    return text == whole or any(is_said_in(text, each) for each in parts)


def worded(text: Text, time_unit: str = "") -> str:
    if isinstance(text, str):
        return text
    body = _Formatter(time_unit).format(text.kind, subject=text.subject, **text.facts)
    if alike := where(text.alike, text.preposition.lower(), ending="."):
        body += f" The same holds {alike}"
    return where(text.scenarios, text.preposition) + body


def where(names: Iterable[str], preposition: str, ending: str = ": ") -> str:
    """The start of a sentence about these scenarios, as in "At a=1 and a=2: "."""
    shown = list(dict.fromkeys(filter(None, names)))
    if len(shown) > _MOST_NAMED:
        shown[_MOST_NAMED:] = [f"and {len(shown) - _MOST_NAMED:,} more"]
    joint = "; " if len(shown) > 2 else " and "
    return f"{preposition} {joint.join(shown)}{ending}" if shown else ""


def across_scenarios(found: Iterable[tuple[str, Text]], preposition: str = "At") -> list[Notice]:
    """Each scenario's notice once. Of those that differ in their figures alone, the first."""
    groups: dict[Hashable, list[tuple[str, Text]]] = {}
    for name, text in found:
        groups.setdefault(_without_figures(text), []).append((name, text))
    notices = []
    for group in groups.values():
        first, words = group[0][1], str(group[0][1])
        same = tuple(name for name, each in group if str(each) == words)
        alike = tuple(name for name, each in group if str(each) != words)
        first = notice("{text}", text=first) if isinstance(first, str) else first
        notices.append(replace(first, scenarios=same, alike=alike, preposition=preposition))
    return notices


def across_subjects(found: Iterable[Text]) -> list[Text]:
    """Of the notices that say the same of different subjects, the first, which names the others."""
    groups: dict[Hashable, list[Any]] = {}
    for position, text in enumerate(found):
        key: Hashable = position
        if isinstance(text, Notice) and text.subject:
            key = text.gist, text.scenarios, text.alike
        groups.setdefault(key, []).append(text)
    texts: list[Text] = []
    for first, *rest in groups.values():
        others = [each for each in rest if each.subject != first.subject]
        if others:
            *names, last = dict.fromkeys(repr(each.subject) for each in others)
            is_exact = all(str(replace(x, subject=first.subject)) == str(first) for x in others)
            listed = f"{', '.join(names)} and {last}" if names else last
            figures = "" if is_exact else ", with other figures"
            texts.append(joined(first, f"The same holds for {listed}{figures}."))
        else:
            texts.append(first)
        texts += [each for each in rest if each.subject == first.subject]
    return texts


def _without_figures(fact: Any) -> Hashable:
    if isinstance(fact, Notice):
        return fact.kind, fact.subject, *map(_without_figures, fact.facts.values())
    return None if isinstance(fact, Real) else str(fact)


class _Formatter(string.Formatter):
    def __init__(self, time_unit: str) -> None:
        self._time_unit = time_unit

    def format_field(self, value: Any, format_spec: str) -> str:
        own, _, style = format_spec.rpartition(" ")
        if style == "time":
            return time_span(self.format_field(value, own), self._time_unit)
        if style == "digits":
            return number(value, int(own))
        if isinstance(value, Notice):
            return worded(value, self._time_unit)
        return format(value, format_spec)
