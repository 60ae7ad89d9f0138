"""`desim.analyze`: an interval from data that already exist."""

import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from desim import _checks
from desim._estimate import Estimate
from desim._notices import Text
from desim._outputs import Output, parse_output
from desim._precision import Limit, Precision
from desim.estimators.assessment import round_count
from desim.estimators.methods import method_named
from desim.reporting.numbers import number, relative_precision
from desim.studies.analyze.estimate import Answer, Question, answer
from desim.studies.core.wording.result import notices_on, raise_warnings
from desim.tables.loading import open_data, sample_of
from desim.tables.selection import Request, Run, Sample, checked_column, is_named
from desim.tables.table import Notes, Reading, Table

_MSER_NAMES = ("auto", "mser", "mser5", "mser-5")


def analyze(
    data: ArrayLike | Iterable[Any] | str | os.PathLike[str] | IO[Any],
    *,
    method: str = "auto",
    confidence: float = 0.95,
    relative: Limit = None,
    absolute: Limit = None,
    warmup: float | str | None = None,
    period: float | None = None,
    column: str | int | Sequence[str | int] | None = None,
    by: str | int | None = None,
    by_column: bool = False,
    time: str | int | None = None,
    until: float | None = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Estimate:
    """Put a confidence interval on data that you already have. Nothing is run.

    The options from `missing` to `encoding` are needed only where a file is ambiguous, and the
    error then names the one to give.

    Parameters
    ----------
    data : array_like, DataFrame, mapping, path or file
        A list or 1-D array is one run, in order, in which NaN is an error. A 2-D array, or a list
        of series of any lengths, has a replication in each row, or is a table if `column` is
        given. A 3-D array is replications × observations × outputs, for ``"procrustes"``. A
        Series, DataFrame or mapping of columns is a table, whose named index levels count as
        columns. A path, an open file or ``"-"`` for standard input may hold text, a workbook,
        Parquet, .npy or a simulator's own format, such as OMNeT++'s, NetLogo's or JaamSim's. They
        are told by their content, and may be packed with gzip, bzip2 or xz.
    method : str, default "auto"
        ``"auto"`` finds the warm-up and allows for correlation. The textbook methods are
        ``"iid"``, ``"batch-means"``, ``"overlapping-batch-means"``, ``"standardized-time-series"``,
        ``"spectral"``, ``"regenerative"``, ``"arma"``, ``"bss"``, ``"replication-deletion"`` and
        ``"procrustes"``.
    confidence : float, default 0.95
        The confidence level of the interval.
    relative : float, optional
        A precision to check, as a share of the estimate. ``details["needed"]`` is then about the
        `n` that it takes, or None if that cannot be told.
    absolute : float, optional
        The same in the data's units. With `relative` as well, either is enough.
    warmup : float or "mser", optional
        The values to cut from each run, or with `time` the time before which all is cut.
        ``"mser"`` lets MSER-5 choose. In one long run, ``"auto"`` cuts more where the rest has not
        settled, unless this is 0, which cuts nothing.
    period : float, optional
        The length of a cycle in the data: a number of values, or with `time` a time. Each run is
        then batched and cut by whole periods, and a last period that is not whole is left out.
    column : str, int or list, optional
        The column of values: a name, or a position counted from 1. In a simulator's report, it is
        a statistic's name. It may be left out if one column holds numbers, apart from row numbers.
        ``"wait:std"`` and ``"wait:p95"`` ask ``"auto"`` for a standard deviation or a percentile,
        and ``"wait:pooled"`` for the mean over all replications' values together. An unnamed lone
        column is ``"value"``. Only ``"procrustes"`` takes a list.
    by : str or int, optional
        The column that tells replications apart. Their rows may interleave. A simulator's own
        format needs none.
    by_column : bool, default False
        Whether each column holds one replication. If columns are numbered, as ``wait 1`` and
        ``wait 2`` are, only they are taken, and ``column="wait"`` chooses among such sets.
    time : str or int, optional
        The column of times. Each value is then a level, which holds until the next row of its
        replication. Times are numbers, or ``08:30:00`` or ISO dates, which count in seconds from
        the earliest.
    until : float, optional
        The time at which a level's record ends. By default it is the last row's, whose value then
        has no weight.
    where : mapping, str or list of str, optional
        The rows to keep, as ``{"server": "nurse"}`` or ``"server=nurse"``. Several values for one
        column are alternatives, and several columns must all match.
    missing : str, float or iterable of them, optional
        Further ways in which a missing cell is written, such as -999.
    sheet : str or int, optional
        A workbook's sheet, by name or position.
    header : bool, optional
        Whether the first row names the columns.
    skip_rows : int, optional
        The lines to leave out at the top.
    skip_footer : int, optional
        The rows to leave out at the end.
    separator : str, optional
        The character between fields, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as ``"cp949"``.
    **options
        The method's own options, such as ``batches=20``. ``cycle_starts`` may also name a column
        that is not 0 where a cycle begins.

    Returns
    -------
    Estimate
        Its `n` counts replications, or the values of one run. `notes` holds every warning, and
        remarks on how the file was read. ``details["missing"]`` counts the missing cells, and for
        one level ``details["warmup_time"]`` is where the warm-up ends.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, the data do not suit the method, or a file is ambiguous or damaged.
    OSError
        If the file cannot be opened.

    Warns
    -----
    ConvergenceWarning
        If a precision is missed or cannot be trusted yet, or the interval is infinite.
    StatisticalWarning
        If the interval may not hold, as when replications begin with a warm-up that is not cut,
        if missing cells were left out, or if runs with different settings were read together.

    Examples
    --------
    >>> import desim
    >>> print(desim.analyze([9.8, 10.4, 10.1, 9.5, 10.2], method="iid"))
    10.00 (95% interval 9.56 to 10.44)
    """
    if isinstance(column, list | tuple) and method_named(method).name != "procrustes":
        raise TypeError(
            f"column must be one column, got {column!r:.80}. Call analyze for each; only method "
            "'procrustes' takes several."
        )
    findings = examine(
        data,
        method=method,
        confidence=confidence,
        relative=relative,
        absolute=absolute,
        warmup=warmup,
        period=period,
        columns=column if isinstance(column, list | tuple) else [column],
        by=by,
        by_column=by_column,
        time=time,
        until=until,
        where=where,
        missing=missing,
        sheet=sheet,
        header=header,
        skip_rows=skip_rows,
        skip_footer=skip_footer,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        **options,
    )
    raise_warnings(findings[0].lack, findings[0].warnings)
    return findings[0].answer.estimate


@dataclass(frozen=True)
class Finding:
    """One column's answer. `lack` says why it falls short of what was asked, if it does."""

    output: Output
    sample: Sample
    answer: Answer
    precision: Precision | None
    warnings: Sequence[Text]
    remarks: Sequence[str]
    lack: str


def examine(
    data: Any,
    *,
    columns: Sequence[Any] = (None,),
    method: str = "auto",
    confidence: float = 0.95,
    relative: Limit = None,
    absolute: Limit = None,
    warmup: float | str | None = None,
    period: float | None = None,
    by: Any = None,
    by_column: bool = False,
    time: Any = None,
    until: float | None = None,
    where: Any = None,
    **options: Any,
) -> list[Finding]:
    """Analyze each of `columns`, reading the data once. The options are `analyze`'s."""
    file_options = {name: options.pop(name, None) for name in Reading.__dataclass_fields__}
    reading = Reading.checked(**file_options)
    question = _checked_question(method, confidence, relative, absolute, warmup, options)
    if period is not None:
        question = replace(question, period=_checks.number("period", period, above=0))
    if not columns:
        raise ValueError("column is empty. Name at least one column.")
    columns = [checked_column("column", each) for each in columns]
    request = Request.checked(_split_statistic(columns[0])[0], by, time, until, where, by_column)
    file_notes = Notes()
    opened = open_data(data, request, reading, file_notes)
    asked = [
        (each, "")
        if isinstance(opened, Table) and is_named(opened, each)
        else _split_statistic(each)
        for each in columns
    ]
    requests = [replace(request, column=column) for column, _ in asked]
    notes = [Notes(list(file_notes.remarks), list(file_notes.warnings)) for _ in asked]
    samples = [
        sample_of(opened, each, reading, note) for each, note in zip(requests, notes, strict=True)
    ]
    question = _with_cycles(question, opened, requests[0], reading, samples[0])

    findings = []
    for index, (sample, (_, suffix), note) in enumerate(zip(samples, asked, notes, strict=True)):
        label = sample.name + suffix
        output = replace(parse_output("x" + suffix), label=label, name=sample.name)
        own = replace(question, precision=question.precision and question.precision.of(label))
        if question.method.name == "procrustes" and len(samples) > 1:
            joint = replace(own, options={"output": index, **question.options})
            found = answer(_side_by_side(samples), output, joint)
        else:
            found = answer(sample, output, own)
        findings.append(_concluded(output, sample, found, note, own.precision))
    if question.precision is not None:
        question.precision.check_names([each.output.label for each in findings])
    return findings


def _checked_question(
    method: Any, confidence: Any, relative: Any, absolute: Any, warmup: Any, options: dict[str, Any]
) -> Question:
    chosen = method_named(method)
    given = chosen.checked(options, general=[*inspect.signature(analyze).parameters][1:-1])
    if isinstance(warmup, str):
        if warmup.lower() not in _MSER_NAMES:
            raise ValueError(f"warmup must be a number or 'mser', got {warmup!r}.")
        warmup = "mser"
    elif warmup is not None:
        _checks.number("warmup", warmup, at_least=0)
    wanted = relative is not None or absolute is not None
    precision = Precision.checked(relative, absolute) if wanted else None
    return Question(chosen, _checks.confidence(confidence), precision, warmup, given)


def _split_statistic(column: str | int | None) -> tuple[str | int | None, str]:
    """Split "wait:p95" into its column and ":p95"."""
    if not isinstance(column, str):
        return column, ""
    name = parse_output(column).name
    return name, column.removeprefix(name)


def _with_cycles(
    question: Question, opened: Any, request: Request, reading: Reading, sample: Sample
) -> Question:
    """Let `cycle_starts` name a column that is not 0 where a cycle begins."""
    starts = question.options.get("cycle_starts")
    if starts is not None and sample.missing:
        raise ValueError(
            f"cycle_starts cannot be matched with values of which {sample.missing:,} are missing. "
            "Remove those rows first."
        )
    if not isinstance(starts, str):
        return question
    marks = sample_of(opened, replace(request, column=starts), reading, Notes())
    return replace(
        question, options={**question.options, "cycle_starts": marks.runs[0].values != 0}
    )


def _side_by_side(samples: Sequence[Sample]) -> Sample:
    if any(each.missing or each.runs[0].times is not None for each in samples):
        raise ValueError(
            "Method 'procrustes' takes several columns only as observations with no missing cell."
        )
    together = zip(*(each.runs for each in samples), strict=True)
    runs = [Run(np.column_stack([run.values for run in each])) for each in together]
    return replace(samples[0], runs=runs)


def _concluded(
    output: Output, sample: Sample, found: Answer, notes: Notes, precision: Precision | None
) -> Finding:
    estimate = found.estimate
    unit = "observations" if found.means is None else "replications"
    lack = _lack(output.label, estimate, precision, unit)
    warnings, remarks = (*notes.warnings, *notices_on(estimate)), list(dict.fromkeys(notes.remarks))
    said = (*map(str, warnings), *filter(None, [lack]), *remarks)
    estimate = replace(
        estimate, notes=said, _notices=(), details={**estimate.details, "missing": sample.missing}
    )
    found = replace(found, estimate=estimate)
    return Finding(output, sample, found, precision, warnings, remarks, lack)


def _lack(label: str, estimate: Estimate, precision: Precision | None, unit: str) -> str:
    if not np.isfinite(estimate.half_width):
        return f"The data do not bound {label!r}: its interval is infinite."
    if precision is None:
        return ""
    if precision.shortfall(estimate) <= 1:
        if estimate.details.get("reliable", True):
            return ""
        return f"The interval for {label!r} is within {precision}, but cannot be trusted yet."
    reached = relative_precision(estimate) if precision.relative else ""
    lack = (
        f"{label!r} is known to {reached or '±' + number(estimate.half_width, 2)}, not {precision}."
    )
    if needed := estimate.details.get("needed"):
        shown = needed if needed < 1000 else round_count(needed)
        lack += f" That takes about {shown:,} {unit} in all."
    return lack
