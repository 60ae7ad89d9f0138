"""Matching a study with what a store already holds."""

import contextlib
import itertools
import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from desim import _checks
from desim._errors import warn
from desim._outputs import part_of
from desim.execution.blocks import Block, gaps, has_details, joined
from desim.execution.bytecode import digest
from desim.execution.database import Database, SeedRecord, Study, now
from desim.execution.fingerprint import (
    Fingerprints,
    changes,
    in_words,
    plan_settings,
    shown_parameters,
)
from desim.execution.saving import Saver
from desim.sources.base import Plan, Row, Source
from desim.sources.details import detail, is_level
from desim.sources.functions import is_plain
from desim.sources.replicating import prepare

_MOST_TRIED = 4


class Memory:
    """One call's use of a store."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path, create=True)
        try:
            self._earlier = self._database.studies()
            self._earlier_seeds = self._database.seeds()
        except BaseException:
            self._database.close()
            raise
        self._numbers = {study.fingerprint: number for number, study in self._earlier.items()}
        self._fingerprints = Fingerprints()
        self._models: set[str] = set()
        self._resumed: set[str] = set()
        self._seed: int | None = None
        self._has_spoken = False
        self.saver = Saver(self._database)

    def close(self) -> None:
        try:
            self.saver.close()
        finally:
            self._database.close()
        with contextlib.suppress(ValueError):  # A failure here must not lose the result.
            self._fingerprints.note_own_changes()

    def seed(self, given: int | None, sources: Sequence[Source]) -> int:
        models = [self._fingerprints.of(source).digest for source in sources]
        self._models.update(models)
        key = digest(*models)
        self._seed = _checks.seed(self._stored_seed(key) if given is None else given)
        self.saver.seeds.append(SeedRecord(key, self._seed, drawn=given is None))
        return self._seed

    def recall(self, source: Source, plan: Plan, needs_details: bool) -> tuple[Study, list[Block]]:
        """The store's record of this source and plan, and the replications that it has."""
        study = self._study(source, plan)
        corrected = replace(study, fingerprint=digest(study.fingerprint, "idle timers"))
        study = corrected if corrected.fingerprint in self._numbers else study
        number = self._numbers.get(study.fingerprint)
        if number is None:
            self._say_what_changed(study)
            return study, []
        self._resumed.add(study.fingerprint)
        with self.saver.lock:
            outputs = self._database.blocks(number)
            blocks = joined(outputs, self._details(number, plan, outputs))
        bare = [] if is_plain(source) else [each for each in blocks if not has_details(each)]
        where = f"of {study.model} in {self._database.path.name}"
        is_old = bool(bare) and not self._has_details(number)
        if is_old and (fault := _fault_of_first_release(source, plan, bare)):
            self._speak(
                f"The stored replications {where} {fault}. The study starts afresh, and they stay "
                "in the store, apart from the new ones."
            )
            return corrected, []
        own = {name for each in outputs for name in each.names}
        is_new = plan.by_time or any(x not in own and part_of(x, own) for x in plan.named)
        if bare and (needs_details or is_new):
            self._speak(
                f"{sum(each.stop - each.start for each in bare):,} stored replications {where} "
                "lack the counts that this question needs, so they are run again as needed."
            )
            blocks = list(filter(has_details, blocks))
        self._check_versions(study, self._earlier[number])
        return study, blocks

    def has_without_details(self, source: Source, plan: Plan) -> bool:
        number = self._numbers.get(self._study(source, plan).fingerprint)
        return number is not None and not self._has_details(number)

    def _has_details(self, number: int) -> bool:
        with self.saver.lock:
            return bool(self._database.detail_keys(number))

    def _details(self, number: int, plan: Plan, outputs: list[Block]) -> list[Block]:
        """The stored details that hold all that the plan asks for, whichever call made them."""
        own = {name for each in outputs for name in each.names}
        found: list[Block] = []
        for key in self._database.detail_keys(number):
            held = json.loads(key)
            held = {"edges": held, "named": []} if isinstance(held, list) else held
            has_parts = set(plan.named) - own <= set(held["named"])
            is_enough = has_parts and held["edges"] == list(plan.edges) and not plan.by_time
            if is_enough or key == _detail_key(plan):
                taken = [(each.start, each.stop) for each in found]
                stored = self._database.details(number, key)
                found += [x.part(*gap) for x in stored for gap in gaps(x.start, x.stop, taken)]
                found.sort(key=lambda each: each.start)
        return found

    def _study(self, source: Source, plan: Plan) -> Study:
        model, settings = self._fingerprints.of(source), plan_settings(plan)
        self._models.add(model.digest)
        return Study(
            digest(model.digest, plan.seed, sorted(settings.items())),
            model.digest,
            source.name,
            plan.seed if self._seed is None else self._seed,
            plan.seed,
            shown_parameters(source),
            settings,
            model.parts,
            model.versions,
            now(),
            _detail_key(plan),
        )

    def _stored_seed(self, key: str) -> int | None:
        """The seed of this very call, or else the one under which most of its models are stored."""
        if same_call := [each for each in self._earlier_seeds if each.models == key]:
            return max(reversed(same_call), key=lambda each: each.drawn).seed
        stored = reversed(self._earlier.values())
        votes = Counter(each.seed for each in stored if each.model_fingerprint in self._models)
        return votes.most_common(1)[0][0] if votes else None

    def _say_what_changed(self, study: Study) -> None:
        if self._has_spoken:
            return
        # The other points of a sweep are not earlier versions of this one.
        earlier = {
            number: each
            for number, each in self._earlier.items()
            if each.model_fingerprint == study.model_fingerprint
            or (
                each.model_fingerprint not in self._models and each.fingerprint not in self._resumed
            )
        }
        if not earlier:
            return
        found = {number: _differences(each, study) for number, each in reversed(earlier.items())}
        nearest = min(found, key=lambda n: (earlier[n].model != study.model, len(found[n])))
        if found[nearest]:  # Otherwise only the seed differs, which the user chose.
            self._speak(
                f"{study.model} differs from study {nearest} in {self._database.path.name}: "
                f"{in_words(found[nearest])}. It starts afresh, and the earlier replications stay "
                "in the store, apart from the new ones."
            )

    def _check_versions(self, study: Study, stored: Study) -> None:
        shared = {name: stored.versions[name] for name in study.versions if name in stored.versions}
        if found := changes(shared, {name: study.versions[name] for name in shared}):
            self._speak(
                f"{study.model} continues from replications in {self._database.path.name} that "
                f"were made with other versions: {in_words(found)}. If that changes how the model "
                "behaves, name a new store."
            )

    def _speak(self, message: str) -> None:
        if not self._has_spoken:
            self._has_spoken = True
            warn(message, UserWarning)


def _detail_key(plan: Plan) -> str:
    asked = {"edges": plan.edges, "named": plan.named, "by_time": plan.by_time}
    return json.dumps(asked if plan.named or plan.by_time else plan.edges)


def _differences(old: Study, new: Study) -> list[str]:
    found = [
        f"{name} is {new.settings.get(name, 'not set')} and was {old.settings.get(name, 'not set')}"
        for name in {**new.settings, **old.settings}
        if new.settings.get(name) != old.settings.get(name)
    ]
    if old.model_fingerprint == new.model_fingerprint:
        return found
    if old.model != new.model:
        return [f"the model changed, and was {old.model}", *found]
    if old.versions.get("Python") != new.versions["Python"]:
        found.append(f"Python is {new.versions['Python']} and was {old.versions.get('Python')}")
    return found + (changes(old.parts, new.parts) or ["the model's definition changed"])


def _fault_of_first_release(source: Source, plan: Plan, stored: Sequence[Block]) -> str:
    """What is wrong with replications that have no details. Only running them again can tell."""
    if plan.until is not None and not any(x.endswith(".utilization") for x in stored[0].names):
        return ""
    run = prepare(source, plan)
    first = run(stored[0].start)
    if any(name.startswith(detail("excess")) for name in first):
        return "have a utilization that took no account of the changes of capacity"
    if plan.until is None and _were_lengthened(run, first, stored):
        return (
            "ran on until timers that nobody waited for, which made their averages over time too "
            "low"
        )
    return ""


def _were_lengthened(run: Callable[[int], Row], first: Row, stored: Sequence[Block]) -> bool:
    """It tries the first few, and those with the lowest averages over time."""
    levels = [x for x in first if is_level(lambda what: detail(what, x) in first)]  # noqa: B023
    if not levels or detail("idle") not in first:
        return False
    tried = [i for each in stored[:_MOST_TRIED] for i in range(each.start, each.stop)][:_MOST_TRIED]
    for name in sorted(levels, key=lambda name: not first[name])[:_MOST_TRIED]:
        columns = [(x.start, x.rows[:, x.names.index(name)]) for x in stored if name in x.names]
        lowest = [(column.min(), start + int(np.argmin(column))) for start, column in columns]
        tried += [min(lowest)[1]] if lowest else []
    rows = itertools.chain([first], map(run, sorted(set(tried) - {stored[0].start})))
    return any(row[detail("idle")] for row in rows)
