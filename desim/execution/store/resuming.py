"""Matching a study with what a store already holds."""

import contextlib
import functools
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
from desim.execution.store.blocks import Block, gaps, has_details, joined
from desim.execution.store.bytecode import digest
from desim.execution.store.database import Database, SeedRecord, Study, now
from desim.execution.store.fingerprint import (
    Fingerprint,
    Fingerprints,
    changes,
    in_words,
    plan_settings,
    shown_parameters,
)
from desim.execution.store.saving import Saver
from desim.sources.base import Plan, Row, Source
from desim.sources.details import Detail, is_level
from desim.sources.functions import is_plain
from desim.sources.replicating import prepare
from desim.sources.verifying import Verifier

_MOST_TRIED = 4


class Memory:
    """One call's use of a store."""

    def __init__(self, path: Path, verifier: Verifier | None) -> None:
        self._verifier = verifier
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
        self._has_spoken = self._has_recalled = self._is_later = False
        self.saver = Saver(self._database)

    def close(self) -> None:
        try:
            self.saver.close()
        finally:
            self._database.close()
        with contextlib.suppress(ValueError):  # A failure here must not lose the result.
            self._fingerprints.note_own_changes()

    def seed(self, given: int | None, sources: Sequence[Source]) -> int:
        # Sources that a study opens along its way are not new versions of those in the store.
        self._is_later = self._has_recalled
        known = [self._fingerprints.forms(source) for source in sources]
        self._models.update(each.digest for forms in known for each in forms)
        key = digest(*(forms[0].digest for forms in known))
        self._seed = _checks.seed(self._stored_seed(key) if given is None else given)
        self.saver.seeds.append(SeedRecord(key, self._seed, drawn=given is None))
        return self._seed

    def recall(self, source: Source, plan: Plan, needs_details: bool) -> tuple[Study, list[Block]]:
        """The store's record of this source and plan, and the replications that it has."""
        self._has_recalled = True
        *stored, fresh = self._generations(source, plan)
        rerun = functools.cache(functools.partial(self._rerun, source, plan))
        faults = []
        for study in reversed(stored):
            number = self._numbers[study.fingerprint]
            with self.saver.lock:
                outputs = self._database.blocks(number)
                blocks = joined(outputs, self._details(number, plan, outputs))
            bare = [] if is_plain(source) else [each for each in blocks if not has_details(each)]
            if fault := _stopped_changes(source, plan, blocks) or self._fault(
                source, plan, number, outputs, rerun
            ):
                faults.append(fault)
                continue
            self._resumed.add(study.fingerprint)
            own = {name for each in outputs for name in each.names}
            is_new = plan.by_time or any(x not in own and part_of(x, own) for x in plan.named)
            if bare and (needs_details or is_new):
                self._speak(
                    f"{sum(each.stop - each.start for each in bare):,} stored replications of "
                    f"{study.model} in {self._database.path.name} lack the counts that this "
                    "question needs, so they are run again as needed."
                )
                blocks = list(filter(has_details, blocks))
            self._check_versions(study, self._earlier[number])
            return study, blocks
        if faults:
            self._speak(
                f"The stored replications of {fresh.model} in {self._database.path.name} "
                f"{faults[0]}. The study starts afresh, and they stay in the store, apart from the "
                "new ones."
            )
        self._say_what_changed(fresh)
        return fresh, []

    def _generations(self, source: Source, plan: Plan) -> list[Study]:
        """The stored studies that may be this one, the likeliest last, and then a new one.

        A model whose results change while its fingerprint does not has a study for each change.
        """
        own, *others = (
            self._study(source, plan, each) for each in self._fingerprints.forms(source)
        )
        # Only a rerun can show that these are the same model.
        studies = [x for x in others if x.fingerprint in self._numbers and self._verifier]
        while own.fingerprint in self._numbers:
            studies.append(own)
            own = replace(own, fingerprint=digest(own.fingerprint, "again"))
        return [*studies, own]

    def _rerun(self, source: Source, plan: Plan, index: int) -> Row | None:
        assert self._verifier is not None
        return self._verifier.run(source, plan, index, "The stored replications")

    def _fault(
        self,
        source: Source,
        plan: Plan,
        number: int,
        outputs: Sequence[Block],
        rerun: Callable[[int], Row | None],
    ) -> str:
        """Why the stored replications cannot be used, if they cannot."""
        is_first_release = not (is_plain(source) or self._has_details(number))
        if is_first_release and plan.until is None and _were_lengthened(source, plan, outputs):
            return (
                "ran on until timers that nobody waited for, which made their averages over time "
                "too low"
            )
        if self._verifier is None or not outputs:
            return ""
        # The second replication also shows what the first left behind.
        block = next((each for each in outputs if each.stop > 1), outputs[0])
        index = min(max(block.start, 1), block.stop - 1)
        found = self._verifier.difference(block.row(index), rerun(index), ("then", "now"))
        return found and (
            f"do not repeat: in replication {index}, {found}. A data file, an environment variable "
            "or a library may have changed, or the model may depend on more than its seed"
        )

    def has_without_details(self, source: Source, plan: Plan) -> bool:
        stored = self._generations(source, plan)[:-1]
        return any(not self._has_details(self._numbers[each.fingerprint]) for each in stored)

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

    def _study(self, source: Source, plan: Plan, model: Fingerprint) -> Study:
        settings = plan_settings(plan)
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
        if self._has_spoken or self._is_later:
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


def _stopped_changes(source: Source, plan: Plan, stored: Sequence[Block]) -> str:
    """Shifts and breakdowns once stopped for good if every process waited on a condition.

    That may have touched any one replication, so all that could be touched are run again.
    """
    suspect = [x for x in stored if has_details(x) and Detail.CHANGES.of() not in x.names]
    if plan.until is not None or not suspect:
        return ""
    run = prepare(source, plan)
    if Detail.CHANGES.of() not in run(suspect[0].start):
        return ""
    for block in suspect:
        outputs = block.split()[0]
        for index in range(block.start, block.stop):
            if Verifier(None).difference(outputs.row(index), run(index), ("then", "now")):
                return "had shifts or breakdowns that stopped while processes waited on conditions"
    return ""


def _were_lengthened(source: Source, plan: Plan, stored: Sequence[Block]) -> bool:
    """Whether timers that nobody waited for lowered these replications' averages over time.

    Only running them again can tell. So it tries the first few, and those with the lowest averages.
    """
    run = prepare(source, plan)
    first = run(stored[0].start)
    levels = [x for x in first if is_level(lambda what: what.of(x) in first)]  # noqa: B023
    if not levels or Detail.IDLE.of() not in first:
        return False
    tried = [i for each in stored[:_MOST_TRIED] for i in range(each.start, each.stop)][:_MOST_TRIED]
    for name in sorted(levels, key=lambda name: not first[name])[:_MOST_TRIED]:
        columns = [(x.start, x.rows[:, x.names.index(name)]) for x in stored if name in x.names]
        lowest = [(column.min(), start + int(np.argmin(column))) for start, column in columns]
        tried += [min(lowest)[1]] if lowest else []
    rows = itertools.chain([first], map(run, sorted(set(tried) - {stored[0].start})))
    return any(row[Detail.IDLE.of()] for row in rows)
