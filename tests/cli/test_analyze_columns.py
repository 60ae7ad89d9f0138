"""`desim analyze` on several columns says once what holds for each of them."""

from pathlib import Path


def warnings_on(shell, rows):
    Path("runs.csv").write_text("\n".join(["desk 1,desk 2", *rows]))
    return shell("analyze runs.csv --column 1 --column 2 --method iid --json").json["warnings"]


def test_missing_cells_in_several_columns_give_one_warning(shell):
    [warning] = warnings_on(shell, ["3,8", ",2", "1,7", "4,", "2,9"])
    assert "1 missing cell of 5 in column 'desk 1', the first on line 3" in warning
    assert warning.endswith("The same holds for 'desk 2', with other figures.")


def test_a_last_row_of_means_gives_one_warning(shell):
    [warning] = warnings_on(shell, ["1,3", "2,1", "7,4", "3,9", "1,2", "5,1", f"{19 / 6},{20 / 6}"])
    assert "line 8, column 'desk 1': 3.16667 is the mean of the values above it" in warning
    assert warning.endswith("The same holds for 'desk 2', with other figures.")


def test_braces_in_a_name_stay_as_they_are(shell):
    Path("{}.csv").write_text("wait {}\n1\n2\n7\n3\n13\n")
    assert "{}.csv, line 6, column 'wait {}': 13 is the sum of" in shell("analyze {}.csv").err
