"""A document as plain text."""

import re
import shutil
import sys
import textwrap
import unicodedata

from desim._checks import CONTROL
from desim.reporting.document import Document, Table

_WIDEST_PROSE = 100
_FIGURE = re.compile(
    r"[±+\-−<>\[( ]*(\d|\.\d|inf\b)[^A-Za-z]*((e|to|inf|points)[^A-Za-z]*)*|n/a|-?"
)


def render_text(document: Document) -> str:
    """The answer first, then the tables, what was run, any warnings, and the appendix."""
    warnings = "\n".join(paragraph(each, "Warning: ") for each in document.warnings)
    blocks = [printable(document.title), paragraph(document.answer)]
    blocks.append(warnings * document.warns_first)
    blocks += [render_table(table) for table in document.tables]
    blocks.append("\n".join(paragraph(line) for line in document.story))
    blocks.append(warnings * (not document.warns_first))
    blocks += [render_table(table) for table in document.appendix]
    # desim's own characters are in Windows' usual code pages, but a user's names need not be.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = "\n\n".join(block for block in blocks if block)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def render_table(table: Table) -> str:
    """Align the columns: figures to the right and words to the left."""
    rows = [[printable(cell) for cell in row] for row in (table.columns, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    numeric = numeric_columns(table)
    lines = ["  ".join(map(_padded, row, widths, numeric)).rstrip() for row in rows]
    return "\n".join([printable(table.title), *lines] if table.title else lines)


def numeric_columns(table: Table) -> list[bool]:
    """For each column, whether it holds only figures. The first names the row."""
    return [
        index > 0 and all(_FIGURE.fullmatch(row[index]) for row in table.rows)
        for index in range(len(table.columns))
    ]


def printable(text: str) -> str:
    """Spell out control characters, with which a name from a file could drive the terminal."""
    return CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def paragraph(text: str, lead: str = "") -> str:
    """Wrap text to the terminal, after `lead` and indented by as much."""
    wrapper = textwrap.TextWrapper(
        min(max(shutil.get_terminal_size((_WIDEST_PROSE, 0)).columns, 40), _WIDEST_PROSE),
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(wrapper.fill(printable(line)) for line in text.split("\n"))


def _padded(cell: str, width: int, to_the_right: bool) -> str:
    gap = " " * (width - _width(cell))
    return gap + cell if to_the_right else cell + gap


def _width(text: str) -> int:
    """Terminal cells: Korean and Chinese characters take two, and combining accents none."""
    return sum(
        2 if unicodedata.east_asian_width(each) in "WF" else 1
        for each in text
        if not unicodedata.combining(each)
    )
