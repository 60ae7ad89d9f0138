import numpy as np
import pytest

import desim
from desim.estimators.deletion import replication_deletion
from desim.estimators.procrustes import procrustes
from experiments.common import published_rows


def columns(table):
    rows = published_rows(f"lee-park-moon/{table}")
    return np.array([[row["wait"], row["queue"]] for row in rows])


RUNS = [columns(table) for table in ("table4_2", "table4_3", "table4_4")]


def test_table_4_1_by_replication_deletion():
    estimate = replication_deletion(columns("table4_1")[:, 0], 0.9)
    found = estimate.value, estimate.low, estimate.high
    assert found == pytest.approx((14.8691, 14.4628, 15.2754), abs=1e-4)
    assert (estimate.n, estimate.warmup) == (10, 0)


@pytest.mark.parametrize("runs", [RUNS, [run[:, 0] for run in RUNS]], ids=["both", "waits"])
def test_as_printed_gives_the_papers_interval_and_warns(runs):
    estimate = procrustes(runs, 0.9, as_printed=True)
    assert "never undoes its rescaling" in estimate.notes[0]
    assert (estimate.low, estimate.high) == pytest.approx((14.8336, 15.1054), abs=2e-4)


def test_the_scale_is_restored_by_default():
    estimate = procrustes(RUNS, 0.9)
    assert estimate.value == pytest.approx(14.9695)
    # Step 2 divides by this, and the paper's half-width is 0.1359.
    scale = np.sqrt(sum(np.sum((run - run.mean(axis=0)) ** 2) for run in RUNS) / 3)
    assert estimate.half_width == pytest.approx(0.1359 * scale, rel=0.02)
    assert (estimate.n, estimate.notes) == (3, ())


def test_several_outputs_are_estimated_together():
    queue = procrustes(RUNS, 0.9, output=1)
    assert queue.value == pytest.approx(0.5004)
    assert procrustes(RUNS, 0.9).details["outputs"][1]["high"] == pytest.approx(queue.high)


def test_the_unit_of_one_output_does_not_touch_anothers_interval():
    runs = np.random.default_rng(1).standard_normal((4, 100, 2))
    plain, stretched = procrustes(runs, 0.9), procrustes(runs * [1, 1e6], 0.9)
    assert stretched.half_width == pytest.approx(plain.half_width)


def test_turned_and_stretched_copies_are_brought_back_together():
    rng = np.random.default_rng(1)
    shape = rng.standard_normal((10, 2))
    shape -= shape.mean(axis=0)
    turns = [np.linalg.qr(rng.standard_normal((2, 2)))[0] for _ in range(3)]
    runs = [stretch * shape @ turn for stretch, turn in zip((1, 2, 5), turns, strict=True)]
    consensus = np.array(procrustes(runs, 0.9, as_printed=True).details["consensus"])
    assert consensus @ consensus.T == pytest.approx(shape @ shape.T / np.sum(shape**2), abs=1e-5)


def test_mirror_images_and_a_flat_run_still_give_an_interval():
    run = np.array([1.0, -1, 2, -2, 0])
    assert procrustes([run, -run], 0.9).half_width == procrustes([run, run], 0.9).half_width
    assert procrustes([run, np.zeros(5)], 0.9).half_width > 0


def test_running_means_draw_a_warning():
    values = np.random.default_rng(1).exponential(size=(6, 1000))
    with pytest.warns(desim.StatisticalWarning, match="running means"):
        desim.analyze(values.cumsum(axis=1) / np.arange(1, 1001), method="procrustes")


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (RUNS[:1], {}, "at least 2 replications"),
        (RUNS, {"output": 2}, "column from 0 to 1"),
        (RUNS, {"batches": 11}, "at least 11 observations in each"),
        (RUNS, {"warmup": 10}, "shortest replication"),
        ([RUNS[0], RUNS[1][:, 0]], {}, "the same in all"),
    ],
)
def test_bad_input(runs, options, message):
    with pytest.raises(ValueError, match=message):
        procrustes(runs, 0.9, **options)
