import pytest


@pytest.fixture(scope="module")
def quick(run_quick):
    return run_quick("output_analysis")


def test_the_worked_examples_differ_only_in_the_known_errata(quick):
    examples = quick.table("examples9_6_and_9_7").set_index("figure")
    assert list(examples.index[examples.verdict == "differs"]) == ["replications for ±15%"]
    assert examples.ours["replications for ±15%"] == 100
    limits = quick.table("example9_8").tail(2)
    assert list(limits.ours) == pytest.approx([1.5958, 2.1482], abs=1e-4)
    assert list(limits.verdict) == ["differs", "agrees"]


def test_the_transient_follows_the_exact_recursion(quick):
    curve = quick.table("figures9_1_and_9_2").set_index("m")
    exact = [2.124489, 6.006103, 6.609784]
    assert list(curve.exact[[25, 320, 500]]) == pytest.approx(exact, abs=1e-6)
    # One run's average of 500 has deviation 4.08, and the quick design has 200 runs.
    assert curve.simulated[500] == pytest.approx(exact[2], abs=4 * 4.08 / 200**0.5)


@pytest.mark.parametrize(
    ("table", "coverages"),
    [("table9_3", [0.841, 0.859, 0.878, 0.888]), ("table9_4", [0.713, 0.759, 0.804, 0.834])],
)
def test_fixed_counts_cover_as_long_simulation_says(quick, table, coverages):
    rows = quick.table(table)
    found, widths = rows.iloc[::2], rows.iloc[1::2]
    assert ((found.ours - coverages).abs() < 4 * found.standard_error).all()
    assert ((widths.ours - widths.published).abs() < 5 * widths.standard_error).all()


def test_five_lines_keep_the_mean_and_lengthen_the_tail(quick):
    rows = quick.table("policies").set_index(["policy", "figure"])
    assert rows.difference["five lines", "mean wait"] == 0
    for key in [
        ("five lines", "share of 20 minutes or more"),
        ("five lines, no jockeying", "mean wait"),
    ]:
        assert rows.difference[key] > 2 * rows["90% half-width"][key]
    assert (len(quick.table("table9_1")), len(quick.table("table9_2"))) == (6, 18)


def test_short_replications_stop_covering_and_one_long_run_does_not(quick):
    coverage = quick.table("collapse").set_index("method")["n = 160"]
    assert coverage["short replications"] == 0
    # Four standard errors below 0.9, with 20 trials.
    assert min(coverage["the same, for d(320)"], coverage["auto"]) > 0.63


def test_every_rule_and_figure_is_there(quick):
    rules = quick.table("rules")
    assert len(rules) == 12
    assert (rules["precision met"][rules.rule != "two-stage"] == 1).all()
    assert all(map(quick.has_figure, ["figure9_1", "figure9_2", "collapse"]))
