"""What a result has to say, as plain data. Text, HTML and plots are all drawn from it.

Every string here is plain text. Escaping is the renderers' job.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from desim._estimate import Estimate, Floats
from desim.reporting.numbers import clock


@dataclass(frozen=True)
class Table:
    """Cells ready to show. The first column names the row."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""


class Chart:
    """Something to draw. `plots.KINDS` says how."""


@dataclass(frozen=True)
class Narrowing(Chart):
    """The interval at each check of the stopping rule, and the half-width that was asked for."""

    output: str
    looks: Sequence[Estimate]
    allowed: float | None
    unit: str
    # What the interval is for, if not the output itself.
    axis: str = ""


@dataclass(frozen=True)
class Trace(Chart):
    """Batch means along a run, with the point at which the warm-up ends."""

    output: str
    positions: Floats
    means: Floats
    warmup: float
    estimate: Estimate
    unit: str


@dataclass(frozen=True)
class Autocorrelation(Chart):
    """The batch means whose autocorrelation is to be drawn."""

    output: str
    batch_means: Floats


@dataclass(frozen=True)
class Histogram(Chart):
    output: str
    edges: Floats
    shares: Floats
    estimate: Estimate
    unit: str


@dataclass(frozen=True)
class Forest(Chart):
    """Intervals one above the other."""

    title: str
    axis: str
    estimates: Mapping[str, Estimate]
    reference: float | None = None
    highlight: str | None = None
    # The output among whose charts it belongs, if any.
    output: str | None = None


@dataclass(frozen=True)
class Curves(Chart):
    """An output against a parameter: for each curve's label, its points with their intervals.

    Each of `limits` is a line across the plot.
    """

    output: str
    parameter: str
    curves: Mapping[str, Sequence[tuple[float | str, Estimate]]]
    limits: Sequence[float] = ()


@dataclass(frozen=True)
class Contours(Chart):
    """A fitted surface over two factors. `heights` has a row per y, `points` a row per point."""

    title: str
    factors: tuple[str, str]
    x: Floats
    y: Floats
    heights: Floats
    points: Floats
    stationary: tuple[float, float] | None = None


@dataclass(frozen=True)
class CoverageChart(Chart):
    """Each output's observed coverage, with its binomial interval, and the nominal one."""

    observed: Mapping[str, Estimate]
    nominal: Mapping[str, float]


@dataclass(frozen=True)
class ByTime(Chart):
    """An output in each slot of time. `period` is what the run was folded over, or 0."""

    output: str
    width: float
    period: float
    starts: Sequence[float]
    estimates: Sequence[Estimate]

    @property
    def time_unit(self) -> str:
        """Slots within one day read more easily on a clock than as hundreds of minutes."""
        unit = self.estimates[0]._wording.time_unit
        fits = all(clock(each, unit) for each in (self.width, self.starts[-1] + self.width))
        return "hours:minutes" if fits else unit

    def time_text(self, time: float) -> str:
        unit = self.estimates[0]._wording.time_unit
        return f"{time:,.12g}" if self.time_unit == unit else clock(time, unit)


@dataclass(frozen=True)
class Timeline(Chart):
    """What one resource or level did in one run: for each label, the times and the new values."""

    title: str
    steps: Mapping[str, tuple[Floats, Floats]]
    span: tuple[float, float]
    time_unit: str = ""


@dataclass(frozen=True)
class FittedHistogram(Chart):
    """The share of the data in each bin, beside the share that each family gives it."""

    name: str
    edges: Floats
    shares: Floats
    fitted: Mapping[str, Floats]


@dataclass(frozen=True)
class Quantiles(Chart):
    """The data's quantiles, and each family's at the same probabilities."""

    name: str
    observed: Floats
    fitted: Mapping[str, Floats]


@dataclass(frozen=True)
class Rates(Chart):
    """A rate for each time slice between `edges`. `ticks` names some times, if they have names."""

    axes: tuple[str, str]
    edges: Floats
    estimates: Sequence[Estimate]
    ticks: Mapping[float, str]


@dataclass(frozen=True)
class Document:
    """`answer` is one plain sentence. `story` says what was run, what was cut and why it stopped.

    `settings` holds the parameters, options and seed, and `call` the Python that repeats it.
    `appendix` holds technical tables, which come last. A page always has its warnings at the top,
    and with `warns_first` so does the printed text.
    """

    title: str
    answer: str
    tables: Sequence[Table] = ()
    story: Sequence[str] = ()
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    settings: Mapping[str, str] = field(default_factory=dict)
    call: str = ""
    appendix: Sequence[Table] = ()
    warns_first: bool = False
