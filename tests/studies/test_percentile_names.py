"""A newcomer who confuses "wait:p90" with "wait.p90" is told the difference."""

import pytest

import desim


@desim.model
def day(env, mean: float = 1.0):
    draw, wait = env.stream("wait").exponential(mean), env.tally("wait", percentiles=[50])
    for _ in range(5):
        wait.record(draw())


STUDIES = {
    "replicate": lambda **options: desim.replicate(day, **options),
    "sweep": lambda **options: desim.sweep(day, {"mean": [1, 2]}, **options),
    "compare": lambda **options: desim.compare(day, day(mean=2), **options),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    ("output", "is_across", "has_remedy"),
    [
        ("wait", False, False),
        ("wait.p50", False, False),
        ("wait:std", True, False),
        ("wait:p75", True, True),
        ("wait.p50:p75", True, False),
    ],
)
def test_a_statistic_across_replications_says_so(study, output, is_across, has_remedy):
    text = " ".join(str(STUDIES[study](outputs=output, replications=50, seed=1)).split())
    assert (f"{output} describes how whole replications differ" in text) == is_across
    assert ("ask for wait.p75" in text) == has_remedy


def test_a_colon_in_a_functions_own_name_is_no_statistic():
    def odd(seed):
        return {"wait:p200": seed % 7, "wait:std": seed % 5}

    result = desim.compare(odd, odd, streams="independent", replications=10, seed=1)
    assert "whole replications" not in str(result)
