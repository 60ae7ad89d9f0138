import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from desim.tables import limits

TABLE = [["day", "wait"], [1, 0.5], [1, 1.5], [2, 4], [2, 6.25]]
MEAN = 12.25 / 4


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def edited(content, *changes):
    """Change a workbook's XML, to give it what only other programs write."""

    def save(stream):
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
            for name in old.namelist():
                part = old.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
                for change in changes:
                    part = part.replace(*change)
                new.writestr(name, part, zipfile.ZIP_DEFLATED)

    changed = saved(save)
    assert changed != content
    return changed


FORMULAS = workbook(data=[*TABLE[:-1], [2, "=B4+2.25"]])
SAME_SHEET = {
    "plain": lambda: workbook(data=TABLE),
    "title and offset": lambda: workbook(data=[["Clinic"], [], *([None, *row] for row in TABLE)]),
    "numbers as text": lambda: workbook(
        data=[[str(x).replace(".", ",") for x in r] for r in TABLE]
    ),
    "notes first": lambda: workbook(notes=[["Seed", 42]], data=TABLE),
    "hidden copy": lambda: workbook(hidden=[["wait"], [9], [8]], data=TABLE),
    "total formula": lambda: workbook(data=[*TABLE, [], ["Total", "=SUM(B2:B5)"]]),
    "remark beside": lambda: workbook(data=[*TABLE[:-1], [2, 6.25, None, "late"]]),
    "saved formula": lambda: edited(FORMULAS, (b"<v/>", b"<v>6.25</v>")),
    "wrong declared size": lambda: edited(workbook(data=TABLE), (b"A1:B5", b"A1:A2")),
}


@pytest.mark.parametrize("form", SAME_SHEET)
def test_a_sheet_reads_the_same_however_it_is_laid_out(read, form):
    estimate = read(SAME_SHEET[form](), "data.xlsx", column="wait")
    assert (estimate.n, estimate.value) == (4, MEAN)


def test_several_sheets_with_the_column_need_a_choice(read):
    content = workbook(before=TABLE, after=[["wait"], [1], [2]])
    with pytest.raises(ValueError, match=r"'before', 'after'.*--sheet before"):
        read(content, column="wait")
    assert read(content, sheet="After").value == read(content, sheet=2).value == 1.5
    with pytest.raises(ValueError, match="Did you mean 'after'"):
        read(content, sheet="aftr")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: FORMULAS, r"row 5.*'=B4\+2.25' has no saved result"),
        (lambda: edited(FORMULAS, (b"<v/>", b"<v>0</v>")), "no saved result"),
        (lambda: workbook(data=[*TABLE, [3, "#DIV/0!"]]), r"row 6.*#DIV/0!"),
        (lambda: workbook(data=[*TABLE, [3, datetime.datetime(2024, 1, 5)]]), "row 6.*a date"),
        (lambda: workbook(data=[*TABLE, [None, 12.25]]), r"row 6.*sum"),
        (lambda: workbook(data=[]), "empty"),
        (lambda: edited(FORMULAS, (b'r="A5"', b'r="A2000000000"')), "numbered 2,000,000,000"),
        (lambda: edited(FORMULAS, (b'r="A5"', b'r="XFD999999"')), "too large.*column XFD"),
        (lambda: FORMULAS[:-100], "damaged workbook"),
        (lambda: edited(FORMULAS, (b"</sheetData>", b"")), "damaged workbook"),
        (lambda: saved(lambda stream: np.savez(stream, [1.0, 2.0])), "an archive"),
    ],
)
def test_a_workbook_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content(), "data.xlsx", column="wait")


def test_a_formula_that_excel_worked_out_as_zero_is_zero(read):
    content = edited(FORMULAS, (b"<v/>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b""))
    assert read(content, column="wait").value == 1.5


def test_a_workbook_is_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2**20)
    content = edited(workbook(data=TABLE), (b"<sheetData>", b"<sheetData>" + b" " * 2**21))
    assert len(content) < 2**14
    with pytest.raises(ValueError, match="unpacks to 2 MiB"):
        read(content, column="wait")


def test_parquet_with_nulls_categories_and_an_index(read, monkeypatch):
    frame = pd.DataFrame(
        {"day": pd.Categorical(list("aabbb")), "wait": pd.array([1, 2, None, 4, 8], dtype="Int64")},
        index=[5, 3, 9, 1, 2],
    )
    content = frame.to_parquet()
    estimate = read(content, column="wait", by="day")
    assert (estimate.value, estimate.n, estimate.details["missing"]) == (3.75, 2, 1)
    with pytest.raises(ValueError, match="damaged Parquet"):
        read(content[:-20], column="wait")
    monkeypatch.setattr(limits, "MAX_ROWS", 4)
    with pytest.raises(ValueError, match="has 5 rows"):
        read(content, column="wait")


def npy(array):
    return saved(lambda stream: np.save(stream, array))


def test_npy_as_a_series_as_replications_and_as_a_table(read):
    grid = np.array([[1.0, 2, 6], [3, 4, 8]])
    assert read(npy(np.array([1, np.nan, 2]))).details["missing"] == 1
    assert (read(npy(grid)).value, read(npy(grid)).n) == (4, 2)
    assert read(npy(grid), column=3).value == 7
    records = np.array([(1, 0.5), (2, 1.5)], dtype=[("day", int), ("wait", float)])
    assert read(npy(records), column="wait").value == 1


def test_npy_is_never_unpickled(read):
    with pytest.raises(ValueError, match="pickled"):
        read(npy(np.array([1, "2", None], dtype=object)))
    with pytest.raises(ValueError, match="damaged"):
        read(npy(np.arange(10.0))[:-8])


def test_an_opendocument_spreadsheet(read):
    def cell(value):
        if isinstance(value, str):
            opening = '<table:table-cell office:value-type="string">'
            return f"{opening}<text:p>{value}</text:p></table:table-cell>"
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    def save(stream):
        rows = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in TABLE)
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')

    assert read(saved(save), "data.ods", column="wait").value == MEAN
