from pathlib import Path

import pytest

from desim.modeling.model import Model

TICKER = "replicate mine.py:ticker --until 5"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("replicate mm2", 2, "Did you mean 'mm"),
        ("replicate mine.py:tickr", 2, "Did you mean 'ticker'?"),
        ("replicate mien.py:ticker", 2, "Did you mean 'mine.py'?"),
        ("replicate mine", 2, "mine.py:function"),
        ("replicate mine.py", 2, "Name one of mine.py:ticker, "),
        ("replicate .:ticker", 2, "not a Python file"),
        ("replicate mine.py:math", 2, "must be a desim model or a function"),
        ("replicat mm1", 2, "replicat"),
        (f"{TICKER} --output raeding", 2, "Did you mean 'reading'?"),
        (f"{TICKER} --set dealy=2", 2, "Did you mean 'delay'?"),
        (f"{TICKER} --set delay", 2, "--set takes name=value"),
        (f"{TICKER} --set delay=soon", 2, "delay must be a number, got 'soon'"),
        (f"{TICKER} --relative 5", 2, "For 5%, give 0.05"),
        (f"{TICKER} --relative 0%", 2, "relative must be between 0 and 1"),
        (f"{TICKER} --relative tight", 2, "such as 5% or 0.05"),
        (f"{TICKER} --absolute -1", 2, "absolute must be greater than 0"),
        (f"{TICKER} --confidence 100%", 2, "confidence must be between 0 and 1"),
        (f"{TICKER} --replications 2.5", 2, "not a whole number"),
        (f"{TICKER} --warmup long", 2, "nor 'auto'"),
        (f"{TICKER} --seed -1", 2, "seed must be at least 0"),
        (f"{TICKER} --set shift=nan", 1, "'reading' was given nan"),
        (f"{TICKER} --set delay=nan", 1, "must not be negative or NaN"),
        (f"{TICKER} --set delay=9", 1, "no value for 'reading'"),
        (f"{TICKER} --set spare=true --output spare", 1, "no value for 'spare'"),
        ("replicate mine.py:infinite", 1, "must be finite"),
        ("replicate mine.py:quits", 1, "sys.exit(0)"),
        ("replicate mine.py:stream", 2, "desim steady-state"),
        ("steady-state mine.py:ticker --set shift=inf", 1, "'reading' was given inf"),
        ("steady-state mine.py:brief", 2, "Use replicate"),
        ("steady-state mine.py:normal", 2, "use desim replicate"),
        ("steady-state mine.py:stream --set maen=1", 2, "Did you mean 'mean'?"),
        ("replicate mine.py:quits --report missing/out.html", 2, "there is no folder missing"),
        ("replicate mine.py:quits --report mine.py", 2, "would overwrite mine.py"),
        ("replicate mine.py:quits --report .", 2, "is a folder"),
        ("models --set a=1", 2, "--set needs a model"),
    ],
)
def test_a_message_and_a_status(line, status, message, shell):
    ended = shell(f"{line} --json")
    assert (ended.status, ended.out) == (status, "")
    assert message in ended.err
    assert "Traceback" not in ended.err


def test_a_model_that_never_ends(shell, monkeypatch):
    monkeypatch.setattr(Model, "_most_events", 1000)
    ended = shell("replicate mine.py:ticker")
    assert ended.status == 2
    assert "--until" in ended.err


def test_an_output_that_is_never_recorded(shell, monkeypatch):
    monkeypatch.setattr("desim.studies.core.running.long_run.STALL_EVENTS", 1000)
    ended = shell("steady-state mine.py:ticker --set spare=true")
    assert ended.status == 2
    assert "never recorded 'spare'" in ended.err


def test_a_relative_precision_on_a_mean_of_zero(shell):
    ended = shell("replicate mine.py:normal --set mean=0 --seed 1 --json")
    assert (ended.status, ended.json["converged"]) == (3, False)
    assert "--absolute" in ended.json["reason"]


def test_an_exception_shows_the_users_line_and_how_to_repeat_it(shell):
    ended = shell("replicate mine.py:fragile --seed 4")
    assert ended.status == 1
    for part in ("ZeroDivisionError", "seed 4, replication", "mine.py", "1 / (draw() > 0.2)"):
        assert part in ended.err
    assert ended.err.count("File ") == 1


@pytest.mark.parametrize(
    ("code", "what"),
    [("def f(:", "SyntaxError"), ("import nowhere", "'nowhere'"), ("exit(0)", "SystemExit")],
)
def test_a_file_that_cannot_be_loaded_shows_its_line(code, what, shell):
    Path("broken.py").write_text(f"x = 1\n{code}\n")
    ended = shell("replicate broken.py:f")
    assert ended.status == 2
    for part in ('broken.py", line 2', code, what):
        assert part in ended.err
    assert ended.err.count("File ") == 1
