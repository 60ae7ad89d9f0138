import math

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf

import desim
from experiments.chun import dominance, trials
from experiments.chun.processes import PROCESSES


@pytest.fixture(scope="module")
def quick(run_quick):
    return run_quick("batch_size_selection")


def test_every_published_figure_gets_a_verdict(quick):
    for table, count in {"table1": 50, "table2": 6, "table3": 4, "table4": 120}.items():
        verdicts = quick.table(table)["verdict"]
        assert len(verdicts) == count
        assert set(verdicts) <= {"agrees", "differs"}
    assert quick.table("table6")["process"].nunique() == 15
    assert quick.has_figure("coverage")


def test_half_widths_of_the_arma_processes_are_near_the_papers(quick):
    rows = quick.table("table5").query("method == 'bss' and n == 8192 and process in (1, 7, 14)")
    assert list(rows["ours"]) == pytest.approx(list(rows["published"]), rel=0.15)


def test_the_open_questions_are_answered(quick):
    assert {"every size", "largest first"} <= set(quick.table("searches")["method"])
    lengths = quick.table("sequential").pivot(index="process", columns="stop when", values="mean n")
    assert (lengths.iloc[:, 1] >= lengths.iloc[:, 0]).all()
    assert lengths.loc[8].iloc[1] > 4 * lengths.loc[11].iloc[1]


@pytest.mark.parametrize("size", [1, 2, 3, 16])
def test_batched_parameters_give_the_batch_means_their_true_correlations(size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        ar = dominance.random_stable_ar3(rng)
        raw = arma_acovf([1, *-ar], [1], nobs=6 * size)
        offsets = np.subtract.outer(np.arange(size), np.arange(size))
        expected = np.array([raw[np.abs(lag * size + offsets)].mean() for lag in range(5)])
        batched_ar, batched_ma = dominance.batched_parameters(ar, size)
        found = arma_acovf([1, *-batched_ar], [1, *-batched_ma], nobs=5)
        assert found / found[0] == pytest.approx(expected / expected[0], abs=1e-6)


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_rules_read_from_one_survey_equal_the_rules_run_alone():
    series = PROCESSES[15].sample(1024, seed=1)
    for found in trials.every_treatment(series):
        model, rule = found.method.split()
        selection, level = trials.RULES[rule]
        alone = desim.analyze(
            series, method="bss", confidence=0.9, order=model, selection=selection, level=level
        )
        expected = alone.half_width if math.isfinite(alone.half_width) else math.nan
        assert found.half_width == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("process", [1, 3])
def test_a_longer_sample_continues_a_shorter_one(process):
    sample = PROCESSES[process].sample
    assert sample(2000, seed=1)[:500] == pytest.approx(sample(500, seed=1))
