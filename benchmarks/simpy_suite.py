"""Run SimPy's own tests on the compiled core. pip fetches them, in SimPy's source distribution.

The tests import `simpy`, so each gets `desim.simpy` under that name. Arguments go to pytest.
"""

import contextlib
import importlib.metadata
import io
import runpy
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import pytest
from measuring import UNAVAILABLE

from desim import simpy
from desim.modeling.compiled.loading import why_missing

OTHER_WORDING = {"test_exception_chaining": "The traceback has other lines below the model's."}


class OnTheCore:
    """A pytest plugin. It counts the environments, to show that the tests ran compiled code."""

    def __init__(self) -> None:
        self.compiled = self.handed_back = 0

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        for item in items:
            if item.name in OTHER_WORDING:
                item.add_marker(pytest.mark.xfail(reason=OTHER_WORDING[item.name], strict=True))

    def pytest_runtest_teardown(self, item: Any) -> None:
        if (env := (getattr(item, "funcargs", None) or {}).get("env")) is not None:
            self.compiled += env._is_compiled
            self.handed_back += not env._is_compiled


def fetch(folder: Path) -> Path:
    wanted = f"simpy=={importlib.metadata.version('simpy')}"
    options = ["--quiet", "--no-deps", "--no-binary", "simpy", "--dest", str(folder)]
    if subprocess.run([sys.executable, "-m", "pip", "download", *options, wanted]).returncode:
        print(f"pip could not fetch {wanted}, so none of its tests were run.")
        sys.exit(UNAVAILABLE)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    return next(folder.glob("*/tests")).parent


def prints_its_output(expected: Path) -> bool:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(expected.with_suffix(".py")), run_name="__main__")
    return printed.getvalue() == expected.read_text(encoding="utf-8")


def main() -> int:
    if reason := why_missing():
        sys.exit(reason)
    plugin = OnTheCore()
    with tempfile.TemporaryDirectory() as folder:
        source = fetch(Path(folder))
        sys.modules["simpy"] = simpy
        # This file would run the example programs in new processes, and so on SimPy itself.
        (source / "docs/conftest.py").unlink()
        # SimPy's settings leave out its timings, and add the examples in its manual.
        chosen = [str(source / "tests"), *map(str, sorted(source.glob("docs/*/*.rst")))]
        status = pytest.main([*chosen, "--disable-warnings", *sys.argv[1:]], plugins=[plugin])
        examples = {x.stem: prints_its_output(x) for x in sorted(source.glob("docs/**/code/*.out"))}
    print(f"Environments: {plugin.compiled} compiled to the end, {plugin.handed_back} not.")
    wrong = [name for name, is_same in examples.items() if not is_same]
    print(f"Example programs: {len(examples)}, with other output in {wrong or 'none'}.")
    return status or len(wrong)


if __name__ == "__main__":
    sys.exit(main())
