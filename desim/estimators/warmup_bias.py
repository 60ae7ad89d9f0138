"""The bias that a warm-up leaves behind, judged from all of a study's replications.

The bias that matters is too small to see where it remains. So the mean curve is followed for as
long as it stands clear of the noise, and its decay is extrapolated. See docs/methods/checks.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim.estimators.ratios import linearized
from desim.estimators.t_interval import t_quantile

# Short slices show how a transient decays, wherever in the run it does.
EDGES = (1 / 128, 1 / 64, 1 / 32, 1 / 16, 3 / 32, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1.0)
# One slice can fail a study, and each output and queue has several.
LEVEL = 0.9999
# A queue approaches its steady state ever more slowly, so the half-life that was seen is too short.
SLOWING = 1.5
# A bias of this share of the half-width lowers the coverage of a 95% interval to 93%.
HARMFUL_SHARE = 0.2
# The share of a transient that the late mean may hide. Near 1, its size would have no bound.
MOST_HIDDEN_SHARE = 0.9
# A curve that keeps this share of its earlier slope is taken for growth without end.
RISING_SLOPE_SHARE = 0.6


@dataclass(frozen=True)
class Transient:
    """From `time` on, the curve lies `size` from its limit, and closes in at the rate `decay`.

    `bias` is that of the mean after the cut. `trend` is how much the last part of the run differs
    from the part before it, if that is beyond chance. Then `rises` says that it is not slowing.
    """

    bias: float = 0.0
    trend: float = 0.0
    rises: bool = False
    time: float = 0.0
    size: float = 0.0
    decay: float = math.inf

    def mean_between(self, start: float, end: float) -> float:
        """The extrapolated curve's mean distance from its limit."""
        if not self.size:
            return 0.0
        first, last = (math.exp(-self.decay * max(each - self.time, 0)) for each in (start, end))
        return self.size * (first - last) / (self.decay * (end - start))


def find_transient(
    totals: Floats, weights: Floats, edges: Floats, cut: float, step: float = 0.0
) -> Transient:
    """`totals` and `weights` have a row for each run, and a column for each slice.

    A total may grow by a `step` at regular times. A slice can then hold one step more or less in
    every run, which is no sign of a transient.
    """
    starts, n = np.append(0.0, edges[:-1]), len(totals)
    late = min(int(np.searchsorted(starts, edges[-1] / 2 * (1 - 1e-9))), len(edges) - 2)
    if n < 3 or late < 1 or not weights[:, late:].sum(axis=0).all():
        return Transient()
    rounding = 1e-9 * abs(totals.sum() / weights.sum())

    def mean(part: slice) -> Floats:
        return linearized(totals[:, part].sum(axis=1), weights[:, part].sum(axis=1))

    def gap(part: slice, other: slice) -> tuple[float, float]:
        values = mean(part) - mean(other)
        margin = t_quantile(LEVEL, n - 1) * float(values.std(ddof=1)) / math.sqrt(n)
        margin += sum(step * n / float(weights[:, each].sum()) for each in (part, other))
        return float(values.mean()), max(margin, rounding)

    middle = (late + len(edges)) // 2
    trend, margin = gap(slice(middle, None), slice(late, middle))
    trend = trend if abs(trend) > margin else 0.0
    early = [each for each in range(late) if weights[:, each].any()]
    gaps = [gap(slice(each, each + 1), slice(late, None)) for each in early]
    times = (starts + edges)[early] / 2
    # Slices can lie on both sides of the limit, as when a full system empties too far.
    clear = [place for place, (size, margin) in enumerate(gaps) if abs(size) > margin]
    while len(clear) > 1 and clear[-1] - clear[-2] > 1:  # One slice alone may stand out by chance.
        clear.pop()
    if not clear or (len(clear) == 1 and clear[0]):
        return Transient(bias=-trend, trend=trend)

    last, span = clear[-1], edges[-1] - starts[late]
    size, time, end = gaps[last][0], float(times[last]), float(edges[early[last]])
    seen = sum(
        gaps[place][0] * (edges[each] - max(starts[each], cut))
        for place, each in enumerate(early[: last + 1])
        if edges[each] > cut
    ) / (edges[-1] - cut)
    decay = _decay([each for each, _ in gaps], [each for _, each in gaps], times, last)
    if math.isinf(decay):
        return Transient(bias=seen - trend, trend=trend)
    # The late mean, against which the gaps were measured, holds part of the transient itself.
    inside = Transient(time=time, size=1.0, decay=decay).mean_between(starts[late], edges[-1])
    tail = Transient(time=time, size=size / (1 - min(inside, MOST_HIDDEN_SHARE)), decay=decay)
    start = max(cut, end)
    bias = seen + (
        tail.mean_between(start, edges[-1]) * (edges[-1] - start)
        + (tail.size - size) * (start - cut)
    ) / (edges[-1] - cut)
    earlier_slope = -size / (starts[late] + span / 2 - time)
    rises = bool(trend and trend / (span / 2) / earlier_slope > RISING_SLOPE_SHARE)
    return Transient(max(bias, -trend, key=abs), trend, rises, time, tail.size, decay)


def _decay(gaps: list[float], margins: list[float], times: Floats, last: int) -> float:
    """The rate at which the curve closed in by slice `last`, over its latest halving."""
    sizes = np.array(gaps) * np.sign(gaps[last])
    if not last or sizes[:last].max() <= sizes[last]:
        # No decay was seen. A gap that lasts into the run's second quarter is taken to linger.
        return math.log(2) / times[last] if last == len(gaps) - 1 and last else math.inf
    doubled = np.flatnonzero(sizes[:last] >= 2 * sizes[last])
    first = int(doubled[-1] if len(doubled) else sizes[:last].argmax())
    decay = math.log(sizes[first] / sizes[last]) / (times[last] - times[first]) / SLOWING
    for later in range(last + 1, len(gaps)):  # A transient can also end abruptly.
        at_most = max(sizes[later], 0.0) + margins[later] / 2
        if at_most > 0:
            decay = max(decay, math.log(sizes[last] / at_most) / (times[later] - times[last]))
    return decay
