"""Grace's .xvg files, as GROMACS writes them: commands that name the columns, then the rows."""

import re

from desim.tables.layout import Layout

_PREAMBLE = re.compile(rb"(?:[#@].*\n|[ \t]*\n)*+")


def layout_of(data: bytes, origin: str) -> Layout | None:
    match = _PREAMBLE.match(data)
    preamble = match[0] if match else b""
    if not re.search(rb"(?m)^@ *(TYPE|title|[xy]axis|s\d+ legend)\b", preamble):
        return None
    if re.search(rb"\n&\s+[^\s&]", data):
        raise ValueError(
            f"{origin} is an .xvg file with several data sets, each ended by '&'. Save the one "
            "that you want in a file of its own."
        )
    labels = dict(re.findall(r'(?m)^@ *(\w+) +(?:label|legend) +"(.*)"', preamble.decode()))
    first = re.compile(rb".*").match(data, len(preamble))
    width = len(first[0].split()) if first else 0
    names = [labels.get("xaxis", ""), *(labels.get(f"s{each}", "") for each in range(width - 1))]
    if re.search(rb"(?m)^@ *TYPE +xyd", preamble):
        # Columns of errors stand between the sets, so only the first legend is sure of its place.
        names[2:] = [""] * (width - 2)
    if width == 2 and not names[1]:
        names[1] = labels.get("yaxis", "")
    return Layout(names, preamble.count(b"\n"), range(width))
