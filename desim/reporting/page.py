"""A document as HTML: a page that needs nothing else, or a fragment for a notebook."""

import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape
from importlib import resources
from pathlib import Path

from desim import _checks
from desim._version import __version__
from desim.reporting.document import Chart, Document, Table, Timeline
from desim.reporting.text import numeric_columns

_LIBRARIES = ("simpy", "numpy", "scipy")
_OPEN_OUTPUTS = 3
_MOST_OUTPUTS = 12
# A cell longer than this is prose, and may wrap.
_LONGEST_LABEL = 28
_LONGEST_HEADLINE = 140
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def write_page(
    document: Document, path: str | os.PathLike[str], command: str = "", title: str | None = None
) -> Path:
    """Write the report. `command` is the command line that made it, if one did."""
    document = replace(document, title=checked_title(title) or document.title)
    target = checked_path(path)
    target.write_bytes(render_page(document, command).encode(errors="backslashreplace"))
    return target


def checked_title(title: str | None) -> str:
    return _checks.text("title", title, example="Doctors on the night shift")


def checked_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, or that would overwrite a model or data."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The report's path must be a file name such as 'out.html', got {path!r}.")
    return _checks.writable(path, "report", "out.html", ".htm")


def render_page(document: Document, command: str = "") -> str:
    repeat = _code("Command", _unbroken(command)) + _code("Python", escape(document.call, False))
    record = _facts("Settings", document.settings) + _facts("Versions", _versions())
    answer = "answer long" if len(document.answer) > _LONGEST_HEADLINE else "answer"
    plots = _section("Plots", _plots(document.charts))
    # A trace is read from its timelines, and its table is long.
    are_plots_first = any(isinstance(each, Timeline) for each in document.charts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(document.title)}</title>
<style>{_styles("result.css")}{_styles("page.css")}</style>
</head>
<body>
<main class="desim">
<header><h1>{escape(document.title)}</h1><p class="{answer}">{escape(document.answer)}</p></header>
{_warnings(document.warnings)}
{plots if are_plots_first else ""}
{"".join(map(_table, document.tables))}
{_section("What was run", _paragraphs(document.story))}
{"" if are_plots_first else plots}
{_section("Technical details", "".join(map(_table, document.appendix)))}
{_section("To repeat it", f'{repeat}<div class="grid">{record}</div>')}
</main>
</body>
</html>
"""


def render_fragment(document: Document) -> str:
    """The answer and its tables, in the notebook's own colours. The classes keep MathJax off."""
    return (
        f"<style>{_styles('result.css')}</style>"
        '<div class="desim tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(document.title)}</b></p><p>{escape(document.answer)}</p>"
        f"{_warnings(document.warnings)}{''.join(map(_table, document.tables))}"
        f'<div class="story">{_paragraphs(document.story)}</div>'
        f"{''.join(map(_table, document.appendix))}</div>"
    )


def _styles(name: str) -> str:
    return resources.files("desim.reporting").joinpath(name).read_text(encoding="utf-8")


def _section(heading: str, content: str) -> str:
    return content and f"<section><h2>{heading}</h2>\n{content}</section>"


def _paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def _warnings(warnings: Sequence[str]) -> str:
    heading = "<b>Warning</b>" if len(warnings) == 1 else "<b>Warnings</b>"
    return f'<div class="warnings">{heading}{_paragraphs(warnings)}</div>' if warnings else ""


def _table(table: Table) -> str:
    kinds = [
        "figure" if numeric else "prose" if _is_prose(table, index) else "label"
        for index, numeric in enumerate(numeric_columns(table))
    ]

    def row(cells: Sequence[str], tag: str) -> str:
        pairs = zip(kinds, map(escape, cells), strict=True)
        return "".join(f'<{tag} class="{kind}">{cell}</{tag}>' for kind, cell in pairs)

    body = "".join(f"<tr>{row(cells, 'td')}</tr>\n" for cells in table.rows)
    heading = table.title and f"<h3>{escape(table.title)}</h3>"
    return (
        f'{heading}<div class="table" tabindex="0"><table>'
        f"<thead><tr>{row(table.columns, 'th')}</tr></thead>\n<tbody>{body}</tbody></table></div>"
    )


def _is_prose(table: Table, column: int) -> bool:
    return any(len(row[column]) > _LONGEST_LABEL for row in table.rows)


def _plots(charts: Sequence[Chart]) -> str:
    if not charts:
        return ""
    from desim.reporting.plots import by_output

    groups = by_output(charts)
    overall = groups.pop(None, [])
    shown = list(groups.items())[:_MOST_OUTPUTS]
    if len(shown) == 1 or all(len(group) == 1 for _, group in shown):
        parts = [
            _figures([*overall, *(chart for _, group in shown for chart in group)], len(shown) > 1)
        ]
    else:
        parts = [_figures(overall)] + [
            f"<details{' open' if index < _OPEN_OUTPUTS else ''}>"
            f"<summary>{escape(str(name))}</summary>{_figures(group)}</details>"
            for index, (name, group) in enumerate(shown)
        ]
    if len(groups) > len(shown):
        parts.append(
            f'<p class="remark">These are the first {len(shown)} of {len(groups)} outputs. '
            "To see others, name them as the study's outputs.</p>"
        )
    return "\n".join(parts)


def _figures(charts: Sequence[Chart], are_mixed: bool = False) -> str:
    from desim.reporting.plots import KINDS, as_svg, is_wide, title_of

    def title(chart: Chart) -> str:
        """A title such as "Distribution" does not tell one output's plot from another's."""
        output = getattr(chart, "output", "") if are_mixed and KINDS[type(chart)].title else ""
        return ": ".join(filter(None, [title_of(chart), output]))

    figures = "".join(
        f"<figure><figcaption><b>{escape(title(chart))}</b>"
        f"{escape(KINDS[type(chart)].caption)}</figcaption>{as_svg(chart)}</figure>"
        for chart in charts
    )
    layout = "stack" if any(map(is_wide, charts)) else "grid"
    return figures and f'<div class="{layout}">{figures}</div>'


def _code(heading: str, markup: str) -> str:
    return markup and f"<h3>{heading}</h3><pre><code>{markup}</code></pre>"


def _unbroken(command: str) -> str:
    """Keep each option with its value, since a browser would end a line after its hyphens."""
    parts = re.split(" (?=--)", escape(command, quote=False))
    return command and " ".join(f"<span>{part}</span>" for part in parts)


def _facts(heading: str, facts: Mapping[str, str]) -> str:
    rows = "".join(f"<dt>{escape(name)}</dt><dd>{escape(facts[name])}</dd>" for name in facts)
    return rows and f"<div><h3>{heading}</h3><dl>{rows}</dl></div>"


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in _LIBRARIES}
    return {"desim": __version__, "Python": platform.python_version(), **libraries}
