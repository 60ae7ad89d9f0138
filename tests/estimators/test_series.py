import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim._outputs import Output
from desim.estimators.long_run.batching import MOST_BATCHES, Batches, Sample
from desim.estimators.long_run.series import Series

quick = settings(derandomize=True, max_examples=40, deadline=None)
sizes = st.lists(st.integers(1, 6000), min_size=1, max_size=8)


def pieces(values, lengths):
    return np.split(values, np.cumsum(lengths)[:-1])


@quick
@given(sizes)
def test_batch_means_do_not_depend_on_how_the_run_is_cut_up(lengths):
    values = np.random.default_rng(1).normal(size=sum(lengths))
    batches = Batches()
    for piece in pieces(values, lengths):
        batches = batches.with_values(piece)
    size, count = int(batches.width), len(batches.means)
    assert count == len(values) // size < MOST_BATCHES
    assert batches.means == pytest.approx(values[: size * count].reshape(count, size).mean(axis=1))
    assert batches.mean_after(0) == pytest.approx(values.mean())


@quick
@given(sizes)
def test_a_level_is_averaged_over_time(lengths):
    generator = np.random.default_rng(2)
    spells = generator.integers(0, 4, sum(lengths)) + (np.arange(sum(lengths)) == 0)
    values = generator.normal(size=len(spells))
    ends = spells.cumsum().astype(float)
    series = Series.empty("level", [Output("x:std", "x", "std")])
    for part in pieces(np.arange(len(spells)), lengths):
        series = series.with_changes((ends - spells)[part], values[part], ends[part][-1])
    each_unit = np.repeat(values, spells)
    assert series.batches.mean_after(0) == pytest.approx(each_unit.mean())
    assert series.squares.mean_after(0) == pytest.approx(np.mean((each_unit - series.centre) ** 2))


@quick
@given(sizes, st.booleans())
def test_a_sample_is_bounded_in_order_and_spread_over_the_run(lengths, grows):
    n = sum(lengths)
    sample = Sample(256, grows)
    for piece in pieces(np.arange(float(n)), lengths):
        sample = sample.with_values(piece)
    kept = sample.values
    assert min(n, 127) <= len(kept) <= max(256, (256 * n) ** 0.5 if grows else 0)
    assert (np.diff(kept) >= 0).all()
    assert np.abs(kept - (np.arange(len(kept)) + 0.5) * sample.width).max() <= 1.5 * sample.width


@pytest.mark.parametrize("period", [2, 3, 4, 16])
def test_a_sample_does_not_fall_in_step_with_a_periodic_output(period):
    sample = Sample(4096, grows=False)
    for _ in range(100):
        sample = sample.with_values((np.arange(4800) % period == 0).astype(float))
    share, n = 1 / period, len(sample.values)
    assert abs(sample.values.mean() - share) < 4 * (share * (1 - share) / n) ** 0.5
