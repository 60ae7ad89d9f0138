import json
import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from desim.cli.app import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def shell(tmp_path, monkeypatch, capfd):
    """Runs a command line in this process, in a folder that holds the user's file mine.py."""
    shutil.copy(Path(__file__).with_name("user_models.py"), tmp_path / "mine.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda line: Ended(main(shlex.split(line)), *capfd.readouterr())
    for file in tmp_path.rglob("*.py"):
        if getattr(sys.modules.get(file.stem), "__file__", None) == str(file.resolve()):
            del sys.modules[file.stem]
