"""The manual's index names all that is public. test_docstrings.py checks the descriptions."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[1] / "docs/reference"
INDEX = (REFERENCE / "index.md").read_text(encoding="utf-8")


def listed(module):
    """Each name in the module's table, with the page that it leads to."""
    table = INDEX.partition(f"## `{module}`\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (?:.*\]\(([^)#]+))?", table, re.MULTILINE)
    return {name: page for names, page in rows for name in re.findall(r"`(\w+)`", names)}


@pytest.mark.parametrize("name", ["desim", "desim.models", "desim.distributions"])
def test_the_index_lists_just_the_public_names(name):
    assert sorted(listed(name)) == sorted(import_module(name).__all__)


@pytest.mark.parametrize("name", ["desim", "desim.models", "desim.distributions"])
def test_the_index_leads_to_the_page_of_each_name(name):
    for member, page in listed(name).items():
        if not inspect.ismodule(getattr(import_module(name), member)):
            text = (REFERENCE / page).read_text(encoding="utf-8")
            assert f"::: {name}.{member}\n" in text, f"{page} has no entry for {member}."
