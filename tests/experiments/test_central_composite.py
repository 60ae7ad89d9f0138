import pytest

# From 1,000 runs a point, by a simulation written apart from desim.
COEFFICIENTS = [50.90, 1.64, -1.17, 1.47, -1.26, 1.55, 1.88, -0.45, 1.45, -3.81]


@pytest.fixture(scope="module")
def quick(run_quick):
    return run_quick("central_composite")


def test_the_design_is_the_papers(quick):
    assert set(quick.table("table3")["verdict"]) == {"agrees"}
    assert list(quick.table("table1").query("verdict == 'differs'")["factors"]) == [3, 7]


def test_the_coefficients_are_right_and_two_of_the_papers_differ(quick):
    table = quick.table("table4")
    for _, rows in table.groupby("streams"):
        for truth, row in zip(COEFFICIENTS, rows.itertuples(), strict=True):
            assert row.ours == pytest.approx(truth, abs=4.4 * row.standard_error + 0.005)
        assert {"β2", "β3"} <= set(rows.query("verdict == 'differs'")["coefficient"])


def test_common_streams_raise_the_intercepts_variance_by_equation_18(quick):
    rise = quick.table("equation18").iloc[0]
    assert rise["ours"] > 4 * rise["standard_error"]
    assert rise["ours"] == pytest.approx(rise["published"], abs=rise["standard_error"])


def test_the_figures_are_drawn(quick):
    assert quick.has_figure("variances")
    assert quick.has_figure("surface")
