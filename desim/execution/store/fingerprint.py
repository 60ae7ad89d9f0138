"""Recognising a model again, and saying in words how it differs from an earlier one."""

import dataclasses
import inspect
import math
import numbers
import reprlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from desim.execution.store.bytecode import digest
from desim.execution.store.hashing import UNREADABLE, Hasher, library_versions
from desim.sources.base import Plan, Source

_MOST_CHANGES_NAMED = 6


@dataclass(frozen=True)
class Fingerprint:
    """A digest, with the labelled parts that explain it. A part that starts with # is a digest.

    `released` is the digest without what the first release overlooked. `empty` has the labels of
    the variables that may be caches which are still to be filled.
    """

    digest: str
    parts: Mapping[str, str]
    versions: Mapping[str, str]
    released: str
    empty: frozenset[str]


# For a model that has only filled its caches in this process, what it was before.
_before_caching: dict[str, Fingerprint] = {}


class Fingerprints:
    """The fingerprints of one study's sources, each taken before the study could change it."""

    def __init__(self) -> None:
        self._definitions: dict[int, tuple[object, Fingerprint]] = {}
        self._sources: dict[int, tuple[Source, list[Fingerprint]]] = {}

    def of(self, source: Source) -> Fingerprint:
        return self.forms(source)[0]

    def forms(self, source: Source) -> list[Fingerprint]:
        """Its own fingerprint, and then any under which the same model may have been stored."""
        if id(source) not in self._sources:
            definition = source.definition()
            if id(definition) not in self._definitions:
                self._definitions[id(definition)] = definition, _define(definition, source.name)
            code = self._definitions[id(definition)][1]
            codes = [code, *filter(None, [_before_caching.get(code.digest)])]
            forms = [_bind(each, source) for each in codes]
            forms += [replace(x, digest=x.released) for x in forms if x.released != x.digest]
            self._sources[id(source)] = source, forms
        return self._sources[id(source)][1]

    def note_own_changes(self) -> None:
        for definition, code in self._definitions.values():
            before, after = _before_caching.get(code.digest, code), _define(definition, "The model")
            changed = {x for x in before.parts if before.parts[x] != after.parts.get(x)}
            is_cached = all(after.parts.get(x, "").startswith("#") for x in changed)
            if changed and changed <= before.empty and is_cached:
                _before_caching[after.digest] = before


def _define(definition: object, name: str) -> Fingerprint:
    # A model that was installed as a package is still the user's own code.
    module = definition.__module__ if inspect.isfunction(definition) else None
    package = (module or "").partition(".")[0]
    hasher = Hasher(None if package == "desim" else package)
    released = digest(_hash(hasher, definition, name))
    overlooked = _overlooked(hasher, name)
    versions = {"Python": "{}.{}".format(*sys.version_info)}
    versions |= library_versions({"desim", "numpy", *hasher.libraries})
    hashed = digest(released, overlooked) if overlooked else released
    return Fingerprint(hashed, hasher.parts, versions, released, frozenset(hasher.empty))


def _bind(code: Fingerprint, source: Source) -> Fingerprint:
    hasher, hashes, parts = Hasher(), [], {}
    for name, value in sorted(source.parameters.items()):
        hashes.append((name, hashed := _hash(hasher, value, source.name)))
        is_short = isinstance(value, numbers.Number | str | None) and len(hashed) < 60
        parts[f"parameter {name}"] = hashed if is_short else "#" + digest(hashed)[:16]
    known = set(hasher.parts)
    hashed = digest(code.digest, hashes + _overlooked(hasher, source.name))
    parts |= {label: part for label, part in hasher.parts.items() if label not in known}
    released = digest(code.released, hashes)
    return replace(code, digest=hashed, parts={**parts, **code.parts}, released=released)


def _overlooked(hasher: Hasher, name: str) -> list[tuple[str, str]]:
    """These come last, so that the rest of the digest is as the first release made it."""
    found = []
    while hasher.overlooked:
        label, value = hasher.overlooked.pop(0)
        found.append((label, hashed := _hash(hasher, value(), name)))
        hasher.parts[label] = "#" + digest(hasher.parts.get(label), hashed)[:16]
    return found


def _hash(hasher: Hasher, value: object, name: str) -> str:
    try:
        return hasher.of(value)
    except RecursionError:
        raise ValueError(
            f"{name} uses data that is nested too deeply for a store to recognise it again. "
            "Build that data inside the model, or leave store out."
        ) from None


def plan_settings(plan: Plan) -> dict[str, Any]:
    """The settings of a plan, other than its seed, that decide the replications.

    Defaults are left out, so that an option added later does not invalidate older stores.
    """
    return {
        field.name: value if isinstance(value, bool) else float(value)
        for field in dataclasses.fields(plan)
        if field.name not in ("seed", "engine", "edges", "named", "by_time")
        and (value := getattr(plan, field.name)) != field.default
    }


def shown_parameters(source: Source) -> dict[str, Any]:
    """The parameters as strict JSON can hold them: exact if simple, else a short description."""
    return {name: _shown(value) for name, value in source.parameters.items()}


def _shown(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    return getattr(value, "__name__", None) or _short.repr(value)


_short = reprlib.Repr()
_short.maxother = 80


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """One phrase for each labelled part that differs, the most telling first."""
    changed, added_or_dropped = [], []
    for label in {**new, **old}:
        was, now = old.get(label), new.get(label)
        if was == now:
            continue
        if label.endswith(UNREADABLE) and now is not None:
            changed.append(f"{label}, so it never counts as unchanged")
        elif was is None or now is None:
            added_or_dropped.append(f"{label} is {'new' if was is None else 'no longer used'}")
        elif "#" in (was[0], now[0]):
            changed.append(f"{label} changed")
        else:
            changed.append(f"{label} is {now} and was {was}")
    return changed + added_or_dropped


def in_words(phrases: list[str]) -> str:
    more = len(phrases) - _MOST_CHANGES_NAMED
    return "; ".join(phrases[:_MOST_CHANGES_NAMED]) + (f"; and {more} more" if more > 0 else "")
