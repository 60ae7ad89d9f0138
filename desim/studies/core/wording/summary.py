"""The parts of a Document that every study words in the same way."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from desim._constraints import Constraint
from desim._estimate import Estimate, Floats
from desim._notices import Notice, notice
from desim._outputs import Output, parts_named
from desim._precision import Precision
from desim.estimators.assessment import round_count
from desim.estimators.long_run.series import Series
from desim.reporting import numbers
from desim.reporting.document import Autocorrelation, Chart, Histogram, Narrowing, Table, Trace
from desim.sources.meanings import PERCENT
from desim.studies.core.options import Estimands
from desim.studies.core.wording.glossary import SCALED_PERCENT
from desim.studies.core.wording.outcome import Outcome

_MOST_SAVINGS_NAMED = 3


def shown(name: str, estimate: Estimate) -> str:
    """The words by which a reader knows an output: its label, or else its name."""
    return estimate._wording.label or name


def heading(name: str, estimate: Estimate) -> str:
    """The same with the unit, for a column or an axis. A share's figures have their own sign."""
    return numbers.titled(shown(name, estimate), estimate._wording.unit_name)


def bound(limit: Constraint, like: Estimate) -> str:
    """A limit in the manner of its output, as in "at least 90%"."""
    return f"at {'least' if limit.at_least else 'most'} {numbers.quantity(limit.bound, like)}"


def as_difference(gap: Estimate, like: Estimate) -> Estimate:
    """Word `gap` as a difference of outputs such as `like`: for shares, in percentage points."""
    return replace(gap, _wording=like._wording.of_difference())


def shared_wording(estimates: Iterable[Estimate]) -> numbers.Wording:
    """One wording for an output in several scenarios, so that it is shown on one scale.

    A known value or a plain function takes the words of the others. Units must agree.
    """
    wordings = [each._wording for each in estimates]
    found = max(wordings, key=lambda x: (bool(x.label), bool(x.unit), bool(x.time_unit)))
    units = {each.unit for each in wordings} - {""}
    if units == {PERCENT, SCALED_PERCENT}:
        return replace(found, unit=SCALED_PERCENT)
    return numbers.Wording(found.label) if len(units) > 1 else found


def on_one_scale(scenarios: Sequence[Mapping[str, Estimate]]) -> list[dict[str, Estimate]]:
    """Each scenario's estimates, with one wording for each output."""
    labels = dict.fromkeys(label for each in scenarios for label in each)
    shared = {x: shared_wording(each[x] for each in scenarios if x in each) for x in labels}
    return [{x: replace(each[x], _wording=shared[x]) for x in each} for each in scenarios]


def with_names(table: Table, estimates: Mapping[str, Estimate]) -> Table:
    """Where labels stand for the outputs in the rows, add a last column of the names to type."""
    if not any(each._wording.label for each in estimates.values()):
        return table
    rows = [[*row, name] for row, name in zip(table.rows, estimates, strict=True)]
    return replace(table, columns=[*table.columns, "name"], rows=rows)


def theory(estimate: Estimate) -> str:
    return "" if estimate.truth is None else numbers.figure(estimate.truth, estimate._wording, 5)


def estimates_table(estimates: Mapping[str, Estimate], first: str = "output") -> Table:
    has_truth = any(each.truth is not None for each in estimates.values())
    level = next((numbers.percent(each.confidence) + " " for each in estimates.values()), "")
    rows = []
    for label, estimate in estimates.items():
        value, low, high, half_width = numbers.rounded(estimate)
        # In percent, a share's half-width would read as a second relative precision.
        row = [heading(label, estimate), value, f"{low} to {high}"]
        row.append(half_width.replace("%", " points"))
        row += [numbers.relative_precision(estimate), f"{estimate.n:,}"]
        if has_truth:
            row.append(theory(estimate))
        rows.append(row)
    columns = [first, "estimate", f"{level}interval", "half-width", "precision", "n"]
    return with_names(Table([*columns, "theory"] if has_truth else columns, rows), estimates)


def answer(outcome: Outcome) -> str:
    """The first estimates in words."""

    def said(name: str, estimate: Estimate, is_first_word: bool) -> str:
        # A label may be a plural or a whole phrase, which no verb would suit.
        if label := estimate._wording.label:
            return f"{label}: {estimate}."
        return f"{subject(name, estimate, is_first_word)} is {estimate}."

    return opening(outcome, list(outcome.estimates), said)


def subject(name: str, estimate: Estimate, is_first_word: bool = True) -> str:
    """An output before "is", where a name such as "wait.ok" would say nothing."""
    label, gloss = estimate._wording.label, estimate._wording.gloss
    if not gloss:
        return f"{label}," if "," in label else label or name
    # With a label alone, "Wait under 5 minutes is lower" would seem to be about the wait.
    words = f'the share for "{label}"' if label else gloss
    return words[0].upper() + words[1:] if is_first_word else words


def opening(outcome: Outcome, names: list[str], said: Callable[[str, Estimate, bool], str]) -> str:
    """What is `said` of the first of these outputs, or of both if there are two."""
    first = names if len(names) == 2 else names[:1]
    sentences = [said(x, outcome.estimates[x], outcome.converged or x != first[0]) for x in first]
    if more := len(names) - len(first):
        sentences.append(f"The table has {more} more outputs.")
    return qualified(outcome, " ".join(sentences))


def qualified(outcome: Outcome, sentence: str) -> str:
    """A study's answer, which says first if it stopped short. It is empty if there is none."""
    if not sentence:
        return "Not converged: too little finished to give an estimate."
    return sentence if outcome.converged else f"Not converged. So far, {sentence}"


def replications(count: int) -> str:
    return f"{count:,} replication{'' if count == 1 else 's'}"


def together(estimands: Estimands, count: int) -> list[str]:
    """The sentence on simultaneous intervals, if there are several."""
    if count < 2 or not estimands.simultaneous:
        return []
    level = numbers.percent(estimands.confidence)
    return [f"The {count} intervals hold all together with {level} confidence."]


def across_replications(outputs: Iterable[Output]) -> list[str]:
    """The sentences that keep "wait:p90" from being read as a percentile of single waits."""
    spreads = [each for each in outputs if each.statistic != "mean"]
    if not spreads:
        return []
    names = ", ".join(each.label for each in spreads)
    verb = "describes" if len(spreads) == 1 else "describe"
    story = [f"{names} {verb} how whole replications differ, not the observations within one."]
    for each in spreads:
        if each.statistic == "quantile" and not parts_named(each.name):
            percent = f"{100 * each.probability:g}"
            remedy = f"ask for {each.name}.p{percent}"
            return [*story, f"For a percentile within a model's replication, {remedy}."]
    return story


def savings(estimates: Mapping[str, Estimate], has_controls: bool) -> list[str]:
    """The sentence on what control variates did, if the study had them."""
    if not (has_controls and estimates):
        return []
    saved = {label: each.details.get("variance_saved", 0) for label, each in estimates.items()}
    helped = {label: share for label, share in saved.items() if share}
    if not helped:
        return [
            "Control variates saved nothing. They help a mean, a share or a ratio that depends on "
            "draws from streams, once there are enough data to show how."
        ]
    if len(saved) > _MOST_SAVINGS_NAMED:
        least, most = (f"{each:.0%}" for each in (min(saved.values()), max(saved.values())))
        return [f"Control variates removed from {least} to {most} of the estimates' variances."]
    parts = [
        f"{share:.0%} of the variance of {label}, which is worth "
        f"{numbers.number(1 / (1 - share), 2)} times the simulation"
        for label, share in helped.items()
    ]
    return [f"Control variates removed {'; and '.join(parts)}."]


def on_no_width(label: str, count: int) -> Notice:
    kind = (
        "The interval for {subject!r} has no width, because the {count:,} replications gave the "
        "same value. An event rarer than about 1 in {rarity:,} could have been missed. Unless the "
        "output is constant, name a precision or run more replications."
    )
    return notice(kind, label, count=count, rarity=round_count(max(count / 3, 2)))


def warmups(estimates: Mapping[str, Estimate]) -> str:
    """The sentence on what was cut from the start of one long run."""
    cuts: dict[str, list[str]] = {}
    for label, each in estimates.items():
        if time := each.details.get("warmup_time"):
            span = numbers.time_span(numbers.number(time), each._wording.time_unit)
            cuts.setdefault(span, []).append(label)
        elif each.warmup and time is None:
            cuts.setdefault(f"{each.warmup:,} observations", []).append(label)
    if not cuts:
        return "There was no sign of a warm-up, so nothing was cut."
    parts = [f"the first {cut} from {', '.join(labels)}" for cut, labels in cuts.items()]
    return f"Cut as warm-up: {'; '.join(parts)}."


def narrowing(outcome: Outcome, label: str, precision: Precision | None, unit: str) -> list[Chart]:
    """The chart of one output's looks, if there were several."""
    looks = [look[label] for look in outcome.looks if label in look]
    if len(looks) < 2:
        return []
    allowed = precision.of(label).allowed(looks[-1].value) if precision else None
    last = outcome.estimates.get(label, looks[-1])
    looks[-1] = replace(looks[-1], _wording=last._wording)
    return [Narrowing(heading(label, last), looks, allowed, unit)]


def run_charts(label: str, series: Series, estimate: Estimate) -> list[Chart]:
    """The run with its warm-up, its batch means' autocorrelation, and its distribution."""
    batches = series.batches
    if len(batches.edges) < 3:
        return []
    is_timed = series.kind != "tally"
    warmup = estimate.details.get("warmup_time", 0) if is_timed else estimate.warmup
    stride = max(len(batches.edges) // 256, 1)
    means = batches.origin + np.diff(batches.edges[::stride]) / (stride * batches.width)
    middles = (np.arange(len(means)) + 0.5) * stride * batches.width
    unit = "time" if is_timed else "observations"
    axis = numbers.titled(unit, estimate._wording.time_unit) if is_timed else unit
    words = heading(label, estimate)
    charts: list[Chart] = [Trace(words, middles, means, warmup, estimate, axis)]
    size = int(estimate.details.get("batch_size", 0) // batches.width)
    if size and "period" not in estimate.details:
        edges = batches.edges[round(warmup / batches.width) :: size]
        charts.append(Autocorrelation(words, np.diff(edges) / (size * batches.width)))
    kept = series.sample.values[int(warmup // (series.sample.width or 1)) :]
    return charts + histogram(label, kept, estimate, unit)


def histogram(label: str, values: Floats, estimate: Estimate, unit: str) -> list[Chart]:
    """The chart of the values' distribution, if they have one to show."""
    if len(values) < 2:
        return []
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-13 * max(-low, high):
        return []
    if high - low <= 60 and (values == np.rint(values)).all():
        if estimate._wording.sign:  # Two bars, for no and yes, would only repeat the share.
            return []
        edges = np.arange(low - 0.5, high + 1)
    else:
        edges = np.linspace(low, high, min(max(int(len(values) ** 0.5), 5), 50) + 1)
    shares = np.histogram(values, edges)[0] / len(values)
    return [Histogram(heading(label, estimate), edges, shares, estimate, unit)]
