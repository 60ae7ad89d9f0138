"""Warnings are grouped as records, and no word of the user's decides anything."""

import random

import pytest

import desim
from desim._notices import across_scenarios, across_subjects, joined, notice, worded
from desim.reporting.displays import Status

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


def late(subject, figure, way="late"):
    return notice("{subject!r} is {figure} {way}.", subject, figure=figure, way=way)


def test_only_figures_may_differ_within_a_group():
    found = [("n=1", late("desk 1", 3)), ("n=2", late("desk 1", 3)), ("n=3", late("desk 1", 4))]
    found += [("n=1", late("desk 2", 3)), ("n=1", late("desk 1", 3, "early"))]
    assert list(map(str, across_scenarios(found))) == [
        "At n=1 and n=2: 'desk 1' is 3 late. The same holds at n=3.",
        "At n=1: 'desk 2' is 3 late.",
        "At n=1: 'desk 1' is 3 early.",
    ]


def test_subjects_are_merged_only_at_the_same_scenarios():
    found = across_scenarios([("n=1", late("a", 3)), ("n=2", late("b", 3)), ("n=1", late("c", 4))])
    assert list(map(str, across_subjects(found))) == [
        "At n=1: 'a' is 3 late. The same holds for 'c', with other figures.",
        "At n=2: 'b' is 3 late.",
    ]


def test_users_text_is_never_a_format_or_a_time():
    name = "{0} 5 units of time"
    text = joined(notice("{subject} takes {time:g time}.", name, time=1.0), "{x}")
    assert worded(text, "hours") == f"{name} takes 1 hour. {{x}}"


@desim.model
def desks(env, names, slow=(0, 1, 2), leaks=False):
    def customer(desk, need):
        turn = desk.request()
        yield turn
        yield env.timeout(need)
        if not leaks:
            desk.release(turn)

    def door(name, mean):
        desk, draw = env.resource(name), env.stream(name).exponential(1.0)
        while True:
            yield env.timeout(draw())
            env.process(customer(desk, mean * draw()))

    for number, name in enumerate(names):
        env.process(door(name, 2.0 if number in slow else 0.05))


NAMES = [("desk 1", "desk 2", "desk 3"), ("n=1", "n=2.5", "n=-3"), ("it's 1", "it's 2", "{3}")]
DAYS = {"until": 100, "replications": 40, "seed": 1}


@pytest.mark.parametrize("leaks", [False, True])
@pytest.mark.parametrize("names", NAMES)
def test_each_numbered_resource_keeps_its_warning(names, leaks):
    waits = [f"{each}.wait" for each in names]
    result = desim.replicate(desks(names, leaks=leaks), outputs=waits, **DAYS)
    sign = "without releasing" if leaks else "still waiting"
    said = " ".join(each for each in result.warnings if sign in each)
    assert all(repr(each) in said for each in names)


def test_a_sweep_blames_each_desk_at_its_own_point():
    names = NAMES[0][:2]
    waits = [f"{each}.wait" for each in names]
    result = desim.sweep(desks(names), {"slow": [(0,), (1,)]}, outputs=waits, **DAYS)
    left = [each for each in result.warnings if "still waiting" in each]
    assert [each.partition(":")[0] for each in left] == ["At slow=(0,)", "At slow=(1,)"]
    assert ["'desk 1'" in left[0], "'desk 2'" in left[1]] == [True, True]


def line(unit, label=None):
    @desim.model
    def line(env, speed=1):
        is_bad = env.stream("day").bernoulli(0.01)()
        env.tally("scrap", unit=unit, label=label).record(100.0 if is_bad else 0.0)
        yield env.timeout(1)

    return line


@pytest.mark.parametrize("limit", ["scrap <= 0.5", "scrap <= 2"])
def test_a_unit_changes_no_decision(limit):
    """The mean is 1, so the first limit is missed by five tolerances, and the second is met."""
    question = {"minimize": "speed", "subject_to": limit, "tolerance": 0.1, "seed": 1}
    plain, worded = (
        desim.optimize(each, {"speed": [1]}, **question)
        for each in (line(None), line("%", "Scrap"))
    )
    assert (worded.best, worded.replications) == (plain.best, plain.replications)
    assert (plain.best is None) == (limit == "scrap <= 0.5")


def test_a_share_is_known_whatever_its_unit():
    @desim.model
    def shop(env, staff=1):
        env.tally("late", unit="of all").record(False)
        yield env.timeout(1)

    with pytest.raises(ValueError, match="'late' is a share"):
        desim.optimize(
            shop, {"staff": [1]}, minimize="staff", subject_to="late <= 5", tolerance=0.1
        )


@desim.model
def load(env, mean=0.6):
    draw, tally = env.stream("load").uniform(mean - 0.1, mean + 0.1), env.tally("load", unit="%")
    while True:
        tally.record(draw())
        yield env.timeout(1)


MEANS, FEW = [0.6, 1.2], {"until": 5, "seed": 1}
SIDE_BY_SIDE = {
    "sweep": lambda: desim.sweep(load, {"mean": MEANS}, **FEW).values(),
    "steady sweep": lambda: desim.sweep(load, {"mean": MEANS}, seed=1).values(),
    "select_best": lambda: desim.select_best(
        {mean: load(mean) for mean in MEANS}, goal="min", indifference=0.1, **FEW
    ).values(),
    "compare": lambda: [
        side["load"]
        for found in [desim.compare(*map(load, MEANS), **FEW)]
        for side in (found.reference, found.alternative)
    ],
}


@pytest.mark.parametrize("study", SIDE_BY_SIDE)
def test_an_output_is_shown_on_one_scale(study):
    shown = [float(str(each).split()[0]) for each in SIDE_BY_SIDE[study]()]
    assert shown == pytest.approx(MEANS, abs=0.05)


def test_a_sweep_blames_no_output_for_the_shortcoming_of_another():
    def skewed(seed, a=1):
        return {"x": a * random.Random(seed).lognormvariate(0, 2)}

    asked = {"outputs": ["x:std", "x:p90"], "replications": 20, "seed": 2}
    spread, percentile = desim.sweep(skewed, {"a": [1, 2]}, **asked).warnings
    assert "'x:std' rests on a few extreme values" in spread
    assert "'x:p90' has too few values beyond" in percentile


def lanes(seed, a=1):
    draw = random.Random(seed).gauss
    return {"wait": draw(1, 1), "wait[2]": draw(1, 1)}


def test_an_output_does_not_take_the_precision_of_one_with_a_like_name():
    own = desim.replicate(lanes, absolute={"wait": 0.5}, seed=1)["wait[2]"]
    assert own.half_width <= 0.05 * own.value


def test_the_progress_of_a_sweep_shows_each_outputs_own_precision(monkeypatch):
    shown, update = [], Status.update

    def watched(status, *figures):
        update(status, *figures)
        shown.extend(status.outputs())

    monkeypatch.setattr(Status, "update", watched)
    desim.sweep(lanes, {"a": [[1]]}, absolute={"wait": 0.5}, seed=1, progress=True)
    goals = {(name, said.rpartition(" ")[2]) for name, _, said in shown}
    assert goals == {("wait[a=[1]]", "±0.5"), ("wait[2][a=[1]]", "±5%")}


def test_a_gap_is_on_the_scale_of_its_output():
    chosen = desim.select_best({x: load(x) for x in MEANS}, goal="max", indifference=0.1, **FEW)
    assert float(str(chosen.gaps[0.6]).split()[0]) == pytest.approx(0.6)
    found = desim.optimize(load, {"mean": MEANS}, maximize="load", indifference=0.1, **FEW)
    assert found.to_frame()["reason"]["mean=0.6"] == "trails the choice by 0.6 percent"
