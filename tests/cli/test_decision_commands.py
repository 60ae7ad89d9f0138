import pytest

import desim
from desim.models import inventory

YEAR = "inventory --set months=12 --output total --seed 1"


def test_compare_gives_the_librarys_answer(shell):
    ended = shell(
        f"compare {YEAR} --reference reorder_point=25 --alternative order_up_to=40 "
        "--measure relative --absolute 2% --json"
    )
    expected = desim.compare(
        inventory(months=12, reorder_point=25), inventory(months=12, order_up_to=40),
        outputs="total", measure="relative", absolute=0.02, seed=1,
    )  # fmt: skip
    assert (ended.status, ended.json) == (0, expected.to_dict())


@pytest.mark.parametrize("known", ["50", "total=50,holding=20"])
def test_compare_takes_a_known_value(shell, known):
    ended = shell(f"compare {YEAR} {known} --replications 10 --json")
    assert ended.json["alternative"]["total"]["value"] == 50
    assert ended.json["larger"] == {"total": "reference"}


def test_compare_stops_short_with_status_3(shell):
    ended = shell(f"compare {YEAR} inventory --streams independent --max-replications 70")
    assert ended.status == 3
    assert "Not converged" in ended.out


def test_select_best_crosses_alternatives_with_varied_values(shell):
    ended = shell(
        f"select-best {YEAR} --alternative 'setup_cost=500,lead_time=(0.5, 1)' --alternative "
        "setup_cost=0 --vary holding_cost=1,9 --goal min --indifference 5 --json"
    )
    assert (ended.status, ended.json["best"]) == (0, "setup_cost=0, holding_cost=1")
    assert len(ended.json["dropped"]) == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare inventory", "Say what to compare"),
        ("compare inventory --alternative order_upto=40", "Did you mean 'order_up_to'"),
        ("compare inventory 9 --alternative months=3", "known value"),
        ("compare inventory inventory --absolute 5%", "--measure relative"),
        ("compare inventory inventory --absolute much", "must be a number"),
        ("compare inventory reliability", "different outputs"),
        ("select-best inventory --goal min --indifference 1", "at least two"),
        ("select-best inventory inventory --goal min --indifference 1", "given twice"),
        ("select-best inventory --vary months=9:3 --goal min --indifference 1", "is empty"),
        ("select-best inventory --vary month=1,2 --goal min --indifference 1", "'months'"),
        ("select-best inventory --vary months=1,2 --goal min --indifference 1", "--output"),
    ],
)
def test_bad_input(shell, line, message):
    ended = shell(line)
    assert ended.status == 2
    assert message in " ".join(ended.err.split())
