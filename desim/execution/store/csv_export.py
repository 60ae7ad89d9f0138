"""CSV in which users' text stays text when a spreadsheet opens it."""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

# A spreadsheet also starts a cell after a semicolon or tab, where that is its separator, and
# then takes a line break inside our quotes for the end of a row.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def csv_text(frame: "pandas.DataFrame") -> str:
    """Write `frame` with every digit kept. Its index is written only if it has a name.

    Text that could start a formula gets an apostrophe in front. Numbers are left alone.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    safe.columns = [_as_text(str(name)) for name in frame.columns]
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    if cell is None or isinstance(cell, int | float):
        return cell
    return _FORMULA_START.sub(r"\1'", str(cell))
