"""--where, --alternative and --scenarios, and the fields of dataclasses."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim.cli.formulas import formula
from desim.cli.settings import split_alternative

MODEL = """
import dataclasses, random

@dataclasses.dataclass(frozen=True)
class Rota:
    night: int = 1
    day: int = 2

    def __post_init__(self):
        if self.night > self.day:
            raise ValueError("Too many at night.")

def ward(seed, rota=Rota(), load=100.0):
    if load < 0:
        raise ValueError("A negative load.")
    return load + 10 * rota.night + rota.day + random.Random(seed).random()
"""


@pytest.fixture
def ward(shell):
    Path("rotas.py").write_text(MODEL)
    Path("plans.csv").write_text("Name;Night;Day\nlean;1;1\nfull;2;3\n")
    return lambda command, rest: shell(f"{command} rotas.py:ward --seed 1 {rest}")


def extended(terms):
    signs = st.sampled_from(
        ["+", "-", "*", "/", "//", "%", "<", "<=", "==", "!=", ">", "and", "or"]
    )
    forms = st.sampled_from(
        ["min({}, {})", "max({}, {}, 1)", "abs({}) ** 2 - {}", "(not {} < -{})"]
    )
    return st.builds("({} {} {} {} {})".format, terms, signs, terms, signs, terms) | st.builds(
        str.format, forms, terms, terms
    )


def outcome(function, **values):
    try:
        return function(**values)
    except ZeroDivisionError:
        return None


@settings(deadline=None, derandomize=True, max_examples=60)
@given(
    st.recursive(st.sampled_from(["a", "b", "0", "2", "1.5"]), extended, max_leaves=9),
    st.integers(-3, 3),
)
def test_a_formula_means_what_it_does_in_python(text, a):
    read = formula(text, "--where")
    values = {name: {"a": a, "b": 2.5}[name] for name in read.names}
    expected = outcome(lambda: eval(text, {}, values))
    assert outcome(read, **values) == outcome(eval(repr(read)), **values) == expected


@pytest.mark.parametrize(
    "text",
    ["", "a = 1", "a ^ 2", "open('x')", "a.b()", "a[0]", "(1).real", "min(a)", "-" * 999 + "a"],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"^--where cannot read"):
        formula(text, "--where")


@pytest.mark.parametrize("text", ["9 ** 9 ** 9", "'a' * 10 ** 12"])
def test_a_formula_cannot_fill_the_memory(text):
    with pytest.raises((OverflowError, TypeError)):
        formula(text, "--where")()


@pytest.mark.parametrize(
    "first", ["a=1", "a=1,2", "a=lognormal(mean=1, std=2)", "a='x,y=1'", "a=Bob's", "a={1: (2, 3)}"]
)
def test_an_alternative_splits_only_between_its_settings(first):
    assert split_alternative(f"{first},c.d=it's") == [first, "c.d=it's"]


def test_where_keeps_a_dataclass_from_seeing_what_it_would_refuse(ward):
    ended = ward("sweep", "--vary night=1:3 --vary rota.day=2 --where 'rota.night <= day' --json")
    assert list(ended.json["estimates"]) == [f"value[night={x}, rota.day=2]" for x in (1, 2)]
    assert ended.json["skipped"] == {}


def test_rows_and_alternatives_are_crossed_with_varied_values(ward):
    ended = ward(
        "sweep",
        "--scenarios plans.csv --alternative name=odd,night=3 --vary load=100,200 "
        "--subject-to 'value <= 115' --json",
    )
    assert (ended.status, list(ended.json["skipped"])) == (0, ["odd, load=100", "odd, load=200"])
    found = {x["scenario"]: x["limits"] for x in ended.json["points"]}
    assert found.pop("lean, load=100") == "pass"
    assert list(found.values()) == ["fail"] * 3


def test_a_setting_need_not_suit_the_default_of_what_is_varied(shell):
    line = "--set reorder_point=90 --set months=3 --vary order_up_to=100 --replications 2"
    assert shell(f"sweep inventory {line}").status == 0


def test_compare_reads_an_alternative_as_the_others_do(ward):
    ended = ward("compare", "--set day=5 --alternative night=3,load=50 --replications 3 --json")
    assert ended.json["estimates"]["value"]["value"] == pytest.approx(30)


def test_select_best_lists_and_skips_what_is_refused(ward):
    ended = ward(
        "select-best", "--vary night=1:3 --vary load=-1,9 --goal max --indifference 1 --json"
    )
    assert (ended.status, ended.json["best"]) == (0, "night=2, load=9")
    assert "Skipped night=1, load=-1: A negative load." in ended.err
    assert "Skipped night=3, load=9: Too many at night." in ended.err


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("", "Say which values to try"),
        ("--vary night=1 --set rota.night=2", "both --set and --vary"),
        ("--vary rota.day=1 --scenarios plans.csv", "both --vary and --scenarios"),
        ("--scenarios plan.csv", "Did you mean 'plans.csv'"),
        ("--alternative night", "--alternative takes name=value"),
        ("--vary night=1 --where night=1", "Write == to compare"),
        ("--vary night=1 --where nihgt>0", "Did you mean 'night'"),
        ("--vary night=1 --subject-to valeu<1", "Did you mean 'value'"),
        ("--vary night=3,4", "At night=3: Too many at night."),
    ],
)
def test_bad_input(ward, rest, message):
    ended = ward("sweep", rest)
    assert ended.status == 2
    assert message in ended.err
