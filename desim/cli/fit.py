"""`desim fit`."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

import desim
from desim.cli import analyze
from desim.cli import options as opt
from desim.cli.running import run_study

if TYPE_CHECKING:
    from desim.studies.core.wording.result import Result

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


def _length(name: str, text: str) -> Any:
    return opt.option(name, "LENGTH", f"With --arrivals: {text}", parser=_parse_length)


def _with_file_options(command: opt.Command) -> opt.Command:
    """Take the options for reading a file from `desim analyze`, so that the two stay alike."""
    *own, rest = inspect.signature(command).parameters.values()
    theirs = inspect.signature(analyze.command).parameters
    added = [theirs[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in _AS_IN_ANALYZE]
    command.__signature__ = inspect.Signature([*own, *added, rest])  # type: ignore[attr-defined]
    return command


@opt.with_options("confidence", *opt.PRESENTATION)
@_with_file_options
def command(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Any file that `desim analyze` reads.", show_default=False
        ),
    ],
    column: Annotated[
        str | None, opt.option("--column", "COLUMN", "A name, or a position from 1.")
    ] = None,
    by: Annotated[
        str | None, opt.option("--by", "COLUMN", "The column that tells separate records apart.")
    ] = None,
    counts: Annotated[
        bool | None,
        typer.Option(
            "--counts/--no-counts",
            help="Whether whole numbers are counts, or else rounded times.",
            show_default=False,
        ),
    ] = None,
    arrivals: Annotated[
        bool, typer.Option("--arrivals", help="Fit rates of arrival to timestamps.")
    ] = False,
    every: Annotated[
        Any, _length("--every", "a time slice, such as 15min or 60. Default: hour.")
    ] = None,
    period: Annotated[
        Any, _length("--period", "the cycle, such as week or 1440. Default: day.")
    ] = None,
    unit: Annotated[
        str | None,
        opt.option("--unit", "UNIT", "The model's unit of time: seconds, minutes, hours or days."),
    ] = None,
    timezone: Annotated[
        str | None,
        opt.option("--timezone", "ZONE", "With --arrivals: the place, such as Europe/Berlin."),
    ] = None,
    time_format: Annotated[str | None, opt.option("--time-format", "FORMAT", _FORMAT_HELP)] = None,
    **options: Any,
) -> None:
    """Fit a model's input to data: a distribution, or rates of arrival.

    The result holds the line to paste into a model. The report adds the plots.

    \b
      desim fit visits.csv --column service --report service.html
      desim fit visits.csv --arrivals --column arrived --every 30min --period week
    """
    own = {
        name: each for name, each in locals().items() if name not in ("file", "arrivals", "options")
    }
    run_study(lambda **given: _fit(file, arrivals, given), **own, **options)


def _fit(file: str, arrivals: bool, options: dict[str, Any]) -> "Result":
    for name in ("counts", "by_column") if arrivals else ("every", "period", "timezone"):
        if name in options:
            needs = "does not go with" if arrivals else "goes only with"
            raise ValueError(
                f"--{name.replace('_', '-')} {needs} --arrivals, which fits rates to timestamps."
            )
    if arrivals:
        every, period = options.pop("every", "hour"), options.pop("period", "day")
        return desim.fit_arrivals(file, every=every, period=period, **options)
    return desim.fit(file, **options)
