"""Finding a cycle that nobody declared, as a sharp peak in the batch means' periodogram."""

import math

import numpy as np
from scipy.special import fdtrc

from desim._estimate import Floats
from desim._notices import (
    Notice,
    notice,
)
from desim.estimators.assessment import rough
from desim.estimators.long_run.series import Series

LEAST_CYCLES = 8
LEAST_BATCHES_PER_CYCLE = 3
# The chance that one frequency stands out so far from its neighbours. About 500 are tried.
LEVEL = 1e-8
LEAST_SHARE_OF_VARIANCE = 0.005
_NEIGHBOURS, _PADDING = 16, 32


def hidden_period(series: Series) -> float | None:
    """The period in the series' own units, which are observations for a tally."""
    means = series.batches.means
    n = len(means)
    if n < 16 * LEAST_CYCLES or not np.ptp(means):
        return None
    centred = (means - means.mean()) / np.ptp(means)
    power = np.abs(np.fft.rfft(centred)) ** 2
    candidates = np.arange(LEAST_CYCLES, n // LEAST_BATCHES_PER_CYCLE)
    peak = int(candidates[power[candidates].argmax()])
    # A peak between two frequencies spills into the nearest ones, which are left out.
    offsets = np.arange(3, min(_NEIGHBOURS, peak * 3 // 4) + 1)
    around = np.concatenate((power[peak - offsets], power[peak + offsets]))
    if fdtrc(2, 2 * len(around), power[peak] / (around.mean() or 1e-300)) > LEVEL:
        return None
    fine = np.abs(np.fft.rfft(centred, _PADDING * n))
    first = _PADDING * (peak - 1)
    top = first + int(fine[first : first + 2 * _PADDING].argmax())
    variance = 2 * (fine[top] * np.ptp(means) / n) ** 2
    sample = series.sample.values
    if len(sample) and variance < LEAST_SHARE_OF_VARIANCE * sample.var():
        return None
    return _PADDING * n / top * series.batches.width


def on_hidden_cycle(name: str, series: Series, time: float | None) -> list[Notice]:
    """The warning, if there is a cycle. A tally's `time` is that of its run, if it has a clock."""
    period = hidden_period(series)
    if period is None:
        return []
    if time is not None and series.kind == "tally":
        period *= time / series.n
    harm = "looks like slow correlation, and calls for a longer run than a declared one"
    return [cycle_warning(name, period, harm, is_time=time is not None or series.kind != "tally")]


def cycle_warning(name: str, period: float, harm: str, *, is_time: bool) -> Notice:
    length = "{period:.15g time}" if is_time else "{period:.15g} observations"
    kind = (
        "{subject!r} repeats itself about every " + length + ". An undeclared cycle {harm}. If it "
        "is real, declare it with its true length, as in period={period:.15g} (--period)."
    )
    return notice(kind, name, period=rough(period), harm=harm)


def cycles_in_runs(curves: Floats, least_swing: float) -> float | None:
    """How many cycles these curves hold, if runs that start alike all rise and fall in step.

    Half a cycle must add `least_swing` or more to a curve's sum.
    """
    runs, n = curves.shape
    centred = (curves - curves.mean(axis=1, keepdims=True)) * np.hanning(n)
    waves = np.fft.rfft(centred, _PADDING * n)
    power = np.abs(waves.mean(axis=0)) ** 2
    # A transient is in step too, but its power only falls as the frequency rises.
    first = _PADDING * 5 // 2
    peaks = np.flatnonzero(power[first:] > 4 * power[first - 2 * _PADDING : -2 * _PADDING]) + first
    if not len(peaks):
        return None
    top = int(peaks[power[peaks].argmax()])
    amplitude = 4 * math.sqrt(power[top]) / n
    if amplitude * (_PADDING * n / top) / math.pi < least_swing:
        return None
    noise = float(waves[:, top].var(ddof=1)) / runs + 1e-12 * float(power.max())
    return top / _PADDING if fdtrc(2, 2 * (runs - 1), power[top] / noise) < LEVEL else None
