"""`desim fit`."""

from typing import Annotated, Any

import desim
from desim.cli import analyze
from desim.cli import options as opt
from desim.cli.options import Option, switch
from desim.cli.running import run_study

_AS_IN_ANALYZE = (
    *("by_column", "where", "missing", "sheet", "header", "skip_rows", "skip_footer", "separator"),
    *("decimal", "encoding"),
)
_FORMAT_HELP = (
    "For times with two readings: h:m or m:s; with --arrivals also day-first, month-first, "
    "year-first, excel, unix or numbers."
)


def _parse_length(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@opt.with_options(
    "confidence",
    *opt.PRESENTATION,
    column=Option(str, "COLUMN", "A name, or a position from 1."),
    by=Option(str, "COLUMN", "The column that tells separate records apart."),
    counts=switch(
        "Whether whole numbers are counts, or else rounded times.", "--counts/--no-counts"
    ),
    arrivals=switch("Fit rates of arrival to timestamps."),
    every=Option(
        _parse_length,
        "LENGTH",
        "With --arrivals: a time slice, such as 15min or 60. Default: hour.",
    ),
    period=Option(
        _parse_length, "LENGTH", "With --arrivals: the cycle, such as week or 1440. Default: day."
    ),
    unit=Option(str, "UNIT", "The model's unit of time: seconds, minutes, hours or days."),
    timezone=Option(str, "ZONE", "With --arrivals: the place, such as Europe/Berlin."),
    time_format=Option(str, "FORMAT", _FORMAT_HELP),
    **{name: analyze.OPTIONS[name] for name in _AS_IN_ANALYZE},
)
def command(
    file: Annotated[str, opt.argument("FILE", "Any file that `desim analyze` reads.")],
    **options: Any,
) -> None:
    """Fit a model's input to data: a distribution, or rates of arrival.

    The result holds the line to paste into a model. The report adds the plots.

    \b
      desim fit visits.csv --column service --report service.html
      desim fit visits.csv --arrivals --column arrived --every 30min --period week
    """
    run_study(lambda **given: _fit(file, **given), **options)


def _fit(file: str, arrivals: bool = False, **options: Any) -> "desim.Result":
    for name in ("counts", "by_column") if arrivals else ("every", "period", "timezone"):
        if name in options:
            needs = "does not go with" if arrivals else "goes only with"
            raise ValueError(
                f"--{name.replace('_', '-')} {needs} --arrivals, which fits rates to timestamps."
            )
    if arrivals:
        return desim.fit_arrivals(file, **{"every": "hour", "period": "day", **options})
    return desim.fit(file, **options)
