"""One replication, event by event."""

import shlex
import warnings

import pandas as pd
import pytest
import simpy

import desim
from desim.cli.app import main
from desim.studies.trace import study

MODEL = """
import desim

@desim.model
def till(env, fragile: bool = False):
    desk, work = env.resource("=desk<b>"), env.stream("work").exponential(1.0)
    while True:
        yield from desk.use(need := work())
        if fragile and need > 5:
            raise KeyError("too long")
"""


def test_it_shows_who_asked_got_lost_gave_up_and_released():
    @desim.model
    def desk(env):
        clerk = env.resource("clerk", kind="preemptive")

        def visitor(start, priority):
            yield env.timeout(start)
            with clerk.request(priority=priority) as turn:
                try:
                    if turn in (yield turn | env.timeout(1)):
                        yield env.timeout(5)
                except simpy.Interrupt:
                    env.counter("lost").add(2)

        for start, priority in ((0, 1), (1, 1), (3, 0)):
            env.process(visitor(start, priority))

    events = desim.trace(desk, seed=1)
    assert isinstance(events, pd.DataFrame)
    shown = events[events.name.isin(["clerk", "lost"])]
    assert shown[["time", "process", "action"]].values.tolist() == [
        [0, "", "capacity"],
        [0, "visitor 1", "asked"],
        [0, "visitor 1", "got"],
        [1, "visitor 2", "asked"],
        [2, "visitor 2", "gave up"],
        [3, "visitor 3", "asked"],
        [3, "visitor 1", "lost"],
        [3, "visitor 3", "got"],
        [3, "visitor 1", "recorded"],
        [8, "visitor 3", "released"],
    ]
    (axes,) = events.plot().axes
    waiting = next(line for line in axes.lines if line.get_linestyle() == "-")
    assert waiting.get_xydata().tolist() == [[0, 0], [1, 1], [2, 0], [8, 0]]


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(
    ("source", "output"),
    [
        (desim.models.mmc(), "wait"),
        (desim.models.time_sharing(terminals=5), "response"),
        (desim.models.bank(), "wait"),
        (desim.models.inventory(), "total"),
    ],
)
def test_it_is_the_replication_that_the_study_ran(source, output, antithetic, tmp_path):
    options = {"until": 100, "seed": 5, "antithetic": antithetic}
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        desim.replicate(source, replications=4, store=tmp_path / "s.db", **options)
    events = desim.trace(source, replication=3, **options)
    stored = desim.Store(tmp_path / "s.db").replications(1)[output].iloc[3]
    assert events[events.name == output].value.mean() == pytest.approx(stored, rel=1e-12)


@pytest.mark.parametrize("command", ["replicate --until 500", "steady-state"])
def test_a_failure_prints_the_command_that_ends_in_it(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my model.py").write_text(MODEL)
    assert main([*command.split(), "my model.py", "--set", "fragile=true"]) == 1
    *_, call, line = capsys.readouterr().err.splitlines()
    assert call.startswith("  desim.trace(till(fragile=True), until=")
    assert main([*shlex.split(line)[1:], "--csv", "rows.csv", "--report", "rows.html"]) == 1
    assert "KeyError: 'too long'" in capsys.readouterr().out
    rows = pd.read_csv("rows.csv")
    assert rows.action.iloc[-1] == "failed"
    assert rows.name[rows.action == "got"].iloc[0] == "'=desk<b>"
    assert "desk<b>" not in (tmp_path / "rows.html").read_text(encoding="utf-8")


def test_beyond_the_limit_it_keeps_the_last_rows(monkeypatch):
    whole = desim.trace(desim.models.mm1(), until=50, seed=1)
    monkeypatch.setattr(study, "MOST_ROWS", 100)
    with pytest.warns(UserWarning, match=f"the last 100 of its {len(whole)} rows"):
        cut = desim.trace(desim.models.mm1(), until=50, seed=1)
    assert cut.values.tolist() == whole[-100:].values.tolist()
    assert cut.plot().axes[0].get_xlim() == (cut.time[0], 50)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (lambda seed: 1, {}, "plain function"),
        (desim.models.ar(), {"until": 5}, "no events"),
        (desim.models.reliability(), {}, "no events"),
        (desim.models.mm1(), {}, "never ends"),
        (desim.models.mm1(), {"until": 5, "replication": -1}, "replication must be at least 0"),
    ],
)
def test_bad_input_is_refused(source, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.trace(source, **options)
