"""`fit` against SciPy's own estimates, and its line against a running model."""

import json
import math

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.cli.app import main
from desim.estimators.fitting import families, likelihood
from desim.estimators.fitting.goodness import p_value
from desim.estimators.fitting.measured import Measured, rounding_step


def rng():
    return np.random.default_rng(0)


def times(n=400):
    return rng().gamma(2.5, 4, n)


def alone(family, values):
    data = Measured.of(values)
    (fitted,) = likelihood.maximized(
        [each for each in families.for_times(data) if each.name == family], data
    )
    return fitted


def pasted(code, **names):
    names |= {"env": desim.Environment(seed=1), "desim": desim}
    exec(code, names)
    return [names["draw"]() for _ in range(200)]


def sampled(distribution, name="value"):
    draw = desim.Environment(seed=1).stream(name).sample(distribution)
    return [draw() for _ in range(200)]


SAMPLES = {
    "exponential": lambda r, n: r.exponential(4, n),
    "erlang": lambda r, n: r.gamma(3, 2, n),
    "gamma": lambda r, n: r.gamma(0.5, 2, n),
    "weibull": lambda r, n: 5 * r.weibull(2.2, n),
    "lognormal": lambda r, n: r.lognormal(1, 0.8, n),
    "hyperexponential": lambda r, n: r.exponential(np.where(r.random(n) < 0.8, 1, 10)),
    "uniform": lambda r, n: r.uniform(2, 8, n),
    "triangular": lambda r, n: r.triangular(1, 2, 6, n),
    "normal": lambda r, n: r.normal(-3, 2, n),
    "poisson": lambda r, n: r.poisson(3, n),
    "bernoulli": lambda r, n: r.random(n) < 0.3,
}


@pytest.mark.parametrize("family", SAMPLES)
def test_the_true_family_leads_and_its_line_draws_from_it(family):
    values = SAMPLES[family](rng(), 3000)
    result = desim.fit(values)
    assert next(iter(result.distributions)) == result.to_frame().index[0] == family
    assert result.code in str(result)
    assert pasted(result.code, data=values) == sampled(result.best)
    # SciPy's parameters must have become desim's, which for a lognormal are others.
    draw = desim.Environment(seed=1).stream("check").sample(result.distributions[family])
    drawn = np.array([draw() for _ in values], dtype=float)
    assert stats.ks_2samp(drawn, 1.0 * values, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("exponential", stats.expon),
        ("gamma", stats.gamma),
        ("weibull", stats.weibull_min),
        ("lognormal", stats.lognorm),
    ],
)
@pytest.mark.parametrize("n", [200, 20_000])
def test_the_maximum_is_scipys(family, law, n):
    values = times(n)
    theirs, ours = law.fit(values, floc=0), alone(family, values).arguments
    assert law.logpdf(values, *ours).sum() == pytest.approx(
        law.logpdf(values, *theirs).sum(), abs=0.01
    )


def test_rounding_is_allowed_for():
    values = rng().exponential(1, 20_000).round()
    # The plain mean tends to 0.96, which is more than five standard errors too low.
    assert alone("exponential", values).arguments[1] == pytest.approx(1, abs=4 / 20_000**0.5)


def test_the_test_allows_for_estimated_parameters():
    """With no allowance, the p-values would have a mean of about 0.8."""
    draws, trials = rng(), 150
    found = [p_value(alone("normal", draws.normal(size=100))) for _ in range(trials)]
    assert np.mean(found) == pytest.approx(0.5, abs=4 / math.sqrt(12 * trials))


def test_one_far_value_cannot_stretch_a_family_into_passing():
    assert p_value(alone("triangular", np.append(times(39), [1e5]))) < 0.001


def test_a_wrong_family_is_rejected():
    assert p_value(alone("gamma", rng().lognormal(0, 1, 1000))) < 0.001


@pytest.mark.parametrize(
    "values",
    [np.tile([1, 2, 2, 10], 30), times() + 40 * (rng().random(400) < 0.4), np.full(40, 2.5)],
    ids=["few kinds", "two peaks", "constant"],
)
def test_the_datas_own_distribution_is_offered_if_nothing_fits(values):
    result = desim.fit(values)
    assert result.best.kind in ("empirical", "constant")
    assert result.best.mean == pytest.approx(values.mean())
    assert result.warnings[0].startswith(("No family", "All 40"))
    assert pasted(result.code, data=values) == sampled(result.best)


def test_counts_chooses_the_kind_of_family():
    values = rng().poisson(30, 300)
    assert list(desim.fit(values, counts=True).distributions) == ["poisson"]
    assert "poisson" not in desim.fit(values, counts=False).distributions
    spread = desim.fit(rng().negative_binomial(2, 0.2, 300), counts=True).best
    assert spread.kind == "empirical"
    assert {type(each) for each in sampled(spread)} == {int}


def test_a_normal_for_times_comes_with_its_chance_of_a_negative_delay():
    assert "max(0, draw())" in " ".join(str(desim.fit(rng().normal(10, 2, 3000))).split())


def with_first(count, value):
    return rng().permutation(np.append(np.full(count, value), times()))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (times(15), "only 15 values"),
        (np.convolve(times(), [1, 1], "valid"), "correlated"),
        (times() * np.linspace(1, 3, 400), "drift"),
        (stats.lognorm.ppf(rng().permutation(40) / 40 + 1 / 80, 5), "fitted mean"),
        (times().cumsum(), "sorted"),
        (with_first(40, 0), "40 of the values"),
        (with_first(1, 9999), "missing='9999'"),
        (with_first(1, -1), "1 negative value"),
        (5 * np.round(times() / 5), "steps of 5"),
        (np.where(rng().random(400) < 0.5, times().round(), 5 * np.round(times() / 5)), "peaks"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_fault_in_the_data_is_named(values, words):
    assert any(words in each for each in desim.fit(values).warnings)


@pytest.mark.parametrize("values", [times(), rng().exponential(10, 400).round()])
def test_sound_data_get_no_warning(values):
    assert not desim.fit(values).warnings


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1.5], {}, "only one value"),
        ([1, 2.5], {"counts": True}, "has 2.5"),
        ([1, 2], {"unit": "hours"}, "never converted"),
        ([1, 2], {"unit": "years"}, "years"),
        (["2024-01-05 08:30", "2024-01-05 09:10"], {}, "fit_arrivals"),
        (["12:30", "4:05"], {}, "time_format='m:s'"),
        (["12:30:00", "4:05:00"], {}, "time_format='m:s'"),
    ],
)
def test_refusals(values, options, words):
    with pytest.raises(ValueError, match=words):
        desim.fit(values, **options)


@pytest.mark.parametrize(
    ("text", "options", "mean"),
    [
        ("id,took\n1,0:01:30\n2,0:04:30\n", {}, 3),
        ("took,id\n0:01:30,1\n0:04:30,2\n", {"column": "took", "unit": "seconds"}, 180),
        ("took\n1:30\n4:30\n", {"time_format": "m:s"}, 3),
        ("took\n1:30\n4:30\n", {"time_format": "h:m", "unit": "hours"}, 3),
        ("desk;took\nA;1,5\nB;9,5\nA;2,5\n", {"where": "desk=A"}, 2),
        ("day 1,day 2\n1.5,2.5\n3.5,4.5\n", {"by_column": True}, 3),
        ("run a\nattr a b\nvector 0 Net took ETV\n0 1 5 1.5\n0 2 9 4.5\n", {"column": "took"}, 3),
    ],
)
def test_files(text, options, mean, tmp_path):
    (file := tmp_path / "times.csv").write_text(text)
    assert desim.fit(file, **options)["mean"].value == pytest.approx(mean)


def test_a_level_is_refused(tmp_path):
    head = "run a\nattr a b\nvector 0 Net queue ETV\nattr interpolationmode sample-hold\n"
    (file := tmp_path / "run.vec").write_text(f"{head}0 1 5 1\n0 2 9 4\n0 3 10 0\n")
    with pytest.raises(ValueError, match="is a level"):
        desim.fit(file)


def test_the_command_gives_the_same_and_keeps_text_as_text(tmp_path, capsys):
    file, page, name = tmp_path / "times.csv", tmp_path / "report.html", "<b>it's $x$"
    file.write_text("\n".join([name, *map(str, times(100).round(2))]))
    assert main(["fit", str(file), "--json", "--report", str(page)]) == 0
    answer, result = json.loads(capsys.readouterr().out), desim.fit(file)
    assert answer == json.loads(json.dumps(result.to_dict()))
    assert pasted(answer["code"]) == sampled(result.best, name)
    report = page.read_text(encoding="utf-8")
    assert "<b>it" not in report
    assert "Histogram" in report
    assert "Q-Q plot" in report
    assert main(["fit", str(file), "--every", "60"]) == 2
    assert "--arrivals" in capsys.readouterr().err


# Shrinking would take thousands of fits.
@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.explicit, Phase.generate])
@example([0.0, 0.0, 2302.0, 3708.0, 9987.0, 1302.25])
@given(st.lists(st.floats(-10, 1e6).map(lambda x: round(x, 3)), min_size=2, max_size=40))
def test_any_numbers_give_a_line_that_runs(values):
    result = desim.fit(values)
    assert pasted(result.code, data=values) == pytest.approx(sampled(result.best))
    json.dumps(result.to_dict(), allow_nan=False)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, 5000)), st.sampled_from([0.001, 1 / 60, 0.25, 1, 5, 3600]))
def test_the_step_of_rounding_is_found(multiples, step):
    values = step * np.array(sorted(multiples | {7, 8}), dtype=float)
    assert rounding_step(values) == pytest.approx(step)
