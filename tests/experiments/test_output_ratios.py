import pytest


@pytest.fixture(scope="module")
def quick(run_quick):
    return run_quick("output_ratios")


def test_the_printed_inputs_give_the_printed_rows(quick):
    table = quick.table("printed_inputs")
    is_count = table["figure"] == "required"
    gaps = (table["ours"] - table["published"]).abs()
    assert len(table) == 30
    assert gaps[~is_count].max() < 0.02
    assert list(table["ours"][is_count]) == [3022, 3334, 6, 35, 8, 2849]


@pytest.mark.parametrize("name", ["table_a2", "table_b2"])
def test_the_models_match_the_papers(quick, name):
    table = quick.table(name)
    estimates = table[table["figure"] != "half_width"]
    assert len(estimates) == 18
    assert estimates["p_value"].min() > 0.001 / 18


def test_the_misprinted_midpoint_differs(quick):
    table = quick.table("table_b1").set_index(["output", "figure"])
    assert table.loc[("holding:std", "midpoint"), "verdict"] == "differs"


def test_the_repeats_and_the_default_rule_are_reported(quick):
    assert [len(quick.table(f"table_{letter}_repeats")) for letter in "cd"] == [3, 3]
    assert quick.has_figure("repeats")
    default = quick.table("default_rule")
    assert (default["largest half-width, %"] <= default["asked, %"]).all()
