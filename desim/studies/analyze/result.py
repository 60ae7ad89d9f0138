"""What `desim analyze` prints and reports."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from desim._estimate import Floats
from desim._notices import Text
from desim.estimators.methods import METHODS
from desim.estimators.textbook_parts import means_of_batches
from desim.reporting import numbers
from desim.reporting.document import Autocorrelation, Chart, Document, Table, Trace
from desim.studies.analyze.runs import level_averages
from desim.studies.analyze.study import Finding
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.core.wording.summary import estimates_table, histogram
from desim.tables.selection import Run
from desim.tables.table import counted

TRACE_POINTS = 400


class Analysis(Result):
    """An estimate's notes also hold remarks, so the findings say which of them are warnings."""

    def _shortfall(self) -> str:
        return self.reason

    def _on_estimates(self, outcome: Outcome) -> list[Text]:
        return []


def as_result(findings: Sequence[Finding], file: str, options: Mapping[str, Any]) -> Result:
    """`options` are those that were given to `analyze`."""
    estimates = {each.output.label: each.answer.estimate for each in findings}
    lacks = [each.lack for each in findings if each.lack]
    precision = findings[0].precision
    done = f"The data give {precision}." if precision else "All the data were analyzed."
    reason = " ".join(lacks) or done
    story = [line for each in findings for line in _story(each)]
    answer = " ".join(map(_sentence, findings))
    document = Document(
        title=f"Analysis of {'standard input' if file == '-' else file}",
        answer=f"Not enough data. {answer}" if lacks else answer,
        tables=[estimates_table(estimates)],
        appendix=list(_tried_sizes(findings)),
        story=list(dict.fromkeys([*story, *([done] if precision and not lacks else [])])),
        charts=[chart for each in findings for chart in _charts(each)],
    )
    settings = {"data": file, **{name: str(value) for name, value in options.items()}}
    call = Call(None, settings, _call(file, options))
    warnings = [warning for each in findings for warning in each.warnings]
    return Analysis(Outcome(estimates, not lacks, reason, warnings=warnings), document, call)


def _sentence(finding: Finding) -> str:
    output, estimate = finding.output, finding.answer.estimate
    timed = finding.sample.runs[0].times is not None
    subject = f"{'time average' if timed else 'mean'} of {output.name}"
    subject = f"pooled {subject}" if output.pooled else subject
    if output.statistic != "mean":
        percentile = f"{output.probability * 100:g}% point"
        statistic = "standard deviation" if output.statistic == "std" else percentile
        across = f"a replication's {subject}" if finding.sample.replicated else output.name
        subject = f"{statistic} of {across}"
    return f"The {subject} is {numbers.describe(estimate)}."


def _tried_sizes(findings: Sequence[Finding]) -> Iterator[Table]:
    for finding in findings:
        estimate = finding.answer.estimate
        if estimate.method == "bss" and (tried := estimate.details.get("tried")):
            rows = [
                [f"{each['batch_size']:,}", f"{each['batches']:,}", each["failure"] or "fits"]
                for each in tried
            ]
            title = f"What was tried for {finding.output.label}"
            yield Table(["batch size", "batches", "outcome"], rows, title)


def _story(finding: Finding) -> Iterator[str]:
    sample, estimate = finding.sample, finding.answer.estimate
    timed = sample.runs[0].times is not None
    rows = sum(len(run.values) for run in sample.runs)
    read = f"Read {counted(rows, 'step' if timed else 'value')} of {sample.name}"
    if sample.replicated:
        yield f"{read} in {len(sample.runs):,} replications, which count equally."
    elif finding.answer.means is not None or sample.summarized:
        yield f"{read}, one for each replication."
    else:
        yield f"{read}, in order."
    if timed:
        yield "Each value holds from its row's time until the next row's."
    yield from finding.remarks
    each = " of each replication" if sample.replicated else ""
    if not _cut(finding):
        yield "Nothing was cut as warm-up."
    elif timed:
        yield f"Cut all before time {numbers.number(_cut(finding))}{each} as warm-up."
    else:
        yield f"Cut the first {counted(int(estimate.warmup), 'value')}{each} as warm-up."
    if period := estimate.details.get("period"):
        yield f"The values were batched by whole periods of {period:g}."
    if slices := estimate.details.get("slices"):
        yield f"The level was averaged over {slices:,} equal intervals of time."
    if estimate.method in METHODS and (estimate.method != "auto" or finding.answer.means is None):
        yield f"Method {estimate.method}: {METHODS[estimate.method].summary}."
    elif finding.answer.means is not None:
        yield "The interval allows for skewed replications; method iid gives the plain t interval."


def _cut(finding: Finding) -> float:
    """Where the warm-up ends: a time for a level, and otherwise a count."""
    estimate = finding.answer.estimate
    return estimate.details.get("warmup_time", estimate.warmup)


def _charts(finding: Finding) -> Iterator[Chart]:
    label, runs, estimate = finding.output.label, finding.sample.runs, finding.answer.estimate
    if finding.answer.means is not None:
        yield from histogram(label, finding.answer.means, estimate, "replications")
    elif not finding.sample.replicated:
        values, times = runs[0].values, runs[0].times
        if times is None:
            yield from histogram(label, values[int(estimate.warmup) :], estimate, "observations")
        else:
            moments = np.linspace(_cut(finding) or times[0], times[-1], 2**16, endpoint=False)
            held = values[np.searchsorted(times[1:-1], moments, side="right")]
            yield from histogram(label, held, estimate, "time")
    if finding.output.statistic != "mean" or min(len(run.values) for run in runs) < 8:
        return
    if finding.answer.means is not None and not finding.sample.replicated:
        return
    positions, means = _trace(runs)
    unit = "observations" if runs[0].times is None else "time"
    yield Trace(label, positions, means, _cut(finding), estimate, unit)
    if not finding.sample.replicated:
        yield Autocorrelation(label, means[positions > _cut(finding)])


def _trace(runs: Sequence[Run]) -> tuple[Floats, Floats]:
    """Batch means along the run, or their average over the replications, as Welch plots it."""
    length = min(len(run.values) for run in runs)
    clocks = [run.times for run in runs if run.times is not None]
    if clocks:
        count = min(length, TRACE_POINTS)
        means = np.mean([level_averages(run, count) for run in runs], axis=0)
        start, end = np.mean([(each[0], each[-1]) for each in clocks], axis=0)
        return np.linspace(start, end, count + 1)[1:], means
    size = -(-length // TRACE_POINTS)
    means = np.mean([means_of_batches(run.values[:length], size) for run in runs], axis=0)
    return size * np.arange(1.0, len(means) + 1), means


def _call(file: str, options: Mapping[str, Any]) -> str:
    rest = [f"{name}={value!r}" for name, value in options.items() if name != "column"]
    columns = options.get("column", [])
    groups = [columns] if options.get("method") == "procrustes" and len(columns) > 1 else columns
    firsts = [[f"column={each!r}"] for each in groups] or [[]]
    return "\n".join(f"desim.analyze({', '.join([repr(file), *each, *rest])})" for each in firsts)
