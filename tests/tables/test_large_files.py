"""Large files take a quicker path, which must give what the careful one gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim.tables import bulk, delimited, limits

VALUES = np.random.default_rng(4).exponential(3, 600).round(5).tolist()
ROWS = [f"{i % 4},{'nurse' if i % 3 else 'doctor'},{x},Inf" for i, x in enumerate(VALUES)]


def table(rows=ROWS, above="", below=""):
    return above + "day,server,wait,limit\n" + "\n".join(rows) + "\n" + below


def with_row(row):
    return table([*ROWS[:500], row, *ROWS[500:]])


QUICK = {
    "plain": table(),
    "title and totals": table(above="Clinic\nSeed,4\n\n", below="\nTotal,,1800.5,\nMade by hand\n"),
    "blank line": with_row(""),
    "missing": with_row("1,nurse,NA,Inf"),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "tabs and quotes": table().replace(",", "\t").replace("nurse", '"nurse"'),
    "spaces": table().replace(",", " "),
    "a logical column": table().replace("Inf", "TRUE"),
    "long seeds": table([f"1844674407370955161{row}" for row in ROWS]),
    "comments": table([*ROWS[:450], " # tea", "", *ROWS[450:550], "#a,b,c,d", *ROWS[550:]], "#\n"),
    "labels with a number sign": table().replace("doctor", "#doctor"),
    "aligned": "  " + with_row("# lunch").replace(",", " \t  ").replace("\n", "  \n  "),
    "infinite": with_row("1,nurse,Inf,Inf"),
}
CAREFUL = {
    "thousands": with_row('1,nurse,"1,234.5",Inf'),
    "spoilt": with_row("1,nurse,oops,Inf"),
    "ragged": with_row("1,nurse,1,5,Inf"),
    "subtotal": with_row("1,Subtotal,1500.5,Inf"),
    "bare separators": with_row(",,,"),
    "unlabelled total": table(below=",nurse,1800.5,Inf\n"),
    "line break": with_row('1,"on\ncall",2.5,Inf'),
    "open quotation": table([*ROWS[:500], '1,"a,1.5,Inf', '1,b",2.5,Inf', *ROWS[500:]]),
    "late thousands point": table(
        [f"{i % 4},nurse,{i},5" for i in range(600)] + ["1,nurse,1.250,5"]
    ).replace(",", "\t"),
    "other mark": table().replace(",", ";") + "1;nurse;2,5;Inf\n",
}


def outcome(read, content, **options):
    try:
        return read(content, **options).to_dict()
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("form", [*QUICK, *CAREFUL])
def test_both_paths_agree(read, monkeypatch, form):
    content = {**QUICK, **CAREFUL}[form]
    options = {"column": "wait", "by": "day", "where": "server=nurse"}
    careful = outcome(read, content, **options)
    monkeypatch.setattr(delimited, "BULK_FROM_BYTES", 0)
    assert outcome(read, content, **options) == careful


@pytest.mark.parametrize("form", [*QUICK, *CAREFUL])
def test_only_untidy_files_meet_the_limit_on_cells(read, monkeypatch, form):
    monkeypatch.setattr(delimited, "BULK_FROM_BYTES", 0)
    monkeypatch.setattr(limits, "MAX_UNTIDY_CELLS", 2000)
    found = outcome(read, {**QUICK, **CAREFUL}[form], column="wait")
    assert ("too many cells" in found) == (form in CAREFUL)


def test_a_long_lone_column_keeps_every_digit(read):
    values = np.random.default_rng(5).normal(size=40_000)
    content = "wait\n" + "\n".join(map(repr, values.tolist())) + '\n""\n'
    assert len(content) > delimited.BULK_FROM_BYTES
    estimate = read(content)
    assert (estimate.value, estimate.n, estimate.details["missing"]) == (values.mean(), 40_000, 1)


@pytest.mark.parametrize(
    "options",
    [{"column": "x170"}, {"column": 171, "by": "rep"}, {"column": "x90"}, {"by_column": True}],
)
def test_both_paths_agree_on_a_wide_table(read, monkeypatch, options):
    values = np.random.default_rng(6).normal(size=(30, 200)).round(4)
    frame = pd.DataFrame(values).add_prefix("x").assign(x90="a", rep=np.arange(30) // 5)
    content = frame.drop(columns=["x90"] if "by_column" in options else []).to_csv(index=False)
    careful = outcome(read, content, **options)
    monkeypatch.setattr(delimited, "BULK_FROM_BYTES", 0)
    monkeypatch.setattr(limits, "MAX_UNTIDY_CELLS", 2000)
    assert outcome(read, content, **options) == careful
    if options == {"column": "x170"}:
        assert careful["value"] == pytest.approx(values[:, 170].mean())


@settings(derandomize=True, max_examples=100, deadline=None)
@given(text=st.text("1 \t\n", max_size=30), block=st.integers(1, 9))
def test_aligned_columns_keep_their_fields_and_lines(text, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "BLOCK_BYTES", block)
        found = bulk._single_spaced(text.encode()).decode()
    assert found == "\n".join(" ".join(line.split()) for line in text.split("\n"))
