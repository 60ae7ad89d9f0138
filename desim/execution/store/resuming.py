"""Matching a study with what a store already holds."""

import contextlib
import functools
import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from desim import _checks
from desim._errors import warn
from desim._outputs import part_of
from desim.execution.store import released
from desim.execution.store.blocks import Block, count_of, has_details, joined, outside
from desim.execution.store.bytecode import digest
from desim.execution.store.database import (
    Database,
    SeedRecord,
    Study,
    next_digest,
    now,
    study_digest,
)
from desim.execution.store.fingerprint import (
    Fingerprint,
    Fingerprints,
    changes,
    in_words,
    plan_settings,
    shown_parameters,
)
from desim.execution.store.saving import Destination, Saver
from desim.sources.base import Plan, Row, Source
from desim.sources.details import DETAILS_VERSION, as_json
from desim.sources.functions import is_plain
from desim.sources.verifying import Verifier

_UNREPEATED = (
    "A data file, an environment variable or a library may have changed, or the model may depend "
    "on more than its seed"
)


class _UnusableError(Exception):
    """Why a study's stored replications cannot be used, as the end of a sentence on them."""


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
        self._fingerprints = [Fingerprints()]
        if any(each.is_released for each in self._earlier.values()):
            self._fingerprints += map(Fingerprints, released.HASHERS)
        self._models: set[str] = set()
        self._resumed: set[str] = set()
        self._seed: int | None = None
        self._has_spoken = self._has_restarted = self._has_recalled = self._is_later = False
        self._saver = Saver(self._database)

    def close(self) -> None:
        try:
            self._saver.close()
        finally:
            self._database.close()
        with contextlib.suppress(ValueError, RecursionError):  # They must not lose the result.
            for each in self._fingerprints:
                each.note_own_changes()

    def seed(self, given: int | None, sources: Sequence[Source]) -> int:
        # Sources that a study opens along its way are not new versions of those in the store.
        self._is_later = self._has_recalled
        self._models.update(form.digest for source in sources for form in self._forms(source))
        keys = [digest(*(each.of(x).digest for x in sources)) for each in self._fingerprints]
        self._seed = _checks.seed(self._stored_seed(keys) if given is None else given)
        self._saver.seeds.append(SeedRecord(keys[0], self._seed, drawn=given is None))
        return self._seed

    def recall(
        self, source: Source, plan: Plan, needs_details: bool
    ) -> tuple[Destination, list[Block]]:
        """Where this source's replications under this plan are saved, and those that it has."""
        self._has_recalled = True
        stored, fresh = self._generations(source, plan)
        rerun = functools.cache(functools.partial(self._rerun, source, plan))
        faults = []
        for study, form in reversed(stored):
            try:
                trusted, doubted, doubt = self._usable(source, plan, study, form, rerun)
            except _UnusableError as fault:
                faults.append(str(fault))
                continue
            self._resumed.add(study.fingerprint)
            if not is_plain(source):
                trusted = self._with_enough_details(study, plan, trusted, needs_details)
            self._check_versions(study, self._earlier[self._numbers[study.fingerprint]])
            restart = functools.partial(self._restart, fresh, doubt)
            return Destination(self._saver, study, trusted, doubted, restart), trusted
        if faults:
            self._speak(self._starting_afresh(fresh, faults[0]))
        self._say_what_changed(source, plan)
        return Destination(self._saver, fresh), []

    def has_without_details(self, source: Source, plan: Plan) -> bool:
        numbers = [self._numbers[x.fingerprint] for x, _ in self._generations(source, plan)[0]]
        with self._saver.lock:
            return not all(map(self._database.details, numbers))

    def _forms(self, source: Source) -> list[Fingerprint]:
        """Its own fingerprint, and then any under which the same model may have been stored."""
        return [form for each in self._fingerprints for form in each.forms(source)]

    def _generations(
        self, source: Source, plan: Plan
    ) -> tuple[list[tuple[Study, Fingerprint]], Study]:
        """The stored studies that may be this one, the likeliest last, and a new one."""
        found = {}
        for form in reversed(self._forms(source)):
            study = self._study(source, plan, form)
            while stored := self._earlier.get(self._numbers.get(study.fingerprint, 0)):
                if stored.is_released == form.is_released and (form.is_exact or self._verifier):
                    found[study.fingerprint] = study, form
                study = replace(study, fingerprint=next_digest(study.fingerprint))
        return list(found.values()), study

    def _usable(
        self,
        source: Source,
        plan: Plan,
        study: Study,
        form: Fingerprint,
        rerun: Callable[[int], Row | None],
    ) -> tuple[list[Block], list[Block], str]:
        """The replications that can be used, the outputs of those in doubt, and why they are."""
        number = self._numbers[study.fingerprint]
        with self._saver.lock:
            outputs, checks = self._database.blocks(number), self._database.checks(number)
            details = self._database.details(number)
        own = [each.digest for each in self._fingerprints[0].forms(source)]
        if any(model not in own for model, _, _ in checks):
            raise _UnusableError("were last continued with other data in the model")
        if not details and released.were_lengthened(source, plan, outputs):
            raise _UnusableError(released.LENGTHENED)
        old = [released.upgraded(key, blocks) for key, is_old, blocks in details if is_old]
        new = [(json.loads(key), blocks) for key, is_old, blocks in details if not is_old]
        new = [(held, blocks) for held, blocks in new if held["version"] == DETAILS_VERSION]
        checked = [(start, stop) for _, start, stop in checks]
        doubt = released.why_all_in_doubt(form, plan, [x for _, each in old for x in each])
        doubted = outside(outputs, checked) if doubt else []
        repeated = self._repeated(outside(outputs, [each.span for each in doubted]), rerun)
        if doubted:
            self._speak(
                f"{count_of(doubted):,} stored replications of {study.model} in "
                f"{self._database.path.name} are checked once, by running them again as they are "
                f"needed, because {doubt}."
            )
        elif study.is_released:
            with self._saver.lock:
                odd = released.maybe_moved(self._database.blocks(number, only_released=True))
            odd += released.maybe_misnamed(outputs, repeated)
            for held, blocks in old:
                is_as_asked = _filled(held) == _asked(plan)
                odd += released.maybe_misnamed(blocks, repeated if is_as_asked else None)
            sound = outside(outputs, [each.span for each in outside(odd, checked)])
            doubted = outside(outputs, [each.span for each in sound])
        trusted = outside(outputs, [each.span for each in doubted])
        return joined(trusted, _details_for(plan, outputs, new + old)), doubted, doubt

    def _rerun(self, source: Source, plan: Plan, index: int) -> Row | None:
        assert self._verifier is not None
        return self._verifier.run(source, plan, index, "The stored replications")

    def _repeated(self, outputs: Sequence[Block], rerun: Callable[[int], Row | None]) -> Row | None:
        """One of these replications as it is today, if one is run again. It must be the same."""
        if self._verifier is None or not outputs:
            return None
        # The second replication also shows what the first left behind.
        block = next((each for each in outputs if each.stop > 1), outputs[0])
        index = min(max(block.start, 1), block.stop - 1)
        if found := self._verifier.difference(block.row(index), rerun(index), ("then", "now")):
            raise _UnusableError(f"do not repeat: in replication {index}, {found}. {_UNREPEATED}")
        return rerun(index)

    def _with_enough_details(
        self, study: Study, plan: Plan, blocks: list[Block], needs_details: bool
    ) -> list[Block]:
        bare = [each for each in blocks if not has_details(each)]
        own = {name for each in blocks for name in each.names}
        is_new = plan.by_time or any(x not in own and part_of(x, own) for x in plan.named)
        if not (bare and (needs_details or is_new)):
            return blocks
        self._speak(
            f"{count_of(bare):,} stored replications of {study.model} in "
            f"{self._database.path.name} lack the counts that this question needs, so they are run "
            "again as needed."
        )
        return list(filter(has_details, blocks))

    def _restart(self, fresh: Study, doubt: str, difference: str) -> Study:
        # It follows the notice that they were in doubt.
        if not self._has_restarted:
            self._has_spoken, self._has_restarted = False, True
            cause = f"That may be because {doubt or 'the store is damaged'}"
            self._speak(self._starting_afresh(fresh, f"do not repeat: {difference}. {cause}"))
        return fresh

    def _starting_afresh(self, study: Study, fault: str) -> str:
        return (
            f"The stored replications of {study.model} in {self._database.path.name} {fault}. The "
            "study starts afresh, and they stay in the store, apart from the new ones."
        )

    def _study(self, source: Source, plan: Plan, model: Fingerprint) -> Study:
        settings = plan_settings(plan)
        self._models.add(model.digest)
        return Study(
            study_digest(model.digest, plan.seed, settings),
            model.digest,
            source.name,
            plan.seed if self._seed is None else self._seed,
            plan.seed,
            shown_parameters(source),
            settings,
            model.parts,
            model.versions,
            now(),
            model.is_released,
            as_json({"version": DETAILS_VERSION, **_asked(plan)}),
            self._fingerprints[0].forms(source)[-1].digest if model.is_released else "",
        )

    def _stored_seed(self, keys: list[str]) -> int | None:
        """The seed of this very call, or else the one under which most of its models are stored."""
        if same_call := [each for each in self._earlier_seeds if each.models in keys]:
            return max(reversed(same_call), key=lambda each: each.drawn).seed
        stored = reversed(self._earlier.values())
        votes = Counter(each.seed for each in stored if each.model_fingerprint in self._models)
        return votes.most_common(1)[0][0] if votes else None

    def _say_what_changed(self, source: Source, plan: Plan) -> None:
        if self._has_spoken or self._is_later:
            return
        # A stored study's parts compare only with those of its own format.
        own = {x.is_released: self._study(source, plan, x) for x in self._forms(source)[::-1]}
        # The other points of a sweep are not earlier versions of this one.
        found = {
            number: _differences(each, own[each.is_released])
            for number, each in reversed(self._earlier.items())
            if each.model_fingerprint == own[each.is_released].model_fingerprint
            or not (each.model_fingerprint in self._models or each.fingerprint in self._resumed)
        }
        if not found:
            return
        nearest = min(found, key=lambda n: (self._earlier[n].model != source.name, len(found[n])))
        if found[nearest]:  # Otherwise only the seed differs, which the user chose.
            self._speak(
                f"{source.name} differs from study {nearest} in {self._database.path.name}: "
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


def _asked(plan: Plan) -> dict[str, list[Any]]:
    """What a plan adds to the details."""
    return _filled(vars(plan))


def _filled(asked: Mapping[str, Any]) -> dict[str, list[Any]]:
    return {name: list(asked.get(name) or ()) for name in ("edges", "named", "by_time")}


def _details_for(
    plan: Plan, outputs: Sequence[Block], stored: Sequence[tuple[Mapping[str, Any], list[Block]]]
) -> list[Block]:
    """Of the details that were asked to hold all that the plan asks for, the first for each row."""
    needed = set(plan.named).difference(*(each.names for each in outputs))
    found: list[Block] = []
    for asked, blocks in stored:
        held = _filled(asked)
        is_wider = needed <= set(held["named"]) and held["edges"] == list(plan.edges)
        if held == _asked(plan) or (is_wider and not plan.by_time):
            found += outside(blocks, [each.span for each in found])
    return sorted(found, key=lambda each: each.start)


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
