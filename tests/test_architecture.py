"""Imports flow one way, down the table of layers in docs/architecture.md."""

import ast
import collections
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import desim

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "desim"
EXCEPTIONS = {("_estimate.py", "reporting"), ("_notices.py", "reporting")}


def depths():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("## Layers")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    return {part: depth for depth, row in enumerate(rows) for part in re.findall(r"`(\w+)`", row)}


def part_of(file):
    return file.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_parts(file):
    """Imports inside functions and those for type checkers count too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import."
            names = [f"{node.module}.{each.name}" for each in node.names]
        elif isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("desim."))


FILES = [file for file in PACKAGE.rglob("*.py") if not part_of(file).startswith("__")]


def test_the_table_has_every_part():
    assert set(depths()) == set(map(part_of, FILES))


def test_imports_only_go_down():
    depth = depths()
    not_down = {
        (file.relative_to(PACKAGE).as_posix(), part)
        for file in FILES
        for part in imported_parts(file)
        # A public name taken from the package itself is as high as a study.
        if part != part_of(file) and depth.get(part, depth["studies"]) <= depth[part_of(file)]
    }
    assert not_down == EXCEPTIONS


def run_time_imports(node):
    """Imports inside functions count, but not those for type checkers."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{each.name}" for each in node.names)
        yield node.module
    elif isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from run_time_imports(child)


def test_there_are_no_import_cycles():
    graph = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): set(
            run_time_imports(ast.parse(file.read_text(encoding="utf-8")))
        )
        for file in FILES
    }
    assert "desim.studies.core.running.loop" in graph["desim.studies.core.running.experiment"]
    graphlib.TopologicalSorter(graph).prepare()  # This raises on a cycle, and names it.


def test_there_are_no_cycles_between_packages():
    graph = collections.defaultdict(set)
    for file in (each for each in FILES if part_of(each) in ("execution", "modeling", "studies")):
        own = ".".join(file.relative_to(ROOT).parts[:-1])
        for name in run_time_imports(ast.parse(file.read_text(encoding="utf-8"))):
            module = ROOT / f"{name.replace('.', '/')}.py"
            if module.exists() and (other := name.rpartition(".")[0]) not in (own, "desim"):
                graph[own].add(other)
    assert "desim.execution.shipping" in graph["desim.execution.workers"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "name", [name for name in desim.__all__ if inspect.isfunction(getattr(desim, name))]
)
def test_no_argument_is_ignored(name):
    """Ruff cannot tell, since a study also captures its arguments for the report."""
    function = getattr(desim, name)
    tree = ast.parse(inspect.getsource(function))
    used = {each.id for each in ast.walk(tree) if isinstance(each, ast.Name)}
    assert set(inspect.signature(function).parameters) <= used
