"""Installed away from the checkout, desim studies another library's model and reports on it."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BUILT = ("__pycache__", "*.so", "*.pyd", "not_built.txt")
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
BANK = """
import runpy, sys
import desim, simpy
from desim.studies.core.running import loop

loop.LONG_SECONDS = 0
bank = runpy.run_path(sys.argv[1])["bank"]
found = [desim.replicate(bank, until=50, replications=5, seed=1, engine=x) for x in (None, "simpy")]
print(found[0].to_dict() == found[1].to_dict(), desim.simpy.Resource is not simpy.Resource)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A copy of what a build reads, with changes that are not yet committed."""
    if not os.environ.get("DESIM_BUILD_CACHE"):  # `make` has left a build there.
        monkeypatch.setenv("CFLAGS", "-O0")  # This halves the time of a build.
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "desim", copy / "desim", ignore=shutil.ignore_patterns(*BUILT))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def check_installation(requirement, folder):
    """Install without the network, and return what `desim --version` adds to the version.

    The dependencies are borrowed from this environment.
    """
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

    done = run(sys.executable, "-c", BANK, ROOT / "models/bank.py", cwd=folder, env=environment)
    version = run(sys.executable, target / "bin/desim", "--version", cwd=folder, env=environment)
    reason = version.stdout.partition("\n")[2].strip()
    assert done.stdout.split() == ["True", str(not reason)]
    assert done.stderr.count(reason or "UserWarning") == bool(reason)
    return reason


def test_from_a_wheel_that_is_built_from_the_source_distribution(project, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, project)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = [file for file in project.glob("desim/**/*") if file.is_file()]
    core = f"desim/modeling/compiled/core{sysconfig.get_config_var('EXT_SUFFIX')}"
    assert not wheel.name.endswith("any.whl")
    assert packed == {core} | {file.relative_to(project).as_posix() for file in files}
    assert {"desim/py.typed", "desim/reporting/page.css", "desim/reporting/result.css"} <= packed
    assert not check_installation(wheel, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no build cache")
def test_a_build_is_reused_only_for_the_same_source_and_flags(tmp_path, monkeypatch):
    """A core of two lines stands in for the real one."""
    compile_core = runpy.run_path(str(ROOT / "hatch_build.py"))["compile_core"]
    cache, folder = tmp_path / "cache", tmp_path / "source"
    folder.mkdir()
    shutil.copy(ROOT / "desim/modeling/compiled/digest.py", folder)
    digest = runpy.run_path(str(folder / "digest.py"))["source_digest"]
    (folder / "core.pyx").write_text('# cython: language_level=3\ninclude "part.pxi"\n')

    def work_to_build(answer, flags):
        """Whether it translated, and whether it compiled."""
        (folder / "part.pxi").write_text(f"ANSWER = {answer}\n")
        monkeypatch.setenv("CFLAGS", flags)
        scratch = Path(tempfile.mkdtemp(dir=tmp_path))
        made = compile_core(folder, digest(), scratch)
        printed = run(sys.executable, "-c", "import core; print(core.ANSWER)", cwd=made.parent)
        assert int(printed.stdout) == answer
        return any(scratch.rglob("core.c")), any(scratch.rglob("core.o"))

    monkeypatch.setenv("DESIM_BUILD_CACHE", str(cache))
    assert work_to_build(1, "-O0") == (True, True)
    assert work_to_build(1, "-O0") == (False, False)
    assert work_to_build(1, "-O0 -w") == (False, True)
    assert work_to_build(2, "-O0") == (True, True)
    monkeypatch.delenv("DESIM_BUILD_CACHE")
    assert work_to_build(2, "-O0") == (True, True)


@pytest.mark.skipif(os.name == "nt", reason="MSVC is not chosen by CC")
def test_with_no_compiler(project, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    reason = check_installation(project, tmp_path)
    assert "no-such-compiler" in reason
    assert "Install a C compiler" in reason


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_from_a_git_url(project, tmp_path, monkeypatch):
    # Under a git hook, these would point the commands below at the real repository.
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], ["commit", "--message", "A copy"]):
        run("git", *author, *command, cwd=project)
    assert not check_installation(f"git+{project.as_uri()}", tmp_path)
