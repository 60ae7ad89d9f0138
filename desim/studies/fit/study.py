"""`desim.fit`: a distribution for measured times or counts."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from desim import _checks
from desim._estimate import Floats
from desim.estimators.fitting.measured import Measured
from desim.reporting.numbers import number
from desim.studies.fit import checks, inputs
from desim.studies.fit.choice import choose
from desim.studies.fit.result import FitResult
from desim.tables.table import Notes, option
from desim.tables.times import CLOCK_FORMATS, read_durations


def fit(
    data: ArrayLike | Iterable[Any] | str | os.PathLike[str] | IO[Any],
    *,
    counts: bool | None = None,
    unit: str | None = None,
    confidence: float = 0.95,
    column: str | int | None = None,
    by: str | int | None = None,
    by_column: bool = False,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    time_format: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FitResult:
    """Find the distribution to use in a model, from measured times or counts.

    Each family of `desim.distributions` that can give the data is fitted by maximum likelihood,
    with an allowance for rounding. The families are ranked by BIC, which prefers the simpler of
    two equal fits, and tested. If none fits, the result offers the data's own distribution.

    Parameters
    ----------
    data : array_like, DataFrame, mapping, path or file
        What `analyze` takes, in the order in which it was measured. Values may also be durations,
        such as ``0:12:30`` or a ``timedelta``. Several replications are pooled.
    counts : bool, optional
        Whether whole numbers are counts, or else times that were rounded. By default both kinds
        of family compete, and the result says which kind it took.
    unit : {"seconds", "minutes", "hours", "days"}, optional
        The model's unit of time, to which durations are converted. The default is minutes. Plain
        numbers are never converted.
    confidence : float, default 0.95
        The confidence level of the interval for the mean.
    column, by, by_column, where
        Which values to use, as in `analyze`.
    time_format : {"h:m", "m:s"}, optional
        What a duration such as ``12:30`` means. An error asks for it where it is needed.
    missing, sheet, header, skip_rows, skip_footer, separator, decimal, encoding
        How to read a file, as in `analyze`.

    Returns
    -------
    FitResult
        Its `best` is the distribution to use. It prints the ranking and the line to paste.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, there is only one value, or a file is ambiguous or damaged.
    OSError
        If the file cannot be opened.

    Warns
    -----
    StatisticalWarning
        If no family fits, or the values are few, correlated, drifting, heavily rounded or all the
        same, or hold outliers, stray zeros or negative values.

    Examples
    --------
    >>> import numpy as np
    >>> import desim
    >>> times = np.random.default_rng(1).gamma(2.5, 2.0, size=1000)
    >>> result = desim.fit(times)
    >>> result.best.kind, round(result.best.mean)
    ('gamma', 5)
    >>> desk = desim.Station(result.best)
    """
    call = inputs.quoted(fit, locals())
    counts = None if counts is None else _checks.flag("counts", counts)
    unit, confidence = inputs.checked_unit(unit), _checks.confidence(confidence)
    source = inputs.checked_source(
        data,
        CLOCK_FORMATS,
        column=column,
        by=by,
        by_column=by_column,
        where=where,
        time_format=time_format,
        missing=missing,
        sheet=sheet,
        header=header,
        skip_rows=skip_rows,
        skip_footer=skip_footer,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    notes = Notes()
    sample, kind = read_durations(source, notes)
    values = np.concatenate(inputs.runs_of(sample))
    if kind == "clock":
        unit, counts = unit or inputs.DEFAULT_UNIT, bool(counts)
        values = values / inputs.UNITS[unit]
        notes.remarks.append(
            f"The durations were converted to {unit}, so the first is {number(values[0])}. If "
            "your model has another unit of time, give unit (--unit)."
        )
    elif unit or time_format:
        raise ValueError(
            f"{'unit' if unit else 'time_format'} is for durations such as 0:12:30, but the data "
            "are plain numbers, which are never converted. Leave it out."
        )
    _check_values(values, counts)
    measured = Measured.of(values)
    choice = choose(measured, counts)
    notes.warnings += checks.warnings_on(values, measured, choice)
    title = f"Distribution of {sample.name}{inputs.title_of(data)}"
    return FitResult(title, sample.name, unit, measured, choice, confidence, notes, call)


def _check_values(values: Floats, counts: bool | None) -> None:
    if len(values) < 2:
        raise ValueError(
            f"data has only one value, {values[0]:g}. Give at least two, and better 100 or more."
        )
    if not 1e-100 < (largest := np.abs(values).max() or 1) < 1e100:
        raise ValueError(f"data has values as extreme as {largest:g}. Give them in another unit.")
    if counts and (odd := (values < 0) | (values % 1 != 0)).any():
        raise ValueError(
            f"Counts must be whole and not negative, but data has {values[odd][0]:g}. For times, "
            f"give {option('counts', False)}."
        )
