import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim._constraints import parse_constraints

NAMES = st.sampled_from(
    [
        "x",
        "wait.below_30:pooled",
        "lost/arrivals",
        "time in system",
        "P(wait>5)",
        "a->b",
        "대기",
        "2nd",
    ]
)
BOUNDS = st.floats(allow_nan=False, allow_infinity=False)
GAPS = st.sampled_from(["", " ", "  "])
SIGNS = {"<=": False, "<": False, "≤": False, ">=": True, ">": True, "≥": True}


@settings(deadline=None, derandomize=True)
@given(NAMES, st.sampled_from(list(SIGNS)), BOUNDS, GAPS, st.booleans())
def test_a_limit_reads_the_same_from_either_side(name, sign, bound, gap, is_turned):
    parts = [name, sign, repr(bound)]
    (limit,) = parse_constraints(gap.join(parts[::-1] if is_turned else parts))
    assert (limit.output.label, limit.bound) == (name, bound)
    assert limit.at_least == (SIGNS[sign] != is_turned)


@settings(deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([*"<>=≤!%.,-e1 0'(x:", "<=", "p90", "nan"]), max_size=9).map("".join)
)
def test_any_text_is_refused_by_name_or_parses_to_what_repeats_it(text):
    try:
        limits = parse_constraints(text)
    except ValueError as error:
        assert "subject_to" in str(error)  # noqa: PT017
    else:
        assert parse_constraints(each.text for each in limits) == limits


def test_a_range_is_two_limits_whose_slack_is_positive_between_them():
    low, high = parse_constraints(["60% <= busy <= 99.9%", "busy:mean >= 0.6"])
    assert (low.text, low.bound, high.text, high.bound) == (
        "busy >= 60%",
        0.6,
        "busy <= 99.9%",
        0.999,
    )
    assert [x.slack(0.5) for x in (low, high)] == pytest.approx([-0.1, 0.499])


@pytest.mark.parametrize(("text", "name"), [("wait>5 <= 1", "wait>5"), ("'< 5 min'>=1", "< 5 min")])
def test_a_name_may_hold_a_sign(text, name):
    assert parse_constraints(text)[0].output.name == name


@pytest.mark.parametrize(
    ("subject_to", "remedy"),
    [
        ("wait == 5", "Give a range"),
        ("wait", "and a number"),
        ("wait <= nan", "finite number"),
        ("wait <= 1e999", "too large"),
        ("wait <= 5 min", "no unit"),
        ("wait <= 0,9", "decimal point"),
        ("0,6<=busy<=1", "decimal point"),
        ("wait =< 5", "as <= and >="),
        ("wait < 5 and lost < 1", "one by one"),
        ("1 <= wait >= 2", "both ways"),
        ("wait:p100 < 1", "between 0 and 100"),
        (["wait >= 5", "wait:mean <= 4"], "no room"),
        (lambda wait: wait < 5, "as text"),
        ({"wait": 5}, "as text"),
    ],
)
def test_what_does_not_parse_is_refused_with_a_remedy(subject_to, remedy):
    with pytest.raises((ValueError, TypeError), match=f"^subject_to .*{remedy}"):
        parse_constraints(subject_to)
