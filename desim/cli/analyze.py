"""`desim analyze`."""

from typing import Annotated, Any

import desim
from desim.cli import options as opt
from desim.cli.options import Option, parse_count, parse_share, switch
from desim.cli.running import run_study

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


def _parse_warmup(text: str) -> float | str:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _parse_counts(text: str) -> list[int]:
    return [parse_count(each) for each in text.split(",")]


def _parse_cycle_starts(text: str) -> list[int] | str:
    return _parse_counts(text) if text.replace(",", "").isdecimal() and "," in text else text


OPTIONS = {
    "column": Option(list[str], "COLUMN", _COLUMN_HELP),
    "by": Option(str, "COLUMN", "The column that tells replications apart."),
    "by_column": switch("Each column holds one replication."),
    "time": Option(str, "COLUMN", "Weight each value by the time until the next row."),
    "until": Option(float, "TIME", "With --time: the end. Default: the last row."),
    "where": Option(list[str], "COLUMN=VALUE", "Keep only these rows. Repeatable."),
    "method": Option(str, "METHOD", _METHOD_HELP),
    "warmup": Option(_parse_warmup, "N|mser", "Values to cut from each run; with --time, a time."),
    "missing": Option(list[str], "TEXT", "One more way to write a missing cell. Repeatable."),
    "sheet": Option(str, "SHEET", "A workbook's sheet, by name or position."),
    "header": switch("Whether the first row names the columns.", "--header/--no-header"),
    "skip_rows": Option(parse_count, "N", "Lines to leave out at the top."),
    "skip_footer": Option(parse_count, "N", "Rows to leave out at the end."),
    "separator": Option(str, "CHARACTER", "Between fields; also tab or space."),
    "decimal": Option(str, ".|,", "The decimal mark."),
    "encoding": Option(str, "NAME", "Such as cp949 or cp1252."),
    "batches": Option(parse_count, "N", "Batch methods and procrustes: how many batches."),
    "batch_size": Option(parse_count, "N", "Batch methods: the values in a batch."),
    "order": Option(str, "MODEL", "arma and bss: such as ar1, ar2 or arma11."),
    "level": Option(parse_share, "SHARE", "arma and bss: the level of the test of fit."),
    "selection": Option(str, "RULE", "bss: first, min or last."),
    "batch_sizes": Option(_parse_counts, "N,N,...", "bss: the sizes to try."),
    "points": Option(parse_count, "N", "spectral: the frequencies to fit."),
    "degree": Option(parse_count, "N", "spectral: the polynomial's degree."),
    "cycle_starts": Option(
        _parse_cycle_starts,
        "COLUMN|N,N,...",
        "regenerative: a column of marks, or positions from 0.",
    ),
    "jackknife": switch("regenerative: use the jackknife."),
    "as_printed": switch("procrustes: the paper's faulty form."),
}


@opt.with_options("period", *opt.PRECISION, *opt.PRESENTATION, **OPTIONS)
def command(file: Annotated[str, opt.argument("FILE", _FILE_HELP)], **options: Any) -> None:
    """Put an interval on data in a file. Nothing is run.

    The file's encoding, separator, decimal mark and header are found by themselves. Where they
    cannot be, the message names the option to give. With --relative or --absolute, the result
    says about how much data that precision takes.

    \b
      desim analyze waits.txt
      desim analyze runs.csv --column wait --by replication --method iid --json
      desim analyze levels.csv --column queue --time time --report queue.html
    """
    run_study(lambda **given: _analyze(file, given), **options)


def _analyze(file: str, options: dict[str, Any]) -> "desim.Result":
    from desim.studies.analyze.result import as_result
    from desim.studies.analyze.study import examine

    rest = {name: value for name, value in options.items() if name != "column"}
    return as_result(examine(file, columns=options.get("column") or [None], **rest), file, options)
