"""The manual describes all that is public, and names all that it promises."""

import inspect
import random
import re
from importlib import import_module
from pathlib import Path

import pytest

import desim

DOCS = Path(__file__).parents[1] / "docs"
INDEX = (DOCS / "reference/index.md").read_text(encoding="utf-8")


def listed(module):
    """Each name in the module's table, with the page that it leads to."""
    table = INDEX.partition(f"## `{module}`\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (?:.*\]\(([^)#]+))?", table, re.MULTILINE)
    return {name: page for names, page in rows for name in re.findall(r"`(\w+)`", names)}


def code_words(*pages):
    text = "\n".join((DOCS / "reference" / page).read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))


@pytest.mark.parametrize("name", ["desim", "desim.models", "desim.distributions"])
def test_the_index_lists_just_the_public_names(name):
    module = import_module(name)
    assert sorted(listed(name)) == sorted(module.__all__)
    for member, page in listed(name).items():
        assert inspect.ismodule(getattr(module, member)) or member in code_words(page)


def test_every_option_is_described():
    for name, page in listed("desim").items():
        public = getattr(desim, name)
        if inspect.isfunction(public) or name in ("Network", "Station", "VaryingArrivals"):
            arguments = inspect.signature(public).parameters.values()
            options = {each.name for each in arguments if each.kind is each.KEYWORD_ONLY}
            assert options - code_words(page, "studies.md") == set(), name


def bowl(seed, a=0.0, b=0.0):
    return a * a + b * b + random.Random(f"{seed} {a} {b}").gauss(10, 0.1)


def test_every_member_is_described():
    few = {"replications": 5, "seed": 1}
    result = desim.replicate(bowl, **few)
    env = desim.Environment(seed=1)
    examples = [
        result,
        result["value"],
        desim.compare(bowl, 10, **few),
        desim.select_best(
            {1: bowl, 2: lambda seed: bowl(seed, a=3)}, goal="min", indifference=1, seed=1
        ),
        desim.sweep(bowl, {"a": [0, 1]}, **few),
        desim.response_surface(bowl, {"a": (-1, 1), "b": (-1, 1)}, **few),
        desim.coverage(lambda seed: result, truth=10, trials=2, seed=1),
        desim.Store,
        desim.Network({"desk": desim.Station(1)}, arrivals=2),
        desim.models.mm1(),
        desim.models.bank(),
        desim.distributions.exponential(1),
        env,
        env.stream("stream"),
        env.tally("tally"),
        env.level("level"),
        env.counter("counter"),
    ]
    described = code_words(*(page.name for page in DOCS.glob("reference/*.md")))
    for example in examples:
        borrowed = [each for each in type(example).__mro__ if "desim" not in each.__module__]
        members = set(dir(example)).difference(*map(dir, borrowed))
        assert {name for name in members if name[0] != "_"} - described == set(), type(example)
