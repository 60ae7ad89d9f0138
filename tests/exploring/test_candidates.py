import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import desim
from desim.studies.core.candidates import Candidates, as_written


class Shift(NamedTuple):
    staff: int = 1


@dataclasses.dataclass(frozen=True)
class Ward:
    low: int = 1
    high: int = 2
    day: Shift = dataclasses.field(default_factory=Shift)
    night: Shift = dataclasses.field(default_factory=Shift)

    def __post_init__(self):
        if self.low > self.high:
            raise ValueError("low is above high.")


WARD = Ward()


def clinic(seed, beds: int = 2, arrival_rate: float = 1.0, code: str = "a", ward=WARD):
    raise AssertionError("Nothing is run.")


PLANS = {"Today": {"beds": 3, "code": "007"}, "Café": {"arrival_rate": 1.125, "code": "b"}}
ROWS = [{"name": name, **values} for name, values in PLANS.items()]


def assert_is_the_plans(given):
    found = Candidates.checked(clinic, given)
    assert (found.names, found.points) == (list(PLANS), list(PLANS.values()))
    assert type(found.source(0).parameters["beds"]) is int
    assert found.values(1) == {"beds": 2, "arrival_rate": 1.125, "code": "b"}


@pytest.mark.parametrize(
    "given",
    [
        PLANS,
        iter(ROWS),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS).to_dict("records"),
        pd.DataFrame(ROWS).convert_dtypes().rename(columns={"name": "Scenario"}),
        pd.DataFrame(PLANS.values(), index=list(PLANS)),
    ],
)
def test_each_form_gives_the_same_scenarios(given):
    assert_is_the_plans(given)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,beds,arrival_rate,code\nToday,3.0,,007\nCafé,NA,1.125,b\n", "utf-8-sig"),
        (",beds,arrival_rate,code\nToday,3,,007\n\n,,,\nCafé,,112.5%,b", "utf-16"),
        (
            "Plans\r\n\r\nName;Beds;Arrival rate;Code;Notes\r\nToday;3;;007;a, b\r\nCafé;;1,125;b",
            "cp1252",
        ),
    ],
)
def test_a_file_is_read_as_people_save_it(tmp_path, text, encoding):
    (file := tmp_path / "plans.csv").write_bytes(text.encode(encoding))
    assert_is_the_plans(file)


def test_a_workbook_is_read_from_the_sheet_that_names_the_parameters(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "plans.xlsx") as book:
        pd.DataFrame({"name": ["x"], "price": [1]}).to_excel(book, sheet_name="Prices")
        pd.DataFrame(ROWS).to_excel(book, sheet_name="Plans", startrow=2, startcol=1, index=False)
    assert_is_the_plans(file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no scenarios"),
        ("bed,code\n1,a", "Did you mean 'beds'"),
        ("beds,Beds\n1,2", "two columns for 'beds'"),
        ("beds\n1\n2.5", "line 3: beds must be a whole number"),
        ("beds,arrival_rate\n1,2,5", "line 2: '5' is under no name"),
        ('beds,arrival_rate\n1,"2,500"', "may be 2500 or 2.5"),
        ("name,beds\nA,1\nA,2", "'A' twice: at .*line 2 and at .*line 3"),
        ("name,beds\nA,1\nB,2\nTotal,3", "line 4 looks like a row of totals"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    (file := tmp_path / "plans.csv").write_text(text)
    with pytest.raises((ValueError, TypeError), match=message):
        Candidates.checked(clinic, file)


def test_a_parameter_called_name_is_no_label():
    found = Candidates.checked(lambda seed, name="a": 0, [{"name": "b"}, {}])
    assert (found.names, found.text(0), found.text(1)) == (None, "name=b", "the defaults")


def test_fields_are_changed_together_in_a_copy():
    found = Candidates.checked(
        clinic, {"low": [np.int64(5), 7], "ward.high": [6], "day.staff": [3]}
    )
    assert found.source(0).parameters["ward"] == Ward(5, 6, day=Shift(3))
    assert found.evaluate(lambda staff, ward, beds: (staff, ward.high, beds), 0, "f") == (3, 6, 2)
    assert found.evaluate(lambda **values: values, 1, "f") == {"low": 7, "high": 6, "staff": 3}
    with pytest.raises(ValueError, match=r"^low is above high"):
        found.source(1)
    assert Ward() == WARD


def test_where_filters_a_grid_that_is_too_large_and_builds_no_model():
    def build(a=0, b=0):
        raise AssertionError

    found = Candidates.checked(build, {"a": range(400), "b": range(300)}, lambda a, b: a == 2 * b)
    assert (len(found), found.points[1]) == (200, {"a": 2, "b": 1})
    assert repr(found.written) == "{'a': range(0, 400), 'b': range(0, 300)}"


def test_a_lambda_is_quoted_as_written():
    pair = (lambda a: a > 1 and a < 3, lambda a: 2 * a)
    assert [repr(as_written(x)) for x in pair] == ["lambda a: a > 1 and a < 3", "lambda a: 2 * a"]


@pytest.mark.parametrize(
    ("given", "where", "message"),
    [
        ([], None, "plans has no scenarios"),
        (3, None, "plans must map"),
        ([{"beds": 1}, {"beds": 1.0}], None, r"same scenario twice.*plans\[0\] and at plans\[1\]"),
        ([{"beds": 1}, {"bed": 1}], None, "Did you mean 'beds'"),
        ({"staff": [1]}, None, "'ward.day.staff' or 'ward.night.staff'"),
        ({"low": [1], "ward.low": [2]}, None, "the same field"),
        ({"beds": itertools.count()}, None, "more than 100,000"),
        ({"beds": [1]}, "beds > 1", "where must be a function"),
        ({"beds": [1]}, lambda bed: True, "'bed' in where. Did you mean 'beds'"),
        ({"beds": [1]}, lambda beds: beds > 1, "beds > 1 allows none of the 1 points in plans"),
        ({"beds": [1, 0]}, lambda beds: 1 / beds, "where failed at beds=0: ZeroDivisionError"),
    ],
)
def test_bad_input_is_refused_by_name(given, where, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Candidates.checked(clinic, given, where, argument="plans")


def test_a_finished_network_has_no_parameters():
    with pytest.raises(TypeError, match="Unknown parameter 'servers'"):
        Candidates.checked(desim.models.mmc().built, {"servers": [1]})
