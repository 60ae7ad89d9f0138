import gzip
import io
import statistics

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.tables import delimited, files, limits

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")

WAITS = [0.5, 1234.5, 2.25, -0.75, 12.125, 3.0]
MEAN = statistics.mean(WAITS)
ROWS = "1,nurse,0.5\n1,doctor,1234.5\n1,nurse,2.25\n2,nurse,-0.75\n2,nurse,12.125\n2,doctor,3\n"
CLEAN = "day,server,wait\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = "".join(f"{each}\n" for each in WAITS)

SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.replace("doctor", "médecin").encode("cp1252"),
    "cp949": CLEAN.replace("doctor", "의사").encode("cp949"),
    "cp1251": CLEAN.replace("doctor", "дежурный врач").encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n") + ",,\n,,\n",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "space after commas": CLEAN.replace(",", ", "),
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "separator after data only": "day,server,wait\n" + ROWS.replace("\n", ",\n"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "line break in a cell": CLEAN.replace("doctor", '"on\ncall, late"'),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.split()
    ),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands no-break spaces": EUROPEAN.replace("1234", "1\xa0234").encode("cp1252"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03").replace("2.25", "0.225D1"),
    "typographic": CLEAN.replace("-", "−").replace("2.25", "２．２５"),
    "excel's sep line": "sep=;\n" + EUROPEAN,
    "title": "Clinic, second floor\n\n" + CLEAN,
    "metadata": "Model,clinic\nSeed,42\nOutput,wait\nLength,480.5\n\n" + CLEAN,
    "netlogo's metadata": '"Results"\n"min-x","max-x","min-y"\n"-16","16","-16"\n' + CLEAN,
    "names in single quotes": "'day','server','wait'\n" + ROWS,
    "statistics below": CLEAN + "Mean,,208.6\nStd. Error,,205\n95% CI,,527\n",
    "padded metadata": "Model,clinic,\nSeed,42,\n,,\n" + CLEAN,
    "comments": "# seed 42\n" + CLEAN.replace("\n2,nurse,-", "\n# day 2\n2,nurse,-"),
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "units row": "day,server,wait\n,,(min)\n" + ROWS,
    "group names above": "Where,,Times\n" + CLEAN,
    "other case": "DAY , Server , Wait \n" + ROWS,
    "unit in the name": "day,server,Wait (min)\n" + ROWS,
    "total row": CLEAN + "Total,,1251.625\n",
    "summary rows": CLEAN + "\n,Average,208.6\n,Max,1234.5\n",
    "subtotals": CLEAN.replace("\n2,nurse,-", "\nSubtotal,,1237.25\n2,nurse,-"),
    "closing note": CLEAN + "Exported on 2024-01-31\n",
    "joined files": CLEAN.replace("\n2,nurse,-", "\nday,server,wait\n2,nurse,-"),
    "markdown": "```\n|day|server|wait|\n|---|---|---|\n"
    + "".join(f"|{line.replace(',', '|')}|\n" for line in ROWS.split())
    + "```\n",
    "r's row names": '"day" "server" "wait"\n'
    + "".join(f'"{i}" {line.replace(",", " ")}\n' for i, line in enumerate(ROWS.split(), 1)),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    estimate = read(SAME_TABLE[form], column="wait")
    assert (estimate.n, estimate.value) == (6, pytest.approx(MEAN, rel=1e-14))


@pytest.mark.parametrize(
    "form", ["title", "metadata", "padded metadata", "units row", "group names above", "total row"]
)
def test_the_header_is_found_without_a_name_to_go_by(read, form):
    assert read(SAME_TABLE[form], column=3).value == pytest.approx(MEAN)


SAME_COLUMN = {
    "bare": LINES,
    "named": "wait\n" + LINES,
    "a name of two words": "mean wait, minutes\n" + LINES,
    "title and name": "Results\n\nwait\n" + LINES,
    "metadata and name": "model,mm1\nseed,42\nwait\n" + LINES,
    "numpy's header": "# wait\n" + LINES,
    "decimal commas under a name": "wait\n" + LINES.replace(".", ","),
    "decimal commas and a whole number": LINES.replace("3.0", "3").replace(".", ","),
    "thousands commas": "wait\n" + LINES.replace("1234", "1,234"),
    "a comma after each": LINES.replace("3.0", "3").replace("\n", ",\n"),
    "one line": " ".join(map(str, WAITS)),
    "one line with commas": ", ".join(map(str, WAITS)),
    "a series with its index": pd.Series(WAITS).to_csv(),
    "a series without it": pd.Series(WAITS).to_csv(index=False),
    "a named series": pd.Series(WAITS, name="wait").to_csv(),
    "beside labels": "name,wait\n" + "".join(f"p{i},{x}\n" for i, x in enumerate(WAITS)),
}


@pytest.mark.parametrize("form", SAME_COLUMN)
def test_a_lone_column_needs_no_name(read, form):
    estimate = read(SAME_COLUMN[form])
    assert (estimate.n, estimate.value) == (6, pytest.approx(MEAN, rel=1e-14))


@pytest.mark.parametrize(
    ("content", "options", "mean"),
    [
        (ROWS, {"column": 3}, MEAN),
        ("day  mean wait  cost\n1    2.5  7\n2    1.5  9\n", {"column": "mean wait"}, 2),
        ("# seed 4, day 1\n1,2.5,7\n2,1.5,9\n", {"column": 2}, 2),
        ("0\n0\n1.5\n0\n2.5\n", {}, 0.8),
        ("1.051\n6.438\n2.646\n", {}, 10.135 / 3),
        ("a;b\n1;1,051\n2;6,438\n", {"column": "b"}, 3.7445),
        ("a;b\n0,5;1.234\n1,5;2.346\n", {"column": "b"}, 1790),
        ('a,b\n0.5,"1,234"\n1.5,"2,346"\n', {"column": "b"}, 1790),
        ("x\n1,234\n2,346\n", {"decimal": "."}, 1790),
        ("x\n1,234\n2,346\n", {"decimal": ","}, 1.79),
        ("1,5\n2,25\n", {"decimal": ","}, 1.875),
        ("1,5\n2,05\n", {}, 1.775),
        ("1,5\n2,25\n", {"column": 2}, 15),
        ("1,5\n2,25\n", {"column": 1, "separator": ","}, 1.5),
        ("x\n50%\n12.5%\n0\n", {}, 0.625 / 3),
        ('x\n"$1,200.50"\n$3.50\n', {}, 602),
        ("late\nTRUE\nFALSE\nfalse\nTrue\n", {}, 0.5),
        ("x\n1\n-999\n3\n-\n", {"missing": [-999, "-"]}, 2),
        ("x\n1\nInf\n3\n", {"missing": "inf"}, 2),
        ("rep,1,2\n1,0.5,1.5\n2,2.5,3.5\n", {"column": "1"}, 1.5),
        ("2023,2024\n0.5,1.5\n2.5,3.5\n", {"column": "2024", "header": True}, 2.5),
        ("x,x\n1,5\n2,7\n", {"column": 2}, 6),
        ("x,x:std\n1,5\n2,7\n", {"column": "x:std"}, 6),
        ("x,X\n1,5\n2,7\n", {"column": "X"}, 6),
        ("k,x\nAnn,1\nBo,3\nMax,5\n", {}, 3),
        ("x\n1\n2\n4\n5\n12\n", {"skip_footer": 1}, 3),
        ("x\n1\n2\n4\n5\n12\n", {"skip_footer": 0}, 4.8),
        ("7\n8\nx\n1\n2\n", {"skip_rows": 2}, 1.5),
        ("kind,x\nsum,1\npart,2\nsum,3\n", {"column": "x", "where": "kind=sum"}, 2),
        ("k,x,note\n1,1,late\n2,3\n3,5\n", {"column": "x"}, 3),
        ("Queue[1],Queue[2]\n1,5\n2,7\n", {"column": "queue [2]"}, 6),
        ("Wait (min),Wait (h)\n60,1\n120,2\n", {"column": "wait_h"}, 1.5),
        ("[a],[b]\n1,5\n2,7\n", {"column": "b"}, 6),
        ("x\n1.5[min]\n2.5 [min]\n", {}, 2),
        ("seed,42\nname,x\na,1\nb,3\nc,5\n", {"column": "x"}, 3),
    ],
)
def test_what_the_file_or_an_option_settles(read, content, options, mean):
    assert read(content, **options).value == pytest.approx(mean)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x\n1,234\n2,346\n", {}, r"line 2.*'1,234'.*--decimal ,"),
        ('a,x\n1,"1,234"\n2,"2,346"\n', {"column": "x"}, r"line 2.*--decimal"),
        ("x\n987\n1.234\n12.500\n", {}, r"line 3.*'1.234'.*--decimal"),
        ("a;x\n1;987\n2;1,234\n", {"column": "x"}, r"line 3.*--decimal"),
        ("1,5\n2,25\n", {}, r"line 1.*one number or two columns.*--decimal ,"),
        ("1,5\n2,25\n", {"column": 1}, "one number or two columns"),
        ("a;x\n1;1.5\n2;2,5\n", {"column": "x"}, r"line 3.*decimal mark.*line 2"),
        ("a,x\n1,1,5\n2,2,5\n", {"column": "x"}, r"line 2.*3 fields.*decimal"),
        ("a,x,y\n1,2,3\n4,5\n6,7,8\n", {"column": "x"}, r"line 3.*2 fields"),
        ("a mean wait x\n1 2.5 3.5\n2 1.5 4\n", {"column": "wait"}, "line 2.*name in the header"),
        ("t (a, b),x,y\n1,2,3\n4,5,6\n", {"column": "x"}, "line 2.*name in the header"),
        ("x\n1\n2\noops\n4\n", {}, r"line 4.*'oops' is not a number.*--missing oops"),
        ("1\n2\noops\n4\n5\n6\n", {}, r"line 3.*'oops'"),
        ("x\nabout 1.5\n2\n3\n", {}, r"line 2.*'about 1.5'"),
        ("x\noops\n2\n3\n", {"column": "x"}, r"line 2.*'oops'"),
        ("1.5x\n2\n3\n", {}, r"line 1.*'1.5x'"),
        ("1\n2\n3\nx\n4\n5\n", {"column": "x"}, "No header"),
        ("x\n1\n2\noops\n", {}, r"line 4.*--skip-footer"),
        ("x\n1\n2\nTotal\n3\n", {}, r"line 4.*'Total'"),
        ("x\n1\n1_000\n", {}, "not a number"),
        ("x\n1\n10²\n", {}, "not a number"),
        ("x\n1\n#DIV/0!\n2\n", {}, r"line 3.*#DIV/0!"),
        ("x\n1\n(2.5)\n", {}, "minus sign"),
        ("x\n1\n-\n3\n", {}, "--missing"),
        ("x\n1\nInf\n", {}, r"line 3.*infinite"),
        ("x\n1\n1e999\n", {}, "infinite"),
        ("x\n0.5\n50%\n", {}, "same unit"),
        ("x\n1.5[min]\n2.5[h]\n", {}, "same unit"),
        ("x\n1\n2.5 min\n3\n4\n", {}, "Write the number alone"),
        ("a,x\n1,2\n3,4\nb,y\n5,6\n7,8\n", {"column": "x"}, "line 4.*another table"),
        ("k,Queue[1]\n1,5\n2,7\n", {"column": "Queue[2]"}, "Unknown column"),
        ("k,Queue[1]\n1,5\n2,7\n", {"column": "Queue"}, "Unknown column"),
        ("k,Wait (max)\n1,5\n2,7\n", {"column": "Wait"}, "Unknown column"),
        ("a x\n1 2\n2 3\n\nb y z\n1 2 3\n", {"column": "x"}, "line 5.*text among the rows"),
        ("k,Queue\n1,5\n2,7\n", {"column": "Queue[2]"}, "Unknown column"),
        ("k,Wait (min)\n1,5\n2,7\n", {"column": "Wait (h)"}, "Unknown column"),
        ("k,[step]\n1,5\n2,7\n", {"column": "[run number]"}, "Unknown column"),
        ("k,load 1.5\n1,5\n2,7\n", {"column": "load 15"}, "Unknown column"),
        ("k,shift -1\n1,5\n2,7\n", {"column": "shift 1"}, "Unknown column"),
        ("a,x\n1,00:01:30\n2,00:02:00\n", {"column": "x"}, "a date or a time"),
        ("x\n1\n2\n4\n5\n12\n", {}, r"line 6.*sum.*--skip-footer 1"),
        ("2023,2024\n0.5,1.5\n2.5,3.5\n4.5,1.5\n", {"column": 1}, r"line 1.*--no-header"),
        ("rep,0.5,0.8\n1,2.5,3.5\n2,1.5,2.5\n", {"column": 2}, r"line 1.*--header"),
        ("x,x\n1,5\n2,7\n", {"column": "x"}, "positions 1 and 2"),
        ('x,n\n1,"a\n2,b\n3,c\n', {"column": "x"}, r"line 2.*quotation mark"),
        (CLEAN, {}, r"several columns.*--column wait"),
        (CLEAN, {"column": "wiat"}, "Did you mean 'wait'"),
        (CLEAN, {"column": 0}, "count from 1"),
        (CLEAN, {"column": "server"}, r"line 2.*'nurse' is not a number"),
        (CLEAN, {"column": "wait", "sheet": 1}, "not a workbook"),
        (ROWS, {"column": "wait"}, "No header"),
        ("a,x\n1,NA\n2,\n", {"column": "x"}, "has no numbers"),
        ("x\n1.5\n", {}, "at least 2"),
        ("", {}, "empty"),
        ("day,wait\n", {}, "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x01", {}, "not a kind of file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "damaged workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged gzip"),
        ("x\n1\né\n".encode("cp1252"), {"encoding": "utf-8"}, "line 3.*not valid utf-8"),
        (CLEAN, {"encoding": "base64"}, "Unknown encoding"),
        (CLEAN, {"separator": ";;"}, "one character"),
    ],
)
def test_what_cannot_be_settled_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('x\n1\nNA\nn/a\n#N/A\nnan\nNULL\n""\n3\n', {}, "6 missing cells of 8.*line 3"),
        ("a;x\n1;1.234\n2;2.345\n", {"column": "x"}, "read as a decimal mark.*--decimal ,"),
        ("k,x\na,oops\nb,1\nc,2\n", {}, "took 'a oops' for the header"),
        ("Results\nx\n1\n2\n", {}, "took 'x' for the header"),
        ("k,x\na,1\nTotal,1\nb,3\nc,9\n", {"column": "x"}, "line 3.*counted as data"),
        ("k,x\n1,1\n2,3\n,4\n", {"column": "x"}, "line 4.*counted as data"),
        ("k,x\n1,1\n2,3\nToplam,5\n", {"column": "x"}, "line 4.*counted as data"),
        ("x\n1\n2\n4\n4\n5\n5\n9\n4.285714285714286\n", {}, "mean of the values above"),
    ],
)
def test_doubts_are_warnings(content, options, message):
    with pytest.warns(desim.StatisticalWarning, match=message) as caught:
        estimate = desim.analyze(io.StringIO(content), method="iid", **options)
    assert str(caught[0].message) in estimate.notes


@pytest.mark.parametrize(
    ("encoding", "name", "label"),
    [
        ("cp949", "대기시간", "간호사"),
        ("cp1252", "Durée", "médecin"),
        ("cp1250", "čekání", "lékař"),
        ("cp1251", "ожидание", "врач"),
        ("cp932", "待ち時間", "看護師"),
        ("gbk", "等待时间", "护士"),
        ("mac_roman", "Durée", "médecin"),
    ],
)
def test_the_names_asked_for_settle_the_code_page(read, encoding, name, label):
    content = f"who,{name}\n{label},1\nother,9\n{label},2\n".encode(encoding)
    assert read(content, column=name, where={"who": label}).value == 1.5


def test_a_missing_file_names_its_nearest_neighbour(tmp_path):
    (tmp_path / "waits.csv").write_text(LINES)
    with pytest.raises(ValueError, match=r"Did you mean .*waits\.csv") as caught:
        desim.analyze(tmp_path / "wait.csv")
    assert isinstance(caught.value, FileNotFoundError)
    with pytest.raises(ValueError, match="Cannot read"):
        desim.analyze(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="too large"):
        read(pack(b"1.5\n" * 251))


def test_a_line_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FIELDS", 20)
    with pytest.raises(ValueError, match="a line of 30 fields"):
        read("1.5," * 30)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=12),
    dialect=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp949"]),
    title=st.sampled_from(["", "결과\n", "Seed: 4\n\n"]),
)
def test_whatever_pandas_writes_is_read_or_refused_but_never_misread(
    values, dialect, encoding, title
):
    frame = pd.DataFrame({"이름": "가, 나", "wait": values})
    text = title + frame.to_csv(sep=dialect[0], decimal=dialect[1])
    try:
        found = desim.analyze(io.BytesIO(text.encode(encoding)), column="wait", method="iid")
    except ValueError as error:
        assert "--decimal" in str(error) or "--skip-footer" in str(error)  # noqa: PT017
    else:
        assert found.n == len(values)
        assert found.value == pytest.approx(np.mean(values), abs=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "name,x\n" + "ann,\n" * 500 + "bo,1\ncy,5\n",
        "name;x\n" + "ann;NA\n" * 90 + "bo;1\ncy;5\n",
        "x\n" + "NA\n" * 500 + "1\n5\n",
        "name,a,b,c,x\np,1,,,\nq,,2,,\nr,,,,1\ns,,,3,\nt,,,,5\n",
        'x,log\n1,"' + "a, 3 " * 50_000 + '"\n5,b\n',
        'x,log\n1,"{\n ""a"": [1,\n 2, 3],\n ""b"": 1\n}"\n5,b\n',
    ],
    ids=["blank", "missing", "lone", "scattered", "long field", "JSON in a cell"],
)
def test_a_sparse_column_or_a_long_field_is_no_reason_to_refuse(read, content):
    estimate = read(content, column="x")
    assert (estimate.n, estimate.value) == (2, 3)


def test_a_file_that_will_not_fit_in_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr(delimited, "SURE_TO_FIT_BYTES", 0)
    monkeypatch.setattr(limits, "_memory", lambda: 2**20)
    with pytest.raises(ValueError, match="too large: it takes about 4 MiB of memory"):
        read("1.5\n" * 100_000)
    monkeypatch.setattr(files, "_within_limit", lambda *_: bytearray(2**62))
    with pytest.raises(ValueError, match="too large for the memory"):
        read(gzip.compress(b"1.5\n"))
