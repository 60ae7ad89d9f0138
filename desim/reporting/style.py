"""The look that all plots share."""

from typing import Any

from matplotlib import font_manager

from desim.reporting.text import printable

INK = "#1f2933"
MUTED = "#616e7c"
RULE = "#cbd2d9"
GRID = "#edf0f3"
BLUE = "#1f66a8"
PALE_BLUE = "#c9ddf0"
ORANGE = "#c4570f"
# After Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
MARKERS = "os^Dv"

FONT = "DejaVu Sans"
SETTINGS: Any = {
    "font.family": [FONT],
    "font.size": 9,
    "text.color": INK,
    # Names come from users, and a $ in one is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "normal",
    "axes.axisbelow": True,
    "axes.grid": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": GRID,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    # In a page the browser sets the text, with whichever font has the characters.
    "svg.fonttype": "none",
    "svg.hashsalt": "desim",
}


def fonts_for(text: str) -> list[str]:
    """Installed fonts that have the characters of `text` which the usual font lacks."""
    lacking = _lacking(set(text), font_manager.findfont(FONT))
    found: list[str] = []
    regular = [
        font
        for font in font_manager.fontManager.ttflist
        if font.weight == 400 and font.style == "normal" and "Last Resort" not in font.name
    ]
    for font in sorted(regular, key=lambda font: ("Sans" not in font.name, font.name)):
        if not lacking:
            break
        still_lacking = _lacking(lacking, font.fname)
        if still_lacking != lacking:
            found.append(font.name)
            lacking = still_lacking
    return found


def _lacking(characters: set[str], file: str) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # Matplotlib's list of fonts may be out of date.
        return characters
    return {each for each in characters if not font.get_char_index(ord(each))}


def shortened(name: str, most: int = 48) -> str:
    """A name that fits a plot. Both ends are kept, since names often differ only at one."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
