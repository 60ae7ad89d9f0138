import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@dataclass(frozen=True)
class QuickRun:
    printed: str
    folder: Path

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")

    def has_figure(self, name):
        return (self.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="session")
def run_quick(tmp_path_factory):
    """Run a script of experiments/ with --quick on one worker, as its user would."""

    def run(script, *options):
        out = tmp_path_factory.mktemp("experiment")
        command = [sys.executable, EXPERIMENTS / f"{script}.py", "--quick", "--workers", "1"]
        finished = subprocess.run(
            [*command, "--out", out, *options],
            capture_output=True,
            encoding="utf-8",
            cwd=out,
            env={**os.environ, "PYTHONUTF8": "1", "OPENBLAS_NUM_THREADS": "1"},
            timeout=600,
        )
        assert finished.returncode == 0, finished.stderr
        return QuickRun(finished.stdout, out / script)

    return run
