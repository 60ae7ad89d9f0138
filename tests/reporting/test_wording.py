"""Labels, units, percentages and titles, from the model to the page."""

import dataclasses
import html
import json
import math

import pytest

import desim
from desim.cli.app import main
from desim.distributions import exponential
from desim.reporting import document as shapes
from desim.reporting import numbers
from desim.reporting.page import render_page
from desim.reporting.plots import draw
from desim.reporting.text import render_text
from desim.studies.core.wording import summary

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
FEW = {"until": 120, "replications": 8, "seed": 1}
HOSTILE = "<b>$5 & $6</b>"


def plain(env, doctors=2, words=False):
    def said(**given):
        return given if words else {}

    staff = env.resource("staff", doctors, uptime=math.inf, repair=1, **said(label="the doctors"))
    wait = env.tally("wait", ranges={"ok": (None, 3)}, **said(label="Wait", unit="minutes"))
    served = env.counter("served", **said(label="Served", unit="patients"))
    cost = env.counter("cost", **said(unit="euros"))
    env.level("cars", initial=1)
    gap = env.stream("gap").exponential(mean=1.0)

    def patient(came, work):
        yield from staff.use(work)
        wait.record(env.now - came)
        env.tally("late").record(env.now - came > 3)
        env.tally("short").record(min(work, 1.0))
        env.tally("overtime").record(work > 1 and work + 1)
        served.add()
        cost.add(20)

    while True:
        yield env.timeout(gap())
        env.process(patient(env.now, gap() / 2))


clinic = desim.model(time_unit="minutes")(plain)(words=True)


def headings(estimates):
    return {name: summary.heading(name, each) for name, each in estimates.items()}


def shares(result):
    return {name for name, each in result.items() if numbers.quantity(0.5, each) == "50%"}


def test_derived_outputs_get_derived_words():
    expected = {
        "wait": "Wait (minutes)",
        "wait.ok": "Wait under 3 minutes",
        "wait.from_1:pooled": "Wait at 1 minute or more, pooled",
        "wait.p92": "Wait, 92nd percentile (minutes)",
        "wait:std": "Wait, standard deviation between replications (minutes)",
        "staff.wait.max": "Wait for the doctors, maximum (minutes)",
        "staff.queue.at_0": "Queue for the doctors, share of time at 0",
        "staff.left": "Left waiting for the doctors",
        "cost/served": "cost / Served (euros per patient)",
        "served": "Served (patients)",
        "cars": "cars",
    }
    result = desim.replicate(clinic, outputs=list(expected), **FEW)
    assert headings(result) == expected
    for name, words in expected.items():
        assert any(x.startswith(words) and x.endswith(f" {name}") for x in str(result).split("\n"))


def test_words_change_no_data():
    worded, bare = (desim.replicate(each, **FEW) for each in (clinic, desim.model(plain)))
    assert json.dumps(worded.to_dict()) == json.dumps(bare.to_dict())
    assert worded.to_frame().equals(bare.to_frame())


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_only_what_is_known_to_be_a_share_is_a_percentage(engine):
    expected = {"staff.utilization", "staff.down", "wait.ok", "late"}
    model = desim.model(plain)
    assert shares(desim.replicate(model, engine=engine, **FEW)) == expected
    long_run = desim.steady_state(model, engine=engine, max_observations=500, seed=1)
    assert shares(long_run) == expected


def test_a_share_with_no_label_is_explained():
    result = desim.replicate(desim.model(plain), outputs="wait.ok", **FEW)
    assert f"The share of wait under 3 is {numbers.rounded(result['wait.ok']).value}" in str(result)


def test_words_come_back_from_workers_and_from_the_store(tmp_path):
    expected, path = headings(desim.replicate(clinic, **FEW)), tmp_path / "clinic.db"
    assert headings(desim.replicate(clinic, workers=2, store=path, **FEW)) == expected
    # The time unit is no part of the fingerprint, so nothing is run again.
    stored = desim.replicate(desim.model(clinic, time_unit="hours"), store=path, **FEW)
    assert len(desim.Store(path).studies()) == 1
    assert headings(stored) == expected | {"staff.wait": "Wait for the doctors (hours)"}


@pytest.mark.parametrize("runs", ["one", "many"])
def test_a_counter_is_a_rate_in_steady_state(runs):
    result = desim.steady_state(clinic, outputs="served", relative=0.2, runs=runs, seed=1)
    assert " patients per minute (95% interval " in str(result["served"])
    assert "units of" not in str(result)
    assert "minutes of simulated time" in " ".join(str(result).split())


def test_slots_and_timelines_have_the_time_unit():
    text = str(desim.replicate(clinic, outputs="wait.ok", by_time=60, **FEW))
    assert "from time (hours:minutes)" in text
    assert [line.count("%") for line in text.split("\n") if line.startswith("1:00")] == [3]
    charts = desim.trace(clinic, until=5, seed=1)._document.charts
    assert {(x.title, x.time_unit) for x in charts} == {
        ("The doctors", "minutes"),
        ("cars", "minutes"),
    }


def test_a_network_has_words():
    desk = desim.Station(exponential(1), capacity=3, label="the desk")
    network = desim.Network({"desk": desk}, arrivals=exponential(2), time_unit="hours")
    result = desim.replicate(lambda: network, engine="simpy", **FEW)
    assert shares(result) == {"desk.utilization", "desk.loss"}
    assert headings(result)["desk.wait"] == "Wait for the desk (hours)"
    assert headings(result)["response"] == "Time in the system (hours)"


@pytest.mark.parametrize(("first", "second", "way"), [(1, 2, "higher"), (2, 1, "lower")])
def test_a_comparison_opens_with_its_decision_and_keeps_its_sign(first, second, way):
    sides = clinic(doctors=first), clinic(doctors=second)
    result = desim.compare(*sides, outputs="staff.utilization", **FEW)
    gap, document = result["staff.utilization"], result._document
    assert document.answer.startswith(
        f"Utilization of the doctors is {way} with doctors={first} than with doctors={second}. "
    )
    shown = numbers.rounded(gap).value
    assert float(shown) == pytest.approx(100 * gap.value, abs=0.5)
    assert (gap.value > 0) == (way == "higher")
    assert f"difference of {shown} percentage points" in document.answer
    assert f"{shown} points" in document.tables[0].rows[0]


def test_limits_and_axes_follow_the_estimate(interval):
    share = dataclasses.replace(interval(0.9, 0.01), _wording=numbers.Wording(unit="%"))
    assert str(share) == "90.0% (95% interval 89.0% to 91.0%)"
    assert numbers.amount(0.01, share) == "1 percentage point"
    charts = [
        shapes.Curves("y", "x", {"": [(1, share)]}, limits=[0.95]),
        shapes.Forest("", "", {"a": share}),
    ]
    figure = draw(shapes.Document("", "", charts=charts))
    forest, curves = figure.axes
    assert all(x.get_text().endswith("%") for x in curves.get_yticklabels())
    assert "90.0%" in [x.get_text() for x in forest.get_xticklabels()]
    assert curves.get_ylim()[1] > 0.95


@pytest.mark.parametrize("warns_first", [False, True])
def test_technical_tables_come_last(warns_first):
    first, last = (shapes.Table(["a"], [[each]]) for each in ("FIRST", "LAST"))
    document = shapes.Document(
        "", "", [first], ["STORY"], ["DOUBT"], appendix=[last], warns_first=warns_first
    )
    at_top = ["DOUBT", "FIRST", "STORY", "LAST"]
    assert sorted(at_top, key=render_page(document).index) == at_top
    printed = sorted(at_top, key=render_text(document).index)
    assert printed == (at_top if warns_first else ["FIRST", "STORY", "DOUBT", "LAST"])


def test_the_same_warning_on_many_outputs_is_given_once():
    result = desim.replicate(lambda seed: {"a": 1, "b": 2, "c": 3}, replications=5)
    (warning,) = result.warnings
    assert warning.endswith("The same holds for 'b' and 'c'.")


def test_titles_and_labels_stay_text(tmp_path):
    @desim.model(time_unit=HOSTILE)
    def hostile(env):
        env.tally("x", label=HOSTILE, unit=HOSTILE).record(env.stream("x").uniform()())

    page = desim.replicate(hostile, replications=5).report(tmp_path / "a.html", title=HOSTILE)
    text = page.read_text(encoding="utf-8")
    assert f"<h1>{html.escape(HOSTILE)}</h1>" in text
    assert f">{html.escape(HOSTILE)} ({html.escape(HOSTILE)})</text>" in text
    assert "<b>$" not in text


def test_the_command_line_takes_a_title(tmp_path, capsys):
    command = ["replicate", "reliability", "--replications", "1", "--title", "Pumps"]
    assert main([*command, "--report", str(tmp_path / "a.html")]) == 0
    assert "<h1>Pumps</h1>" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert main(command) == 2
    assert "--report" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: desim.model(time_unit=60), "time_unit must be text, as in .* got 60"),
        (lambda env: desim.model("minutes"), r"write @desim.model\(time_unit='minutes'\)"),
        (lambda env: desim.Network({}, time_unit=" "), "time_unit must be one line.* got ' '"),
        (lambda env: desim.Station(1, label=3), "label must be text"),
        (lambda env: env.level("a", label="a\nb"), r"label must be one line.* got 'a\\nb'"),
        (lambda env: env.counter("a", unit="%"), "cannot have unit='%'"),
        (lambda env: [env.tally("a", unit=x) for x in "hs"], "has unit='h', so .* unit='s'"),
        (lambda env: desim.trace(clinic, until=1).report("a.html", title=""), "title must be"),
    ],
)
def test_bad_words_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(desim.Environment(seed=1))


@pytest.mark.parametrize(("charge", "shown"), [(0.85, "85%"), (85, "85 percent")])
def test_a_percentage_is_not_multiplied_twice(charge, shown):
    @desim.model
    def battery(env):
        env.level("charge", initial=charge, unit="%")
        yield env.timeout(1)

    with desim._errors.quiet():
        assert str(desim.replicate(battery, replications=2, seed=1)["charge"]).startswith(shown)
