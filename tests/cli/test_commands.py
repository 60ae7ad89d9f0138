import html
import inspect
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import desim
from desim.cli.app import SUBCOMMANDS, build_app

DESIM = [sys.executable, "-m", "desim"]
REFERENCE = Path(__file__).parents[2] / "docs/reference/command-line.md"


def options_of(subcommand):
    command = typer.main.get_command(build_app()).commands[subcommand]
    names = [name for each in command.params for name in each.opts + each.secondary_opts]
    return {name for name in names if name.startswith("--")}


def test_help_loads_nothing_heavy():
    script = "import sys, desim.cli.app as app; app.main(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60).split()
    assert set(SUBCOMMANDS) <= set(words)
    assert not {"numpy", "scipy", "pandas", "matplotlib", "numba", "simpy", "rich"} & set(words)


def test_version(shell):
    assert shell("--version") == (0, f"desim {desim.__version__}\n", "")


@pytest.mark.parametrize(
    "study",
    [
        "replicate",
        "steady-state",
        "compare",
        "select-best",
        "sweep",
        "response-surface",
        "coverage",
    ],
)
def test_every_option_of_the_library_is_offered(study):
    renamed = {"outputs": "output", "executor": "scheduler", "integers": "integer"}
    declared = inspect.signature(getattr(desim, study.replace("-", "_"))).parameters.values()
    names = [each.name for each in declared if each.kind is each.KEYWORD_ONLY]
    assert {f"--{renamed.get(name, name).replace('_', '-')}" for name in names} <= options_of(study)


@pytest.mark.parametrize("subcommand", SUBCOMMANDS)
def test_the_reference_lists_exactly_the_options_that_exist(subcommand):
    text = REFERENCE.read_text(encoding="utf-8")
    section = re.search(rf"^## {subcommand}\n(.*?)(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)[1]
    listed = re.findall(r"^\| (`--[^|]*)|^Shared options: (.*?)\.$", section, re.M | re.DOTALL)
    own, shared = (set(re.findall(r"--[a-z-]+", str(each))) for each in zip(*listed, strict=True))
    offered = {name for name in options_of(subcommand) if not name.startswith("--no-")}
    assert {name for name in own | shared if not name.startswith("--no-")} == offered
    assert {"--json", "--report"} <= offered
    explained = text.split("\n## Shared options\n")[1].split("\n## ")[0]
    assert shared <= set(re.findall(r"--[a-z-]+", explained))


def test_the_command_line_gives_what_the_library_gives(shell):
    ended = shell(
        "replicate mine.py:ticker --set mean=3 --until 9 --warmup 2 --output reading "
        "--output reading:std --relative 20% --confidence 90% --simultaneous --seed 5 --json"
    )
    expected = desim.replicate(
        sys.modules["mine"].ticker(mean=3),
        until=9,
        warmup=2,
        outputs=["reading", "reading:std"],
        relative=0.2,
        confidence=0.9,
        simultaneous=True,
        seed=5,
    )
    assert (ended.status, ended.json) == (0, expected.to_dict())


@pytest.mark.parametrize(
    ("model", "output", "truth"),
    [("mm1 --set arrival_rate=0.5 --engine simpy", "wait", 1), ("mine.py:stream", "value", 5)],
)
def test_steady_state_of_a_model_and_of_a_generator(model, output, truth, shell):
    line = f"steady-state {model} --output {output} --relative 10% --seed 1 --json"
    first = shell(line)
    estimate = first.json["estimates"][output]
    assert abs(estimate["value"] - truth) < 2 * estimate["half_width"] <= 0.2 * estimate["value"]
    assert shell(line) == first


@pytest.mark.parametrize("study", ["replicate --until 9", "steady-state"])
def test_a_function_that_builds_a_model_is_named_with_its_parameters(study, shell):
    assert "builder(level=7)" in shell(f"{study} mine.py:builder --set level=7 --seed 1").out


def test_a_seed_is_reported_only_if_it_repeats_the_run(shell):
    assert shell("steady-state mine.py:unseeded --json").json["seed"] is None
    drawn = shell("steady-state mine.py:stream --json")
    assert shell(f"steady-state mine.py:stream --json --seed {drawn.json['seed']}") == drawn


@pytest.mark.parametrize("workers", ["1", "2"])
def test_json_stays_pure_when_the_model_prints(workers, shell):
    options = ["--replications=3", "--progress", "--json", "--no-verify", "--workers", workers]
    command = [*DESIM, "replicate", "mine.py:chatty", *options]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert json.loads(ended.stdout)["estimates"]["value"]["n"] == 3
    assert ended.stderr.count("from compiled code") == 3
    assert "from Python" in ended.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("form", "stream"), [("", "out"), ("--json", "err")])
def test_a_budget_stops_short_with_one_warning(form, stream, shell):
    ended = shell(f"replicate mine.py:normal --relative 0.01% --max-replications 80 {form}")
    assert ended.status == 3
    assert getattr(ended, stream).count("max_replications=80") == 1
    assert (ended.out + ended.err).count("Warning") == 1


@pytest.mark.filterwarnings("default")
def test_other_warnings_take_one_line_and_point_only_at_the_users_code(shell):
    err = shell("replicate mine.py:grumbles --replications 5").err
    assert re.fullmatch(r"Warning: Old rates\. \(.*mine\.py, line \d+\)\n", err)
    stored = "replicate mine.py:normal --replications 5 --seed 1 --store runs.db"
    shell(stored)
    err = shell(f"{stored} --set mean=2").err
    assert err.startswith("Warning: ")
    assert ".py" not in err


def test_the_reports_command_repeats_the_study(shell):
    first = shell("replicate mine.py:normal --set 'mean = 4' --replications 9 --report 'a b.html'")
    page = Path("a b.html").read_text(encoding="utf-8")
    command = html.unescape(re.search("<code>desim (.*?)</code>", re.sub("</?span>", "", page))[1])
    assert "--seed" in command
    assert shell(command) == first
    assert Path("a b.html").read_text(encoding="utf-8") == page


def test_a_terminal_that_lacks_a_character_still_gets_the_result(shell, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    out = subprocess.check_output([*DESIM, "replicate", "mine.py:normal"], timeout=60)
    assert b"95% interval" in out


def test_a_reader_that_leaves_early_changes_neither_status_nor_report(shell):
    options = ["--relative=0.01%", "--max-replications=70", "--report=out.html"]
    command = [*DESIM, "replicate", "mine.py:normal", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Broken" not in process.stderr.read()
    assert process.returncode == 3
    assert Path("out.html").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_returns_what_there_is(shell):
    with subprocess.Popen(
        [*DESIM, "replicate", "mine.py:slow", "--relative", "0.1%", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        for _ in range(30):
            process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    result = json.loads(out)
    assert (process.returncode, result["converged"]) == (3, False)
    assert "Ctrl-C" in result["reason"]
    assert result["estimates"]["value"]["n"] >= 10
    assert "Traceback" not in err


def test_the_catalogue_describes_every_model(shell):
    models = shell("models --json --report models.html").json["models"]
    assert list(models) == desim.models.__all__
    assert all(entry["description"] and entry["outputs"] for entry in models.values())
    assert models["mm1"]["parameters"]["arrival_rate"] == 0.9
    assert set(models) <= set(shell("models").out.splitlines())
    assert "arrival_rate=0.9" in Path("models.html").read_text(encoding="utf-8")


def test_one_model_is_described_with_its_theory(shell):
    wait = shell("models mm1 --set arrival_rate=0.8 --json").json["outputs"]["wait"]
    assert wait == {"kind": "tally", "truth": pytest.approx(0.8 / (1 - 0.8))}
    described = shell("models mine.py:ticker").out
    for part in ("Records one normal value", "delay", "reading"):
        assert part in described
    assert list(shell("models mine.py:normal --json").json["outputs"]) == ["value"]
    outputs = shell("models mine.py:brief --json").json["outputs"]
    assert {name: each["kind"] for name, each in outputs.items()} == {
        "reading": "tally",
        "reading.p90": "value",
    }
