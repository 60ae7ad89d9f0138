"""The default estimator over a whole run, its start included, as `warmup=0` asks."""

import math
from dataclasses import replace

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.long_run import fixed, interval
from desim.estimators.long_run.batching import MOST_BATCHES
from desim.estimators.long_run.hidden_cycle import on_hidden_cycle
from desim.estimators.long_run.series import Series
from desim.estimators.long_run.variance import fit_batches
from desim.estimators.textbook_parts import means_of_batches
from desim.tables.selection import Run


def uncut(cut: Estimate, run: Run, output: Output) -> Estimate:
    """Estimate again from all of `run`, if `cut` left its start out."""
    if not (cut.warmup or cut.details.get("warmup_time")):
        return cut
    if run.times is None:
        series = Series.empty("tally", [output]).with_values(run.values)
    else:
        clock = run.times - run.times[0]
        series = Series.empty("level", [output]).with_changes(clock[:-1], run.values, clock[-1])
    level = interval._Level(cut.confidence, fixed.FIXED_ALLOWANCE_SCALE)
    if output.statistic == "quantile":
        found = interval._percentile(series, 0, level, output.probability)
    elif output.statistic == "std" and series.squares is not None:
        found = interval._standard_deviation(series, series.squares, 0, level)
    else:
        found = interval._mean(series, series.batches.means, 0, level)
    whole = replace(cut, value=found.value, low=found.low, high=found.high, warmup=0)
    whole = replace(whole, details=interval._details(series, 0, found.fit))
    whole = fixed._noted(interval.judged(whole, found, 0))
    return replace(whole, notes=(*whole.notes, *on_hidden_cycle(output.name, series, None)))


def uncut_periods(cut: Estimate, means: Floats) -> Estimate:
    """The same from the `means` of a run's whole periods."""
    whole = replace(cut, value=float(means.mean()), warmup=0)
    if not math.isfinite(cut.half_width):
        return whole
    fit = fit_batches(means_of_batches(means, -(-len(means) // MOST_BATCHES)), cut.n)
    found = interval.around(whole.value, fit, (cut.confidence, fixed.FIXED_ALLOWANCE_SCALE))
    return replace(whole, low=found.low, high=found.high)
