"""Recognising a model again, and saying in words how it differs from an earlier one."""

import contextlib
import dataclasses
import inspect
import math
import numbers
import reprlib
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from desim.execution.store.bytecode import digest
from desim.execution.store.hashing import UNREADABLE, Hasher, library_versions
from desim.sources.base import Plan, Source

_MOST_CHANGES_NAMED = 6


@dataclass(frozen=True)
class Fingerprint:
    """A digest, with the labelled parts that explain it. A part that starts with # is a digest.

    `empty` has the labels of the variables that may be caches which are still to be filled. Unless
    it `is_exact`, only a rerun can show that a stored study with this digest is of the same model.
    """

    digest: str
    parts: Mapping[str, str]
    versions: Mapping[str, str]
    empty: frozenset[str]
    traits: frozenset[str]
    is_released: bool
    is_exact: bool


# For a model that has only filled its caches in this process, what it was before.
_before_caching: dict[tuple[type[Hasher], str], Fingerprint] = {}


class Fingerprints:
    """The fingerprints of one study's sources, each taken before the study could change it."""

    def __init__(self, hasher: type[Hasher] = Hasher) -> None:
        self._hasher = hasher
        self._definitions: dict[int, tuple[object, Fingerprint]] = {}
        self._sources: dict[int, tuple[Source, list[Fingerprint]]] = {}

    def of(self, source: Source) -> Fingerprint:
        return self.forms(source)[0]

    def forms(self, source: Source) -> list[Fingerprint]:
        """Its own fingerprint, and then any that it had before it filled its caches."""
        if id(source) not in self._sources:
            definition = self._hasher.definition_of(source)
            with _explaining_depth(source.name):
                if id(definition) not in self._definitions:
                    self._definitions[id(definition)] = definition, self._define(definition)
                code = self._definitions[id(definition)][1]
                codes = [code, *filter(None, [_before_caching.get((self._hasher, code.digest))])]
                self._sources[id(source)] = source, [self._bind(each, source) for each in codes]
        return self._sources[id(source)][1]

    def note_own_changes(self) -> None:
        for definition, code in self._definitions.values():
            before = _before_caching.get((self._hasher, code.digest), code)
            after = self._define(definition)
            changed = {x for x in before.parts if before.parts[x] != after.parts.get(x)}
            is_cached = all(after.parts.get(x, "").startswith("#") for x in changed)
            if changed and changed <= before.empty and is_cached:
                _before_caching[self._hasher, after.digest] = replace(before, is_exact=False)

    def _define(self, definition: object) -> Fingerprint:
        # A model that was installed as a package is still the user's own code.
        module = definition.__module__ if inspect.isfunction(definition) else None
        package = (module or "").partition(".")[0]
        hasher = self._hasher(None if package == "desim" else package)
        direct, rest = digest(hasher.of(definition)), hasher.rest()
        versions = {"Python": "{}.{}".format(*sys.version_info)}
        versions |= library_versions({"desim", "numpy", *hasher.libraries})
        found = hasher.parts, versions, frozenset(hasher.empty), frozenset(hasher.traits)
        hashed = digest(direct, rest) if rest else direct
        return Fingerprint(hashed, *found, hasher.is_released, hasher.is_exact)

    def _bind(self, code: Fingerprint, source: Source) -> Fingerprint:
        hasher, hashes, parts = self._hasher(), [], {}
        counted = hasher.parameters_of(source)
        for name, value in sorted(source.parameters.items()):
            hashed = hasher.of(value)
            if name in counted:
                hashes.append((name, hashed))
            is_short = isinstance(value, numbers.Number | str | None) and len(hashed) < 60
            parts[f"parameter {name}"] = hashed if is_short else "#" + digest(hashed)[:16]
        known = set(hasher.parts)
        hasher.note_revisions(source._public_names)
        hashed = digest(code.digest, hashes + hasher.rest())
        parts |= {label: part for label, part in hasher.parts.items() if label not in known}
        parts |= code.parts
        return replace(code, digest=hashed, parts=parts, traits=code.traits | hasher.traits)


@contextlib.contextmanager
def _explaining_depth(name: str) -> Iterator[None]:
    try:
        yield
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
