import itertools
import json
import math
import random
import re
import time

import pytest
from scipy import stats

import desim

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")

SQUARE = {"a": (-1, 1), "b": (-1, 1)}
MOVED = "in the wrong place"


def study(shape, ranges=SQUARE, **options):
    """Common streams cancel the noise, so a few repeats show all that there is to see."""

    def model(seed, **point):
        return shape(**point) + random.Random(seed).gauss(0, 0.1)

    return desim.response_surface(model, ranges, **{"replications": 3, "seed": 1, **options})


def bowl(a, b):
    return (a - 0.3) ** 2 + (b + 0.2) ** 2


def lopsided(a, b):
    """Three levels of a cannot show the misfit. The minimum is at a=0, b=0."""
    return math.exp(1.5 * a) - 1.5 * a + b * b


def test_a_misfit_between_the_levels_is_a_warning_at_the_top():
    def cost(seed, mu, b):
        return 2 * mu + 4 / (mu - 1) + (b - 2) ** 2 + random.Random(seed).gauss(0, 0.3)

    ranges = {"mu": (1.5, 5), "b": (1, 3)}
    with pytest.warns(desim.StatisticalWarning, match=f"{MOVED}.*a lower mu.*--vary mu="):
        result = desim.response_surface(cost, ranges, streams="independent", seed=1)
    assert result.check.location["mu"] == pytest.approx(1 + math.sqrt(2), abs=0.5)
    _, answer, warning, *_ = str(result).split("\n\n")
    assert "seems to have its minimum near" in answer
    assert warning.startswith("Warning: The surface is not quadratic")
    assert "no sign" not in str(result)
    assert "mu" in json.loads(json.dumps(result.to_dict(), allow_nan=False))["check"]["moved"]


@pytest.mark.parametrize(("alpha", "sign"), [("orthogonal", 1), ("rotatable", -1), (0.6, 1)])
@pytest.mark.parametrize(
    ("shape", "names"),
    [
        (lopsided, "ab"),
        (lambda a, b: a * a + a**3 / 4 + b * b, "ab"),
        (lambda a, b: a * a * (1 + b / 2) + b * b, "ab"),
        (lambda a, b: max(2 * a, -a) + b * b, "ab"),
        (lambda a, b, c, d: lopsided(a, b) + c * c + d * d, "abcd"),
    ],
)
def test_the_check_points_toward_the_true_optimum(shape, names, alpha, sign):
    result = study(lambda **x: sign * shape(**x), dict.fromkeys(names, (-1, 1)), alpha=alpha)
    check = result.check
    assert MOVED in result.warnings[0]
    assert check.gain > 0
    assert math.hypot(*check.location.values()) < 0.7 * math.hypot(*check.settings.values())


def test_the_suggested_ranges_lead_to_the_optimum():
    result = study(lopsided)
    for _ in range(3):
        if result.check.moved:
            flags = re.findall(r"--vary (\w)=([-.\d]+):([-.\d]+)", result.warnings[0])
            result = study(lopsided, {k: (float(low), float(high)) for k, low, high in flags})
    assert result.check.settings == pytest.approx({"a": 0, "b": 0}, abs=0.01)


def test_a_hump_is_not_taken_for_a_minimum():
    check = study(lambda a, b: 2 * a**4 - 1.5 * a * a + b * b).check
    assert (check.settings, check.moved) == ({"a": 0, "b": 0}, ("a",))


@pytest.mark.parametrize("streams", ["common", "independent"])
def test_a_true_quadratic_with_skewed_noise_raises_no_alarm(streams):
    def model(seed, a, b):
        return bowl(a, b) + (0.2 + a / 10) * random.Random(seed).expovariate(1) - a / 10

    trials, options = 40, {"streams": streams, "replications": 12}
    found = [desim.response_surface(model, SQUARE, seed=each, **options) for each in range(trials)]
    alarms = sum(bool(each.check.moved) for each in found)
    assert stats.binomtest(alarms, trials, 0.005, alternative="greater").pvalue > 0.001
    assert all(0.5 <= each.check.runs / each.responses.size <= 2.1 for each in found)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_quadratic_without_noise_is_silent_and_the_answer_comes_first(scale):
    result = desim.response_surface(
        lambda seed, a, b: scale * (bowl(a, b) + a * b / 3 + seed % 7), SQUARE, replications=20
    )
    assert not result.warnings
    text = str(result)
    assert "\n\nvalue has its minimum at a=0.34, b=-0.26, where it is" in text
    assert text.index("more runs checked") < text.index("Coefficients") < text.index("determinant")


def test_whole_numbers_are_checked_at_whole_numbers_within_the_ranges():
    seen = set()

    def staffing(a, b):
        seen.add((a, b))
        return a + 12 / (a - 1) + (b - 9) ** 2

    check = study(staffing, {"a": (2, 12), "b": (0, 5)}, integers=["a", "b"]).check
    assert seen <= set(itertools.product(range(2, 13), range(6)))
    assert (check.moved, check.settings["b"]) == (("a",), 5)
    assert check.location["a"] < check.settings["a"]


def test_an_optimum_beyond_the_ranges_gives_the_best_settings_within_them():
    result = study(lambda a, b: (a - 3) ** 2 + (b - a / 2) ** 2)
    assert (result.check.settings, result.warnings) == ({"a": 1, "b": 0.5}, ())
    assert "on their edge" in " ".join(str(result).split())


def test_a_fit_with_no_optimum_says_that_it_was_not_checked():
    result = study(lambda a, b: a * b)
    assert result.check is None
    assert "not checked between the design's points" in str(result)


def test_a_refused_neighbour_leaves_the_rest_of_the_check():
    def choosy(a, b):
        if 0 < abs(b) < 1:
            raise ValueError("b must be whole.")
        return lopsided(a, b)

    result = study(choosy)
    assert result.check.moved == ("a",)
    assert "refused a=-0.23, b=-0.25 and 1 more: b must be whole." in " ".join(str(result).split())


def test_a_function_that_builds_the_model_may_refuse_a_point_too():
    @desim.model
    def shop(env, cost):
        env.tally("cost").record(cost + env.stream("noise").normal()())
        yield env.timeout(1)

    def build(a, b):
        return shop(cost=a * a + {-1: 1, 0: 0, 1: 1}[b])

    result = desim.response_surface(build, SQUARE, replications=3, seed=1)
    assert list(result.check.bounds) == ["a"]
    assert "could not confirm b" in " ".join(str(result).split())


@pytest.mark.parametrize("error", [ValueError, KeyError, KeyboardInterrupt])
def test_a_check_that_cannot_run_does_not_cost_the_result(error):
    def table(a, b):
        if a not in (-1, 0, 1):
            raise error
        return bowl(a, b)

    result = study(table)
    assert dict(result) == dict(study(bowl))
    assert (result.converged, result.check) == (True, None)
    assert "could not be checked" in result.warnings[0]
    assert "seems to have its minimum" in str(result)


def test_the_check_keeps_to_the_budgets():
    def slow(a, b):
        time.sleep(0 if a in (-1, 0, 1) else 0.02)
        return bowl(a, b)

    check = study(slow, replications=100, max_seconds=0.5).check
    assert check is None or check.runs < 450
    assert study(lambda a, b: bowl(a, b) + a * a * b / 1e3, max_replications=4).check.runs == 4 * 5


def test_the_answer_has_the_outputs_label_and_unit():
    @desim.model
    def shop(env, a=0.0, b=0.0):
        cost = env.tally("cost", label="Daily cost", unit="euros")
        cost.record(bowl(a, b) + env.stream("noise").normal()())
        yield env.timeout(1)

    text = str(desim.response_surface(shop, SQUARE, replications=5, seed=1))
    assert re.search(r"Daily cost has its minimum at a=0.3, b=-0.2, where it is \S+ euros", text)


def diminishing(a, b):
    """It falls all the way to the far corner, but a quadratic turns up again before that."""
    return 1 / (a + 1.2) ** 2 + 1 / (b + 1.3) ** 3


def test_diminishing_returns_are_not_taken_for_a_minimum():
    result = study(diminishing)
    assert MOVED in result.warnings[0]
    assert max(result.check.location[x] - result.check.settings[x] for x in "ab") >= 0.24


def test_runs_that_hardly_bend_do_not_confirm_a_minimum():
    result = study(diminishing, streams="independent", replications=10)
    assert "seems to have its minimum" in result._document.answer
    assert not result.check.bounds
