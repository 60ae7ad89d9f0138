import math
import queue
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim import distributions
from desim.cli.options import parse_count, parse_share
from desim.cli.settings import parse_settings, parse_value

TEXT = st.lists(st.sampled_from("a1 ,='\"\\(대"), max_size=5).map("".join)


def model(
    count: int = 1, rate: "float | None" = None, label: str = "", on=False, size=1, free=None
):
    pass


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("count=1e3", 1000),
        ("rate=2", 2),
        ("rate=none", None),
        ("rate = inf", math.inf),
        ("label=007", "007"),
        ("label=a=b(c)", "a=b(c)"),
        ("label='none'", "none"),
        ("on=yes", True),
        ("on=False", False),
        ("size=2.5", 2.5),
        ("free=lifo", "lifo"),
        ("free=data/in.csv", "data/in.csv"),
        ("free=[1, 2.5, true]", [1, 2.5, True]),
        ("free=0.9,0.7", (0.9, 0.7)),
        ('free={"a": -1}', {"a": -1}),
        ("free=uniform(1, high=2)", distributions.uniform(1, 2)),
    ],
)
def test_a_setting_takes_the_type_of_its_parameter(setting, expected):
    (value,) = parse_settings([setting], model).values()
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    "setting", ["count=2.5", "count=true", "on=maybe", "size=1,5", "free=f(1)"]
)
def test_a_setting_of_the_wrong_type_is_refused(setting):
    with pytest.raises(ValueError, match=r"must be|Unknown distribution"):
        parse_settings([setting], model)


@settings(derandomize=True, deadline=None)
@given(
    st.recursive(st.integers() | st.floats(0, 1e300) | st.booleans() | TEXT, st.lists, max_leaves=5)
)
def test_a_value_is_read_back_as_python_writes_it(value):
    assert parse_value(repr(value)) == value


def test_shares_and_counts():
    assert [parse_share(each) for each in ("5%", "0.05", "99.9%")] == [0.05, 0.05, 0.999]
    assert [parse_count(each) for each in ("1e6", "1_000")] == [10**6, 1000]


def test_a_file_imports_its_siblings_also_on_workers(shell):
    Path("my study").mkdir()
    Path("my study/rates_of_mine.py").write_text("def rate():\n    return 7.0\n")
    Path("my study/the-model.py").write_text(
        "import rates_of_mine\n"
        "def run(seed):\n    return rates_of_mine.rate() + seed / 2**52\n"
        "if __name__ == '__main__':\n    raise SystemExit(1)\n"
    )
    ended = shell("replicate 'my study/the-model.py' --replications 4 --workers 2 --json")
    assert ended.json["estimates"]["value"]["value"] == pytest.approx(7)


def test_a_file_named_like_a_standard_module_replaces_nothing(shell):
    Path("queue.py").write_text("import queue\ndef run(seed):\n    return queue.Queue(3).maxsize\n")
    assert (
        shell("replicate queue.py:run --replications 2 --json").json["estimates"]["value"]["low"]
        == 3
    )
    assert sys.modules["queue"] is queue
