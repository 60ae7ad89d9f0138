import ast
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import desim
from experiments.common import Experiment, Printed, agreement, published, published_rows

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@pytest.fixture
def start(tmp_path, monkeypatch):
    def started(*options):
        monkeypatch.setattr("sys.argv", ["paper.py", "--out", str(tmp_path), *options])
        return Experiment.from_command_line("paper", "A paper.")

    return started


@pytest.mark.parametrize(
    ("text", "rounding"), [("1.50", 0.005), ("-3", 0.5), (".875", 0.0005), ("1.2e3", 50)]
)
def test_a_printed_number_knows_its_rounding(text, rounding):
    number = pickle.loads(pickle.dumps(Printed(text)))
    assert (number, str(number)) == (float(text), text)
    assert number.rounding == pytest.approx(rounding)


def test_every_data_file_states_its_source_and_is_rectangular():
    for path in published.FOLDER.rglob("*.csv"):
        assert published_rows(str(path.relative_to(published.FOLDER).with_suffix("")))


def test_a_data_file_without_a_source_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "FOLDER", tmp_path)
    (tmp_path / "bare.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="Source"):
        published_rows("bare")


def test_scripts_use_the_public_interface_alone():
    public = {"desim", "desim.models", "desim.distributions"}
    for path in EXPERIMENTS.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules, names = [], []
            if isinstance(node, ast.Import):
                modules = [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                modules = [node.module or ""]
                names = [each.name for each in node.names] if node.module == "desim" else []
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "desim":
                names = [node.attr]
            assert {each for each in modules if each.startswith("desim")} <= public, path
            assert set(names) <= {*desim.__all__, "__version__", "distributions"}, path


def test_exact_allows_for_rounding_and_no_more():
    assert agreement.exact(Printed("1.22"), 1.2154).agrees
    assert not agreement.exact(Printed("1.216"), 1.2154).agrees
    assert agreement.exact(Printed("1.216"), 1.2154, tolerance=0.001).agrees
    assert not agreement.exact(Printed("1.216"), math.nan).agrees


def test_a_mean_with_the_papers_own_spread_is_welchs_test():
    sample = np.random.default_rng(1).normal(5, 2, 30)
    expected = stats.ttest_ind_from_stats(
        6.0, 1.0, 12, sample.mean(), sample.std(ddof=1), 30, equal_var=False
    )
    found = agreement.mean(6.0, sample, paper_n=12, paper_std=1.0)
    assert found.p_value == pytest.approx(expected.pvalue)


CHECKS = {
    "mean": lambda theirs, ours: agreement.mean(theirs.mean(), ours, paper_n=len(theirs)),
    "deviation": lambda theirs, ours: agreement.standard_deviation(
        theirs.std(ddof=1), ours, paper_n=len(theirs)
    ),
    "one_draw": lambda theirs, ours: agreement.one_draw(theirs[0], ours),
    "one_draw of few": lambda theirs, ours: agreement.one_draw(theirs[0], ours[:20]),
    "proportion": lambda theirs, ours: agreement.proportion(
        np.mean(theirs > 0), np.sum(ours > 0), len(ours), paper_trials=len(theirs)
    ),
}


@pytest.mark.parametrize("check", CHECKS.values(), ids=CHECKS)
def test_a_true_figure_rarely_differs_and_a_false_one_does(check):
    random, trials = np.random.default_rng(2), 500
    alarms = sum(
        not check(random.normal(size=100), random.normal(size=400)).agrees for _ in range(trials)
    )
    assert alarms <= stats.binom.ppf(0.999, trials, agreement.LEVEL)
    assert not check(random.normal(20, 2, 100), random.normal(size=400)).agrees


def test_comparisons_are_printed_and_written(start, capsys):
    comparisons = {
        ("queue", 5): agreement.proportion(Printed("88.0"), 870, 1000, paper_trials=500, scale=100),
        ("queue", 10): agreement.normal(Printed("1.50"), 2.0, error=0.02, paper_error=0.1),
    }
    with start("--quick") as run:
        run.compare("list", "Listed", ["model", "n"], comparisons)
        run.compare("grid", "Gridded", ["model", "n"], comparisons, grid=True)
    printed = capsys.readouterr().out
    assert "| queue | 10 | 1.50 | 2.000 ± 0.020 | <0.001 | **differs** |" in printed
    assert "| queue | 88.0 / 87.0 ± 1.1 agrees | 1.50 / 2.000 ± 0.020 **differs** |" in printed
    assert printed.startswith((run.folder / "report.md").read_text(encoding="utf-8"))
    assert list(pd.read_csv(run.folder / "grid.csv")["verdict"]) == ["agrees", "differs"]


def test_workers_do_not_change_a_result(start):
    alone, together = start("--workers", "1"), start("--workers", "2")
    seeds = alone.map(lambda trial: alone.seed_for("part", trial), range(40))
    assert together.map(lambda trial: together.seed_for("part", trial), range(40)) == seeds
    assert len({*seeds, start("--seed", "2").seed_for("part", 0)}) == 41


@pytest.mark.parametrize("option", [("--workers", "0"), ("--seed", "-1")])
def test_bad_options_are_refused(start, option, capsys):
    with pytest.raises(SystemExit, match="2"):
        start(*option)
    assert f"{option[0]} must be at least" in capsys.readouterr().err
