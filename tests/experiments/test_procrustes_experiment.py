import pytest


@pytest.fixture(scope="module")
def quick(run_quick):
    return run_quick("procrustes")


def test_the_worked_intervals_for_the_wait_reproduce(quick):
    rows = quick.table("table4_6").query("output == 'wait' and figure != 'variance'")
    assert list(rows["verdict"]) == ["agrees"] * 6


def test_the_printed_runs_are_not_batch_means(quick):
    rows = quick.table("tables4_2_to_4_4")
    assert list(rows[rows["reading"].str.startswith("batch")]["verdict"]) == ["differs"] * 3


def test_every_load_is_compared(quick):
    for number in (7, 8, 9, 10):
        assert quick.table(f"table4_{number}")["load"].nunique() == 7
    assert quick.has_figure("figures4_1_to_4_4")
    assert quick.has_figure("coverage")


def test_the_printed_width_is_flat_and_only_the_restored_one_covers(quick):
    widths = quick.table("table4_9").query("by == 'Procrustes'")["ours"]
    assert widths.max() < 1.2 * widths.min()
    coverage = quick.table("coverage").query("load >= 0.67").groupby(["output", "method"])
    for output in ("wait", "queue"):
        found = coverage["coverage"].mean()[output]
        # Thirty trials each: three standard errors below 90% is 74%.
        assert found["Procrustes, scale restored"] > 0.74
        assert found["Procrustes as printed"] < 0.3
