"""`compare` as a study: its rules, its words and its refusals."""

import json
import math
import random

import pytest
from scipy import stats

import desim
from desim.models import inventory, mm1

quietly = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


def noisy(seed, mean=10.0, own=0.0):
    rng = random.Random(seed)
    return mean + rng.gauss(0, 1) + own * rng.gauss(0, 1)


def side(mean, own=0.5):
    return lambda seed: noisy(seed, mean, own)


def never(seed):
    pytest.fail("Bad arguments must be refused before anything runs.")


@pytest.mark.parametrize("rule", ["auto", "sequential"])
@pytest.mark.parametrize("precision", [{"absolute": 0.1}, {"relative": 0.1}, {}])
def test_the_precision_is_met(rule, precision):
    result = desim.compare(noisy, side(9), rule=rule, seed=1, **precision)
    found = result["value"]
    allowed = precision.get("absolute") or precision.get("relative", 0.05) * found.value
    assert result.converged
    assert 0.7 * allowed < found.half_width <= allowed
    assert abs(found.value - 1) < 4 * 0.5 / math.sqrt(found.n)
    assert result.larger == {"value": "reference"}


@quietly
def test_the_default_rule_covers_a_skewed_ratio():
    def job(seed):
        return random.Random(seed).expovariate(1)

    def longer(seed):
        return job(seed) ** 1.3

    truth, trials, hits = 1 - math.gamma(2.3), 150, 0
    for seed in range(trials):
        found = desim.compare(
            job, longer, measure="relative", absolute=0.1, confidence=0.9, seed=seed
        )["value"]
        hits += found.low <= truth <= found.high
    assert hits >= stats.binom.ppf(0.001, trials, 0.9)


def test_common_streams_share_seeds_and_save_work():
    results, seeds = {}, {}
    for streams in ("common", "independent"):
        first, second = seeds[streams] = [], []
        results[streams] = desim.compare(
            lambda seed, seen=first: seen.append(seed) or noisy(seed),
            lambda seed, seen=second: seen.append(seed) or noisy(seed, 9, 0.5),
            absolute=0.07, streams=streams, seed=1,
        )  # fmt: skip
    assert seeds["common"][0] == seeds["common"][1]
    assert set(seeds["independent"][0]).isdisjoint(seeds["independent"][1])
    assert results["common"]["value"].n < results["independent"]["value"].n / 5
    assert results["common"].variance_saved["value"] == pytest.approx(1 - 0.25 / 2.25, abs=0.05)
    assert results["independent"].variance_saved["value"] is None
    assert "Common random numbers saved" in str(results["common"])


@quietly
def test_two_stages_run_the_largest_requirement():
    def outputs(mean):
        return lambda seed: {"calm": noisy(seed, mean, mean / 50), "wild": noisy(seed, 0, mean)}

    result = desim.compare(
        outputs(5), outputs(6), rule="two-stage", initial=30, absolute=0.2, seed=1
    )
    assert result.required["calm"] < 30 < result.required["wild"] == result["calm"].n
    assert result.pilot["wild"].n == 30
    assert result.converged == (result["wild"].half_width <= 0.2)
    assert result.to_dict()["required"] == result.required


@pytest.mark.parametrize("measure", ["difference", "relative"])
def test_the_larger_side_is_named_when_the_reference_is_negative(measure):
    result = desim.compare(side(-10), side(-9, 0), measure=measure, relative=0.2, seed=1)
    assert result.larger == {"value": "alternative"}
    assert "is lower in the reference than in the alternative" in str(result)


def test_it_says_when_it_cannot_tell():
    result = desim.compare(noisy, side(10), absolute=0.2, confidence=0.999, seed=1)
    assert result.converged
    assert result.larger == {"value": None}
    assert "cannot tell" in str(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("measure", ["difference", "relative"])
@pytest.mark.parametrize("rule", ["auto", "two-stage", "sequential"])
def test_one_model_against_itself_finishes_at_once(measure, rule):
    model, outputs = mm1(customers=20), ["wait", "utilization:std"]
    result = desim.compare(model, model(), outputs=outputs, measure=measure, rule=rule, seed=1)
    assert result.converged
    assert {(each.low, each.value, each.high) for each in result.values()} == {(0, 0, 0)}
    assert result["wait"].n <= 60


@pytest.mark.parametrize("output", ["value", "value:std", "value:p90"])
@pytest.mark.parametrize("shift", [0, 0.1])
def test_a_constant_difference_finishes_with_a_caution(output, shift):
    with pytest.warns(desim.StatisticalWarning, match="could have been missed"):
        result = desim.compare(noisy, side(10 + shift, 0), outputs=output, seed=1)
    assert result.converged
    assert result[output].half_width == 0
    assert result[output].value == pytest.approx(0 if "std" in output else -shift)
    assert result[output].n <= 1100


def test_a_rare_difference_is_not_taken_for_none():
    def rarely_worse(seed):
        return noisy(seed) + 3 * (random.Random(seed + 1).random() < 0.005)

    for seed in range(3):
        found = desim.compare(rarely_worse, noisy, absolute=0.01, seed=seed)["value"]
        assert found.value == pytest.approx(0.015, abs=4 * 3 * math.sqrt(0.005 / found.n))
        assert found.half_width > 0


@pytest.mark.parametrize("rule", ["auto", "two-stage", "sequential"])
def test_a_difference_of_zero_ends_the_default_precision_promptly(rule):
    with pytest.warns(desim.ConvergenceWarning, match="absolute="):
        result = desim.compare(noisy, noisy, streams="independent", rule=rule, seed=1)
    assert not result.converged
    assert result["value"].n <= 10_000


@quietly
def test_other_outputs_go_on_when_one_is_given_up():
    def outputs(gap, own):
        return lambda seed: {"alike": noisy(seed, 0, own), "apart": noisy(seed, gap, own)}

    result = desim.compare(outputs(0, 0), outputs(0.7, 1), seed=1)
    assert result["apart"].half_width <= 0.05 * abs(result["apart"].value)
    assert "'alike'" in result.reason
    assert "apart" not in result.reason


@quietly
@pytest.mark.parametrize("reference", [side(0), lambda seed: 0.0, 0])
@pytest.mark.parametrize(
    "options", [{"absolute": 0.1}, {"replications": 20}, {"rule": "two-stage", "absolute": 0.001}]
)
def test_a_denominator_like_zero_gives_no_bounds_and_no_nan(reference, options):
    result = desim.compare(reference, side(5), measure="relative", seed=1, **options)
    found = result["value"]
    assert (found.low, found.high) == (-math.inf, math.inf)
    assert not math.isnan(found.value)
    assert found.n < 10_000
    assert result.converged == ("replications" in options)
    assert result.larger == {"value": "alternative"}
    assert str(result).replace("\n", " ").count("reference cannot be told from zero") == 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["estimates"]


def test_steady_state_queues_differ_as_theory_says():
    slow, fast = mm1(arrival_rate=0.6), mm1(arrival_rate=0.6, service_rate=1.5)
    result = desim.compare(
        slow, fast, outputs="wait", until=3000, warmup="auto", absolute=0.03, seed=1
    )
    truth = 0.6 / 0.4 - 0.4 / 0.9
    assert abs(result["wait"].value - truth) < 2 * result["wait"].half_width
    assert "pilot" in str(result)


def test_a_model_meets_a_plain_function():
    result = desim.compare(
        mm1(arrival_rate=0.5), lambda seed: {"wait": noisy(seed, 1)},
        outputs="wait", until=500, warmup=50, replications=40, seed=1,
    )  # fmt: skip
    assert (result.reference["wait"].warmup, result.alternative["wait"].warmup) == (50, 0)
    assert "does not apply to the alternative" in " ".join(str(result).split())


def test_each_side_is_what_replicate_gives():
    sides = inventory(months=12), inventory(months=12, order_up_to=40)
    result = desim.compare(*sides, outputs="total", replications=30, seed=3)
    for own, model in zip((result.reference, result.alternative), sides, strict=True):
        alone = desim.replicate(model, outputs="total", replications=30, seed=3)
        assert own["total"] == alone["total"]
    assert "inventory: order_up_to=80 against order_up_to=40" in str(result)


def test_a_store_resumes_and_threads_change_nothing(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    options = {"absolute": 0.2, "streams": "independent", "store": tmp_path / "runs.db"}
    first = desim.compare(noisy, side(9), **options)
    assert desim.compare(noisy, side(9), **options).to_dict() == first.to_dict()
    with ThreadPoolExecutor(2) as pool:
        again = desim.compare(
            noisy, side(9), absolute=0.2, streams="independent", seed=first.seed, executor=pool
        )
    assert again.to_dict() == first.to_dict()


@pytest.mark.parametrize("calls", [0, 1, 30])
def test_ctrl_c_returns_what_there_is(calls):
    left = iter(range(calls))

    def interrupted(seed):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return noisy(seed, 9, 1)

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.compare(noisy, interrupted, seed=1)
    assert [each.n for each in result.values()] == [30] * (calls == 30)
    assert "Not converged" in str(result)
    assert len(result.to_frame()) == len(result)


def test_a_budget_stops_it_short():
    with pytest.warns(desim.ConvergenceWarning, match="max_replications=100"):
        result = desim.compare(noisy, side(9), absolute=1e-4, max_replications=100, seed=1)
    assert (result.converged, result["value"].n) == (False, 100)


@pytest.mark.parametrize("measure", ["difference", "relative"])
def test_the_report_keeps_names_as_text(tmp_path, measure):
    def named(mean, own):
        return lambda seed: {"<b>$x": noisy(seed, mean, own)}

    result = desim.compare(named(10, 0), named(9, 1), measure=measure, relative=0.1, seed=1)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x" in page
    assert "<b>$x" not in page
    assert result.to_frame().loc["<b>$x", "larger"] == "reference"


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (None, "the reference lacks 'cost'.*all have.*'wait'"),
        ("time", "the alternative lacks 'time'"),
        ("wiat", "Did you mean 'wait'"),
    ],
)
def test_different_outputs_are_refused_after_one_replication(outputs, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        desim.compare(
            lambda seed: calls.append(seed) or {"wait": 1, "time": 2},
            lambda seed: {"wait": 1, "cost": 2},
            outputs=outputs,
        )
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("sides", "options", "message"),
    [
        ((1, 2), {}, "nothing to run"),
        ((never, "mm1"), {}, "alternative must be a desim model"),
        ((never, math.nan), {}, "alternative must be a finite"),
        ((never, {}), {}, "alternative is empty"),
        (({"wait": "9"}, never), {}, r"reference\['wait'\] must be a number"),
        ((never, {"wait": 9}), {"outputs": "wait:std"}, "known values"),
        ((never, {"wait:std": -1}), {}, "cannot be negative"),
        ((never, 9), {"outputs": ["a", "b"]}, "one number"),
        ((never, never), {"measure": "ratio"}, "Unknown measure"),
        ((never, never), {"streams": "comon"}, "Did you mean 'common'"),
        ((never, never), {"effective_count": 0.5}, "effective_count must be at least 1"),
        ((never, never), {"effective_count": 2, "simultaneous": False}, "simultaneous is False"),
        ((never, never), {"outputs": "a:p90", "rule": "two-stage"}, "not for 'a:p90'"),
        ((never, never), {"replications": 10, "absolute": 1}, "fixes the count"),
        ((never, never), {"until": 10}, "needs a desim model"),
        ((never, never), {"confidence": 95}, "give 0.95"),
    ],
)
def test_bad_arguments(sides, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.compare(*sides, **options)
