"""A program written against a release keeps working: its names, arguments and flags stay.

released.json records the interfaces of all releases. Run this file as a script on a new release to
add its own. Additions pass, as long as they are optional.
"""

import inspect
import json
import random
import warnings
from importlib import import_module
from pathlib import Path

import pytest
import typer

import desim
from desim.cli.app import build_app

RELEASED = Path(__file__).with_name("released.json")
MADE_BY_USERS = (
    "Environment", "Estimate", "ModelError", "Network", "Station", "Store", "VaryingArrivals"
)  # fmt: skip
# The manual declares these private, although they have no underscore.
PRIVATE = {"prepare", "start", "definition", "check_steady_state", "built"}


def bowl(seed, a=0.0, b=0.0):
    return a * a + b * b + random.Random(f"{seed} {a} {b}").gauss(10, 0.1)


@desim.model
def shop(env):
    till, work = env.resource("till"), env.stream("work").exponential(1.0)
    while True:
        yield from till.use(work())
        yield env.timeout(1)


def results():
    few = {"replications": 5, "seed": 1}
    times = [random.Random(number).uniform(0, 100) for number in range(200)]
    alternatives = {1: bowl, 2: lambda seed: bowl(seed, a=3)}
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        return {
            "replicate": desim.replicate(bowl, **few),
            "compare": desim.compare(bowl, 9, rule="two-stage", absolute=1, seed=1),
            "select_best": desim.select_best(alternatives, goal="min", indifference=1, seed=1),
            "sweep": desim.sweep(bowl, {"a": [0, 1]}, **few),
            "response_surface": desim.response_surface(bowl, {"a": (-1, 1), "b": (-1, 1)}, **few),
            "coverage": desim.coverage(
                lambda seed: desim.replicate(bowl, replications=3, seed=seed), truth=10, trials=2
            ),
            "optimize": desim.optimize(
                bowl, {"a": [0, 3]}, minimize="value", indifference=1, seed=1
            ),
            "steady_state": desim.steady_state(desim.models.ar(0.1), seed=1),
            "fit": desim.fit(times),
            "fit_arrivals": desim.fit_arrivals(times, every=5, period=10),
            "replicate by time": desim.replicate(shop, until=20, by_time=10, **few),
        }


def arguments(function):
    """Each argument as text. One that may be given by position is recorded with its position."""
    found = []
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        text = str(each.replace(annotation=each.empty))
        found.append(f"{position}: {text}" if each.kind < each.VAR_POSITIONAL else text)
    return found


def members(name, example):
    borrowed = [each for each in type(example).__mro__ if "desim" not in each.__module__]
    own = set(dir(example)).difference(*map(dir, borrowed), PRIVATE)
    public = sorted(each for each in own if not each.startswith("_"))
    methods = [each for each in public if inspect.ismethod(getattr(example, each))]
    return {
        f"members of {name}": public,
        **{f"arguments of {name}.{each}": arguments(getattr(example, each)) for each in methods},
    }


def library():
    found = {}
    for module in map(import_module, ("desim", "desim.models", "desim.distributions")):
        found[f"names in {module.__name__}"] = sorted(module.__all__)
        for name in module.__all__:
            public = getattr(module, name)
            if name in MADE_BY_USERS or (callable(public) and not inspect.isclass(public)):
                found[f"arguments of {module.__name__}.{name}"] = arguments(public)
    found["names in desim.simpy"] = sorted(desim.simpy.__all__)
    env, studied = desim.Environment(seed=1), results()
    examples = {
        **{f"{name}()": each for name, each in studied.items()},
        "Estimate": studied["replicate"]["value"],
        "stationary_point": studied["response_surface"].stationary_point,
        "lack_of_fit": studied["response_surface"].lack_of_fit,
        "Store": object.__new__(desim.Store),
        "Network": desim.Network({"desk": desim.Station(1)}, arrivals=2),
        "Station": desim.Station(1),
        "Model": desim.model(lambda env: None),
        "mm1()": desim.models.mm1(),
        "Distribution": desim.distributions.exponential(1),
        "Environment": env,
        **{name: getattr(env, name)(name) for name in ("stream", "tally", "level", "counter")},
        **{name: getattr(env, name)(name) for name in ("resource", "store", "container")},
        **{f"{x} resource": env.resource(x, kind=x) for x in ("priority", "preemptive")},
        **{f"{x} store": env.store(f"{x} store", kind=x) for x in ("priority", "filter")},
        "VaryingArrivals": desim.VaryingArrivals(1.0),
        "ModelError": desim.ModelError("It failed."),
        "analyze()": desim.analyze([random.Random(number).random() for number in range(200)]),
        "trace()": desim.trace(shop, until=5, seed=1),
    }
    for name, example in examples.items():
        found |= members(name, example)
    for name, result in studied.items():
        found[f"keys of {name}().to_dict()"] = sorted(result.to_dict())
        found[f"columns of {name}().to_frame()"] = sorted(result.to_frame())
    for name in ("Estimate", "analyze()"):
        found[f"keys of {name}.to_dict()"] = sorted(examples[name].to_dict())
    found["columns of trace()"] = list(examples["trace()"])
    found["columns of by_time()"] = sorted(studied["replicate by time"].by_time("till.wait"))
    for name, example in examples.items():
        kinds = [each for each in desim.__all__ if inspect.isclass(getattr(desim, each))]
        found[f"classes of {name}"] = [x for x in kinds if isinstance(example, getattr(desim, x))]
    return found


def command_line():
    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        found[f"arguments of desim {name}"] = entries = []
        for position, each in enumerate(command.params):
            optional = "" if each.required else "=optional"
            if each.param_type_name == "argument":
                entries.append(f"{position}: {each.metavar}{optional}")
            else:
                form = " switch" * each.is_flag + " repeatable" * each.multiple
                forms = dict.fromkeys([form.removesuffix(" repeatable"), form])
                flags = each.opts + each.secondary_opts
                entries += [flag + form + optional for flag in flags for form in forms]
    return found


def breaks(released, today):
    """What a released program would miss, and what it would now have to give."""
    found = []
    for subject, entries in released.items():
        now = today.get(subject, [])
        # An argument that was required may gain a default.
        kept = {*now, *(each.partition("=")[0] for each in now)}
        found += [f"{subject}: {each} is gone" for each in entries if each not in kept]
        if subject.startswith("arguments"):
            known = {*entries, *(each.removesuffix(" repeatable") for each in entries)}
            added = [each for each in now if each not in known and not {"=", "*"} & set(each)]
            found += [f"{subject}: {each} is now required" for each in added]
    return found


def test_the_released_interface_is_kept():
    assert (
        breaks(json.loads(RELEASED.read_text(encoding="utf-8")), library() | command_line()) == []
    )


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_told_from_an_addition(changed, is_break):
    released = {"arguments of f": arguments(lambda a, b=1, *, c=2: 0)}
    assert bool(breaks(released, {"arguments of f": arguments(changed)})) == is_break


if __name__ == "__main__":
    promised = json.loads(RELEASED.read_text(encoding="utf-8"))
    for subject, entries in (library() | command_line()).items():
        promised[subject] = list(dict.fromkeys([*promised.get(subject, ()), *entries]))
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in promised.items() if v]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
