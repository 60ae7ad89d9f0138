import io
import sys
from types import SimpleNamespace

import pytest

from desim._precision import Precision
from desim.reporting import displays
from desim.reporting.progress import show_progress

FIVE_PERCENT = Precision(0.05, None)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown_on(stream, progress, monkeypatch, estimates):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream)
    with show_progress(progress, "outer [/b]", "replications", FIVE_PERCENT) as display:
        display.update(200, 1000, estimates)
        with show_progress(True, "inner", "replications") as inner:
            inner.update(1, 2, {})
    return stream.getvalue()


def test_a_terminal_shows_the_outermost_study_alone(monkeypatch, interval, capsys):
    shown = shown_on(Terminal(), None, monkeypatch, {"[red]wait": interval(9, 0.9)})
    for part in (
        "outer [/b]",
        "200 of about 1,000",
        "[red]wait",
        "9.00 ± 0.90",
        "±10%, stops at ±5%",
    ):
        assert part in shown
    assert "inner" not in shown
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("stream", "progress"), [(io.StringIO, None), (Terminal, False)])
def test_off_is_silent_and_silences_inner_studies(stream, progress, monkeypatch):
    assert shown_on(stream(), progress, monkeypatch, {}) == ""


def test_a_log_gets_plain_lines_when_asked(monkeypatch):
    shown = shown_on(io.StringIO(), True, monkeypatch, {})
    assert shown.startswith("outer [/b]: ")
    assert "\x1b" not in shown


def test_workers_show_nothing(monkeypatch):
    monkeypatch.setattr("multiprocessing.parent_process", object)
    assert shown_on(Terminal(), True, monkeypatch, {}) == ""


def test_a_notebook_gets_one_output_that_is_cleared(monkeypatch):
    views = []

    def display(view, **_):
        views.append(view["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with show_progress(None, "<i>", "replications"):
        pass
    assert "&lt;i&gt;" in views[0]
    assert views[-1] == ""


def test_time_left_leaves_out_the_slow_start(monkeypatch):
    clock = iter([0, 30, 40, 40])
    monkeypatch.setattr(displays, "time", SimpleNamespace(monotonic=clock.__next__))
    status = displays.Status("", "replications", None)
    status.update(10, 510, {})
    status.update(110, 510, {})
    assert status.work() == "110 of 510 replications, 40 s, about 40 s left"


def test_of_many_outputs_the_least_precise_are_shown(interval):
    status = displays.Status("", "replications", FIVE_PERCENT)
    status.update(1, 2, {f"x{k}": interval(100, k + 1) for k in range(30)})
    assert [row[0] for row in status.outputs()] == ["x25", "x26", "x27", "x28", "x29"]


def test_progress_must_be_a_flag():
    with pytest.raises(TypeError, match="progress must be True or False"):
        show_progress("yes", "", "").__enter__()
