"""Every benchmark runs at a tiny scale, and that of the tuned constants really changes them."""

import ast
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.measuring import UNAVAILABLE

ROOT = Path(__file__).parents[1]
FILES = sorted((ROOT / "benchmarks").glob("*.py"))
SCRIPTS = [x for x in FILES if '\nif __name__ == "__main__":' in x.read_text(encoding="utf-8")]


@pytest.mark.skipif(sys.platform != "linux", reason="The benchmarks read Linux's figures of memory")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda each: each.stem)
def test_a_benchmark_runs_at_a_tiny_scale(script, tmp_path):
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "TINY_BENCHMARKS": "1", "PYTHONPATH": paths}
    done = subprocess.run(
        [sys.executable, script],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=environment,
        timeout=300,
    )
    if done.returncode == UNAVAILABLE:
        pytest.skip(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout


def test_every_other_file_is_imported_by_a_script():
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for script in SCRIPTS
        for node in ast.walk(ast.parse(script.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert {each.stem for each in FILES if each not in SCRIPTS} <= imported


@pytest.fixture
def constants(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("constants")


def reads(node, is_late=False):
    """Each name that is read, and whether a plain function reads it anew at each call."""
    if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
        yield node.id if isinstance(node, ast.Name) else node.attr, is_late
    if isinstance(node, ast.alias) and node.asname:
        yield node.name, False
    body = node.body if isinstance(node, ast.FunctionDef) else []
    decorators = " ".join(map(ast.unparse, getattr(node, "decorator_list", [])))
    keeps_a_copy = any(word in decorators for word in ("jit", "cache", "compiled"))
    for child in ast.iter_child_nodes(node):
        yield from reads(child, not keeps_a_copy if child in body else is_late)


def test_desim_keeps_no_copy_of_a_tuned_constant(constants):
    """A default argument, a derived constant or compiled code would ignore the benchmark."""
    tuned = {x for table in constants.TABLES.values() for _, new in table.changes() for x in new}
    texts = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("desim/**/*.py")}
    for each in tuned:
        own, module = Path(each.module.__file__), each.module_name.rpartition(".")[2]
        users = [text for path, text in texts.items() if path == own or module in text]
        trees = [ast.parse(text) for text in users if each.name in text]
        lateness = {late for tree in trees for name, late in reads(tree) if name == each.name}
        assert lateness == {True}, each


def test_a_patch_reaches_a_constant_that_was_imported_by_name(constants):
    from desim.estimators import replications
    from desim.stopping import feasibility

    usual = replications.LEAST_DF
    with constants.patched({constants.Constant(constants.REPLICATIONS, "LEAST_DF"): 2 * usual}):
        assert replications.LEAST_DF == feasibility.LEAST_DF == 2 * usual
    assert replications.LEAST_DF == feasibility.LEAST_DF == usual
