"""A study has the same warnings in its result, text, JSON and report, and raises each once."""

import functools
import html
import json
import random
import re
import warnings

import pytest

import desim
from desim.cli.app import main

RANGES = {"a": (0.0, 0.1), "b": (0.0, 0.1)}
OVERLOADED = {"until": 200, "warmup": "auto"}
STOPPED, UNSETTLED, MISSED = "stopped short", "has not settled by until", "could have been missed"


@desim.model
def backlog(env, a: float = 0.0, b: float = 0.0):
    work, arriving = env.level("work"), env.stream("arriving").uniform(0, 1 + a + b)
    env.level("open", initial=1)
    while True:
        yield env.timeout(1)
        work.add(arriving())


def constant(seed, a=0.0, b=0.0):
    return 5 + a * a + b * b


def noisy(seed, a=0.0, b=0.0):
    return 5 + a * a + b * b + random.Random(seed).gauss(0, 0.1)


def half_constant(seed):
    return {"noisy": noisy(seed), "constant": 1}


def unfinished(seed):
    return desim.replicate(noisy, relative=1e-4, max_replications=20, seed=seed)


def case(study, *arguments, expected, **options):
    call = functools.partial(study, *arguments, seed=1, **options)
    return pytest.param(call, expected, id=f"{study.__name__}: {', '.join(expected) or 'sound'}")


BOTH = {"low": backlog, "high": backlog(a=1.0)}
CHOICE = {"goal": "min", "indifference": 0.1}
FEW = {"replications": 5}
CASES = [
    case(desim.replicate, noisy, expected=[]),
    case(desim.replicate, constant, expected=[MISSED]),
    case(desim.replicate, half_constant, max_replications=20, expected=[STOPPED, MISSED]),
    case(desim.replicate, backlog, outputs="work", **OVERLOADED, **FEW, expected=[UNSETTLED]),
    case(desim.steady_state, desim.models.mm1(0.3), outputs="wait", relative=0.2, expected=[]),
    case(desim.steady_state, backlog, max_observations=1000, expected=[STOPPED, MISSED]),
    case(desim.compare, noisy, 4, expected=[]),
    case(desim.compare, constant, 4, max_replications=20, expected=[STOPPED, MISSED]),
    case(desim.compare, *BOTH.values(), outputs="work", **OVERLOADED, **FEW, expected=[UNSETTLED]),
    case(desim.select_best, {1: noisy, 2: lambda seed: noisy(seed + 1, 1)}, **CHOICE, expected=[]),
    case(desim.select_best, BOTH, output="work", **CHOICE, **OVERLOADED, max_replications=5,
         expected=[STOPPED]),
    case(desim.optimize, noisy, {"a": [0, 1]}, minimize="value", indifference=0.1, expected=[]),
    case(desim.optimize, backlog, {"a": [0, 1]}, minimize="work", indifference=1, **OVERLOADED,
         expected=[UNSETTLED]),
    case(desim.sweep, noisy, {"a": [0, 1]}, expected=[]),
    case(desim.sweep, constant, {"a": [0, 1]}, expected=["The same holds at a=1."]),
    case(desim.sweep, backlog, {"a": [0, 1]}, outputs="work", **OVERLOADED, **FEW,
         expected=[f"At a=0 and a=1: 'work' {UNSETTLED}"]),
    case(desim.sweep, backlog, {"a": [0]}, max_observations=1000, expected=[STOPPED, MISSED]),
    case(desim.response_surface, noisy, RANGES, expected=[]),
    case(desim.response_surface, constant, RANGES, expected=[MISSED]),
    case(desim.response_surface, backlog, RANGES, output="work", **OVERLOADED, **FEW,
         expected=[UNSETTLED]),
    case(desim.coverage, functools.partial(desim.replicate, noisy), truth=5, trials=3, expected=[]),
    case(desim.coverage, unfinished, truth=5, trials=3, expected=["3 of 3 trials"]),
    case(desim.coverage, unfinished, truth=5, max_seconds=1e-9, expected=[STOPPED, "as misses"]),
    pytest.param(functools.partial(desim.fit, [1.5, 4]), ["No family", "only 2 values"], id="fit"),
    pytest.param(functools.partial(desim.fit_arrivals, [1.5, 4], every=12, period=24),
                 ["two whole periods", "2 arrivals"], id="fit_arrivals"),
]  # fmt: skip


def printed(text):
    found = re.findall(r"^Warning: (.*(?:\n {9}.*)*)", text, re.MULTILINE)
    return [" ".join(each.split()) for each in found]


def reported(page):
    (section,) = re.findall(r'class="warnings".*?</div>', page, re.DOTALL) or [""]
    return [html.unescape(each) for each in re.findall(r"<p>(.*?)</p>", section)]


@pytest.mark.parametrize(("study", "expected"), CASES)
def test_every_place_has_the_same_warnings(study, expected, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as raised:
        result = study()
    found = list(result.warnings)
    assert all(words in warning for words, warning in zip(expected, found, strict=True))
    assert [str(each.message) for each in raised] == found
    assert {each.filename for each in raised} <= {__file__}
    assert [each.category for each in raised] == [
        desim.ConvergenceWarning
        if STOPPED in words or UNSETTLED in words
        else desim.StatisticalWarning
        for words in expected
    ]
    assert printed(str(result)) == found
    assert json.loads(json.dumps(result.to_dict()))["warnings"] == found
    assert reported(result.report(tmp_path / "report.html").read_text(encoding="utf-8")) == found


def test_analyze_and_its_command_have_the_same_warnings(tmp_path, capsys):
    file, page = tmp_path / "waits.csv", tmp_path / "report.html"
    file.write_text("day,wait\n0,NA\n" + "".join(f"{i},{i + i % 3}\n" for i in range(1, 400)))
    with warnings.catch_warnings(record=True, action="always") as raised:
        estimate = desim.analyze(file, column="wait", warmup="mser", relative=0.01)
    found = [str(each.message) for each in raised]
    expected = ["'wait'", "missing", "half of the run", "Do not trust"]
    assert all(words in warning for words, warning in zip(expected, found, strict=True))
    assert sorted(estimate.notes) == sorted(found)
    command = ["analyze", str(file), "--column", "wait", "--warmup", "mser", "--relative", "1%"]
    assert main([*command, "--report", str(page)]) == 3
    assert printed(capsys.readouterr().out) == found
    assert reported(page.read_text(encoding="utf-8")) == found
    main([*command, "--json"])
    out, err = capsys.readouterr()
    assert json.loads(out)["warnings"] == printed(err) == found
