"""Run the examples of the README and of every page under docs/.

A page's examples run in order, in a scratch folder that holds a copy of models/.

- ```python blocks share one namespace. One whose first line is a comment that names a file,
  such as `# clinic.py`, is also saved under that name.
- In ```console blocks, each `$ desim ...` line must end with status 0, or with the status that
  a comment such as `# exit status 3` gives. Lines that do not call desim are not run.
- An ```output block must hold just what the python block before it printed.
- A picture must be saved, under its own file name, by the examples of the page that shows it.

With UPDATE_DOCS=1 in the environment, the output blocks and the pictures are rewritten.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from desim.cli.app import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\| *)?desim\b.*)$", re.MULTILINE)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


def examples(text):
    return [found for found in BLOCK.finditer(text) if found[2] in ("python", "console", "output")]


def run_page(page, *, update=False):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    printed, outputs = "", []
    for block in examples(text):
        code = textwrap.dedent(block[3])
        if block[2] == "python":
            printed = run_python(code, page, text.count("\n", 0, block.start(3)), namespace)
        elif block[2] == "output":
            assert update or code == printed, "If the change is meant, set UPDATE_DOCS=1."
            outputs.append((block, printed))
        else:
            for command in COMMAND.findall(code.replace("\\\n", " ")):
                expected = re.search(r"# exit status (\d)", command)
                assert run_command(command) == (int(expected[1]) if expected else 0), command
    for picture in map(Path, PICTURE.findall(text)):
        assert Path(picture.name).is_file(), f"No example saves {picture.name}."
        if update:
            shutil.copyfile(picture.name, page.parent / picture)
    if update and outputs:
        for block, printed in reversed(outputs):
            text = text[: block.start(3)] + printed + text[block.end(3) :]
        page.write_text(text, encoding="utf-8")


def run_python(code, page, line, namespace):
    if named := re.match(r"# ([\w/]+\.py)\n", code):
        Path(named[1]).write_text(code, encoding="utf-8")
    with redirect_stdout(io.StringIO()) as printed:
        # The blank lines make a traceback point into the page.
        exec(compile("\n" * line + code, page, "exec"), namespace)
    return printed.getvalue()


def run_command(command):
    words = shlex.split(command, comments=True)
    if not {"|", "<", ">", "&&"} & set(words):
        return main(words[1:])
    desim = f'desim() {{ {shlex.quote(sys.executable)} -m desim "$@"; }}; '
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    shell = ["bash", "-o", "pipefail", "-c", desim + command]
    return subprocess.run(shell, env=environment, timeout=120).returncode


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")  # Printed results wrap to the terminal.
    monkeypatch.syspath_prepend(tmp_path)
    before = set(sys.modules)
    yield tmp_path
    # Another page may use the same name for a different file.
    for name in set(sys.modules) - before:
        file = vars(sys.modules[name]).get("__file__") or ""
        if name == "models" or file.startswith(str(tmp_path)):
            del sys.modules[name]


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if examples(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, scratch):
    run_page(page, update=os.environ.get("UPDATE_DOCS") == "1")


@pytest.mark.parametrize(
    "block",
    [
        "python\nassert saved == 2",
        "output\nnever printed",
        "text\n![A picture](never-saved.png)",
        "console\n$ desim replicate \\\n    --no-such-option",
        "console\n$ desim --version  # exit status 3",
        "console\n$ desim --no-such-option | cat",
    ],
)
def test_a_wrong_example_fails(block, scratch):
    page = scratch / "page.md"
    page.write_text(f"```python\n# first.py\nsaved = 1\n```\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(page)
    assert (scratch / "first.py").read_text() == "# first.py\nsaved = 1\n"
