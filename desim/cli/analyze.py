"""`desim analyze`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from desim.cli import options as opt
from desim.cli.running import run_study

if TYPE_CHECKING:
    from desim.studies.core.wording.result import Result

_FILE_HELP = (
    "CSV, TSV, one number a line, a workbook, Parquet, .npy, or the output of OMNeT++, NetLogo, "
    "JaamSim or Arena. Use - for standard input."
)
_METHOD_HELP = (
    "auto (the default), iid, batch-means, overlapping-batch-means, standardized-time-series, "
    "spectral, regenerative, arma, bss, replication-deletion or procrustes."
)
_COLUMN_HELP = (
    "A column's or statistic's name, or a position from 1; also wait:std or wait:p95. Repeatable."
)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


def _parse_warmup(text: str) -> float | str:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _parse_counts(text: str) -> list[int]:
    return [opt.parse_count(each) for each in text.split(",")]


def _parse_cycle_starts(text: str) -> list[int] | str:
    return _parse_counts(text) if text.replace(",", "").isdecimal() and "," in text else text


@opt.with_options("period", *opt.PRECISION, *opt.PRESENTATION)
def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help=_FILE_HELP, show_default=False)],
    column: Annotated[list[str] | None, opt.option("--column", "COLUMN", _COLUMN_HELP)] = None,
    by: Annotated[
        str | None, opt.option("--by", "COLUMN", "The column that tells replications apart.")
    ] = None,
    by_column: Annotated[
        bool | None, _switch("--by-column", "Each column holds one replication.")
    ] = None,
    time: Annotated[
        str | None,
        opt.option("--time", "COLUMN", "Weight each value by the time until the next row."),
    ] = None,
    until: Annotated[
        float | None, opt.option("--until", "TIME", "With --time: the end. Default: the last row.")
    ] = None,
    where: Annotated[
        list[str] | None, opt.option("--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
    ] = None,
    method: Annotated[str | None, opt.option("--method", "METHOD", _METHOD_HELP)] = None,
    warmup: Annotated[
        Any,
        opt.option(
            "--warmup",
            "N|mser",
            "Values to cut from each run; with --time, a time.",
            parser=_parse_warmup,
        ),
    ] = None,
    missing: Annotated[
        list[str] | None,
        opt.option("--missing", "TEXT", "One more way to write a missing cell. Repeatable."),
    ] = None,
    sheet: Annotated[
        str | None, opt.option("--sheet", "SHEET", "A workbook's sheet, by name or position.")
    ] = None,
    header: Annotated[
        bool | None, _switch("--header/--no-header", "Whether the first row names the columns.")
    ] = None,
    skip_rows: Annotated[
        int | None, opt.count("--skip-rows", "Lines to leave out at the top.")
    ] = None,
    skip_footer: Annotated[
        int | None, opt.count("--skip-footer", "Rows to leave out at the end.")
    ] = None,
    separator: Annotated[
        str | None, opt.option("--separator", "CHARACTER", "Between fields; also tab or space.")
    ] = None,
    decimal: Annotated[str | None, opt.option("--decimal", ".|,", "The decimal mark.")] = None,
    encoding: Annotated[
        str | None, opt.option("--encoding", "NAME", "Such as cp949 or cp1252.")
    ] = None,
    batches: Annotated[
        int | None, opt.count("--batches", "Batch methods and procrustes: how many batches.")
    ] = None,
    batch_size: Annotated[
        int | None, opt.count("--batch-size", "Batch methods: the values in a batch.")
    ] = None,
    order: Annotated[
        str | None, opt.option("--order", "MODEL", "arma and bss: such as ar1, ar2 or arma11.")
    ] = None,
    level: Annotated[
        float | None, opt.share("--level", "arma and bss: the level of the test of fit.")
    ] = None,
    selection: Annotated[
        str | None, opt.option("--selection", "RULE", "bss: first, min or last.")
    ] = None,
    batch_sizes: Annotated[
        Any, opt.option("--batch-sizes", "N,N,...", "bss: the sizes to try.", parser=_parse_counts)
    ] = None,
    points: Annotated[
        int | None, opt.count("--points", "spectral: the frequencies to fit.")
    ] = None,
    degree: Annotated[
        int | None, opt.count("--degree", "spectral: the polynomial's degree.")
    ] = None,
    cycle_starts: Annotated[
        Any,
        opt.option(
            "--cycle-starts",
            "COLUMN|N,N,...",
            "regenerative: a column of marks, or positions from 0.",
            parser=_parse_cycle_starts,
        ),
    ] = None,
    jackknife: Annotated[
        bool | None, _switch("--jackknife", "regenerative: use the jackknife.")
    ] = None,
    as_printed: Annotated[
        bool | None, _switch("--as-printed", "procrustes: the paper's faulty form.")
    ] = None,
    **options: Any,
) -> None:
    """Put an interval on data in a file. Nothing is run.

    The file's encoding, separator, decimal mark and header are found by themselves. Where they
    cannot be, the message names the option to give. With --relative or --absolute, the result
    says about how much data that precision takes.

    \b
      desim analyze waits.txt
      desim analyze runs.csv --column wait --by replication --method iid --json
      desim analyze levels.csv --column queue --time time --report queue.html
    """
    own = {name: each for name, each in locals().items() if name not in ("file", "options")}
    run_study(lambda **given: _analyze(file, given), **own, **options)


def _analyze(file: str, options: dict[str, Any]) -> "Result":
    from desim.studies.analyze.result import as_result
    from desim.studies.analyze.study import examine

    rest = {name: value for name, value in options.items() if name != "column"}
    return as_result(examine(file, columns=options.get("column") or [None], **rest), file, options)
