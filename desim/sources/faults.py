"""Signs that a model is stuck or disconnected: their records, their stored form and their words."""

import json
from collections.abc import Iterable
from typing import Literal, NamedTuple

from desim._notices import Notice, notice
from desim.sources.details import Detail, Effect, as_json

OWN_ENVIRONMENT = "Use desim's env in place of simpy.Environment(), and delete any call of run."


class Link(NamedTuple):
    """A process waits for a unit that `holder` has, for one that it has itself, or for a store.

    A plain SimPy resource has no `place`, and the model's own set-up is no `holder`.
    """

    process: str
    need: Literal["unit", "own unit", "room", "item"]
    place: str = ""
    holder: str = ""


class Fault(NamedTuple):
    """Stores keep its kind and the names of its fields, so those must not change."""

    kind: Literal[
        "unreleased", "foreign event", "circular wait", "unsupplied", "unyielded request",
        "unyielded use", "no process", "foreign record", "made again",
    ]  # fmt: skip
    # The resource, store or output that it is about, and the process or function that did it.
    place: str = ""
    process: str = ""
    # What sort of thing was made again, such as "store".
    thing: str = ""
    links: tuple[Link, ...] = ()
    # With "cleared", it shows that the same fault is how the model is meant to work.
    effect: Effect = "fault"

    @property
    def key(self) -> str:
        """Its name among a replication's details."""
        return Detail.FAULT.of(as_json(self._asdict() | {"effect": None}), self.effect)

    @classmethod
    def from_name(cls, name: str, effect: Effect) -> "Fault":
        fields = json.loads(name)
        links = tuple(Link(*each) for each in fields.pop("links", ()))
        return cls(**fields, links=links, effect=effect)

    @property
    def notice(self) -> Notice:
        links = list(map(_worded, self.links))
        links = sorted(set(links)) if self.kind == "circular wait" else links
        kind = _WORDS[self.kind].replace("{place}", "{subject!r}" if self.place else _PLAIN)
        facts = {"process": self.process, "thing": self.thing, "links": "; ".join(links)}
        return notice(kind, self.place, **facts)


def standing(faults: Iterable[Fault]) -> list[Fault]:
    """Those that were not cleared."""
    found = dict.fromkeys(faults)
    return [each for each in found if each._replace(effect="cleared") not in found]


_PLAIN = "a plain SimPy resource"
_WORDS = {
    "unreleased": "A process went on or ended without releasing its unit of {place}, which then "
    "stayed busy. Make the request in a with block, or call release. One that gives up waiting "
    "must cancel its request. To take a unit off duty, lower the capacity.",
    "foreign event": "The process {process!r} holds {place} for ever, since it waits for an event "
    "of an environment that is never run. " + OWN_ENVIRONMENT,
    "circular wait": "The model is deadlocked: {links}. Have every process take resources in the "
    "same order, release one before it asks again, or add room.",
    "unsupplied": "The model seems stuck: {links}. Check that something still supplies it.",
    "unyielded request": "The process {process!r} made a request for {place} and never yielded it, "
    "so it went on without waiting its turn. Write `yield turn` after `with resource.request() as "
    "turn:`.",
    "unyielded use": "A call of use on {place} was never yielded, so it did nothing. Write "
    "`yield from resource.use(work)`.",
    "no process": "The model started no process in desim's environment, so nothing happened. Start "
    "one with env.process(...). A class that makes its own simpy.Environment() must be given "
    "desim's env in its place.",
    "foreign record": "{place} was recorded from an environment of the model's own, to which until "
    "and warmup do not apply. " + OWN_ENVIRONMENT,
    "made again": "One line in {process} made the {thing} {place} several times, which gives the "
    "same {thing} each time. For separate ones, give each its own name, such as "
    "f'{subject} {{number}}'. For a shared one, make it once and pass it on.",
}


def _worded(link: Link) -> str:
    start, place = f"the process {link.process!r} waits for", repr(link.place)
    place = place if link.place else _PLAIN
    if link.need in ("room", "item"):
        return f"{start} {'room in' if link.need == 'room' else 'something from'} {place}"
    holder = f"the process {link.holder!r} holds" if link.holder else "the model holds"
    return f"{start} {place}, which {'it holds itself' if link.need == 'own unit' else holder}"
