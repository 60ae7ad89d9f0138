"""What `desim models` says of a model."""

import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from desim._estimate import plain_data
from desim.cli.loading import load_source
from desim.reporting.document import Document, Table
from desim.reporting.numbers import number
from desim.reporting.text import paragraph, render_text
from desim.sources.base import Plan, Source
from desim.sources.functions import SeedFunction

# Long enough for a model to make the outputs that it asks for only when a customer comes.
_TRIAL_TIME = 100.0
_KINDS = {
    "tally": "mean of observations",
    "level": "average over time",
    "counter": "total, or long-run rate",
    "value": "value of a replication",
}


@dataclass(frozen=True)
class Entry:
    name: str
    description: Sequence[str]
    source: Source
    kinds: Mapping[str, str]

    @classmethod
    def of(cls, name: str, settings: Iterable[str] | None = None) -> "Entry":
        source = load_source(name, settings)
        described = source.definition() if isinstance(source, SeedFunction) else source
        return cls(name, _description(described.__doc__ or ""), source, _kinds(source))

    def to_dict(self) -> dict[str, Any]:
        outputs = {
            name: {"kind": kind, "truth": self.source.truth(name)}
            for name, kind in self.kinds.items()
        }
        return plain_data(
            {
                "name": self.name,
                "description": "\n\n".join(self.description),
                "parameters": self.source.parameters,
                "outputs": outputs,
            }
        )

    def settings(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.source.parameters.items())

    def document(self) -> Document:
        parameters = [[name, repr(value)] for name, value in self.source.parameters.items()]
        truths = {name: self.source.truth(name) for name in self.kinds}
        outputs = [
            [name, _KINDS[self.kinds[name]], "" if truth is None else number(truth, 6)]
            for name, truth in truths.items()
        ]
        shown = 3 if any(row[2] for row in outputs) else 2
        tables = [
            Table(["parameter", "value"], parameters),
            Table(["output", "is a", "long-run value"][:shown], [row[:shown] for row in outputs]),
        ]
        return Document(self.name, "\n\n".join(self.description), [t for t in tables if t.rows])

    def __str__(self) -> str:
        return render_text(self.document())


def catalogue_text(entries: Sequence[Entry]) -> str:
    lines = []
    for entry in entries:
        lines += [entry.name, paragraph(entry.description[0], "  ")]
        lines += [paragraph(entry.settings() or "none", "  parameters: ")]
        lines += [paragraph(", ".join(entry.kinds), "  outputs:    "), ""]
    return "\n".join([*lines, "For more on one of them: desim models NAME"])


def catalogue_document(entries: Sequence[Entry]) -> Document:
    rows = [
        [each.name, each.description[0], each.settings(), ", ".join(each.kinds)] for each in entries
    ]
    return Document(
        "The canned models",
        f"There are {len(entries)} models that any study takes by name.",
        [Table(["model", "description", "parameters", "outputs"], rows)],
    )


def _description(docstring: str) -> list[str]:
    """The docstring's paragraphs. Of NumPy-style sections, only the parameters are kept."""
    prose, _, sections = inspect.cleandoc(docstring).partition("\n\nParameters\n----------\n")
    entries = re.findall(r"^(\w+).*((?:\n .*)+)", sections.partition("\n\n")[0], re.MULTILINE)
    meanings = "\n".join(f"{name}: {' '.join(text.split())}" for name, text in entries)
    paragraphs = [" ".join(each.split()) for each in prose.split("\n\n")]
    return [*paragraphs, meanings] if meanings else paragraphs


def _kinds(source: Source) -> Mapping[str, str]:
    """A model declares its outputs as it runs, so the only way to know them is to try it."""
    plan = Plan(seed=0, engine="simpy")
    try:
        run = source.start(plan, watch=())
    except (TypeError, ValueError):  # It has replications only.
        return dict.fromkeys(source.prepare(plan)(0), "value")
    run.advance(_TRIAL_TIME)
    # Some, such as a tally's percentiles, exist only in a replication.
    replication = source.prepare(replace(plan, until=_TRIAL_TIME))(0)
    return {**run.kinds, **{name: "value" for name in replication if name not in run.kinds}}
