"""Installed away from the checkout, desim studies another library's model and reports on it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# The Erlang C formula, for three servers at a load of two.
TRUE_WAIT = 4 / 9
CLINIC = """
import statistics, sys
import ciw, desim

print(desim.__file__, file=sys.stderr)

def clinic(seed):
    ciw.seed(seed)
    simulation = ciw.Simulation(ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate=2.0)],
        service_distributions=[ciw.dists.Exponential(rate=1.0)],
        number_of_servers=[3],
    ))
    simulation.simulate_until_max_time(200)
    records = simulation.get_all_records()
    return {"wait": statistics.mean(r.waiting_time for r in records if 20 < r.arrival_date < 180)}
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def project(tmp_path):
    """A copy of what a build reads, with changes that are not yet committed."""
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "desim", copy / "desim", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def check_installation(requirement, folder):
    """Install without the network. The dependencies are borrowed from this environment."""
    target = folder / "installed"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, requirement)
    shutil.rmtree(folder / "project")
    (folder / "clinic.py").write_text(CLINIC)
    study = "replicate clinic.py:clinic --relative 15% --seed 1 --json --report clinic.html"
    environment = {**os.environ, "PYTHONPATH": str(target)}
    done = run(sys.executable, target / "bin/desim", *study.split(), cwd=folder, env=environment)

    assert str(target / "desim/__init__.py") in done.stderr
    wait = json.loads(done.stdout)["estimates"]["wait"]
    # Two half-widths are about four standard errors.
    assert abs(wait["value"] - TRUE_WAIT) < 2 * wait["half_width"] <= 0.3 * wait["value"]
    page = (folder / "clinic.html").read_text(encoding="utf-8")
    assert "<svg" in page
    assert (ROOT / "desim/reporting/page.css").read_text(encoding="utf-8") in page


def test_from_a_wheel(project, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, project)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = [file for file in project.glob("desim/**/*") if file.is_file()]
    assert packed == {file.relative_to(project).as_posix() for file in files}
    assert {"desim/py.typed", "desim/reporting/page.css", "desim/reporting/result.css"} <= packed
    check_installation(wheel, tmp_path)


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_from_a_git_url(project, tmp_path, monkeypatch):
    # Under a git hook, these would point the commands below at the real repository.
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], ["commit", "--message", "A copy"]):
        run("git", *author, *command, cwd=project)
    check_installation(f"git+{project.as_uri()}", tmp_path)
