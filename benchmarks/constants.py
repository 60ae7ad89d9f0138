"""What each tuned constant does: it is halved and doubled, and each allowance is set to zero.

    python benchmarks/constants.py [--scale 0.1] [--seed N] [TABLE ...]

A table's first row gives the share of trials that were right, and their mean cost. The others give
the change in that share, in points, and the ratio of the costs. All rows use the same seeds, and ±
is one standard error. "Changed" counts the trials whose answer or cost differs at all.
"""

import argparse
import contextlib
import importlib
import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from unittest import mock

import constants_models as trials
import numpy as np
from constants_models import Outcome, Trial
from coverage_study import replicate, steady_state
from measuring import print_table, repeater, scaled_trials

import desim


@dataclass(frozen=True)
class Constant:
    """What is halved and doubled is its distance from `origin`, as for a factor just above 1."""

    module_name: str
    name: str
    origin: float = 0.0

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"desim.{self.module_name}")

    def scaled(self, factor: float) -> float:
        return self.origin + factor * (getattr(self.module, self.name) - self.origin)


@dataclass(frozen=True)
class Table:
    """`count` trials of each model. The `allowances` are also set to zero, alone and together."""

    title: str
    count: int
    models: Mapping[str, Trial]
    constants: Sequence[Constant]
    allowances: Sequence[Constant] = ()

    def changes(self) -> Iterator[tuple[str, dict[Constant, float]]]:
        for each in [*self.allowances, *self.constants]:
            for factor in (0, 0.5, 2) if each in self.allowances else (0.5, 2):
                yield f"`{each.name}` = {each.scaled(factor):g}", {each: each.scaled(factor)}
        if len(self.allowances) > 1:
            yield "no allowances", dict.fromkeys(self.allowances, 0.0)


def within(module_name: str, *names: str, origin: float = 0.0) -> list[Constant]:
    return [Constant(module_name, name, origin) for name in names]


REPLICATIONS, FEASIBILITY = "estimators.replications", "stopping.feasibility"
VARIANCE, INTERVAL = "estimators.long_run.variance", "estimators.long_run.interval"
WARM_UP, FORESIGHT = "estimators.warmup_bias", "modeling.foresight"

TABLES = {
    "means": Table(
        "Means of replications: coverage at 90%, and replications",
        700,
        trials.covering(replicate, "reliability", "lognormal, σ = 1", "Pareto, shape 3"),
        within(REPLICATIONS, "LONG_SIDE_SHIFT", "SHORT_SIDE_SHIFT", "LEAST_DF"),
        within(REPLICATIONS, "ALLOWANCE"),
    ),
    "statistics": Table(
        "Other statistics of replications: coverage at 90%, and replications",
        500,
        trials.covering(replicate, "M/M/1 wait, std", "M/M/1 wait, p99"),
        within(REPLICATIONS, "LEAST_BEYOND_PERCENTILE"),
        within(REPLICATIONS, "WIDER_ALLOWANCE"),
    ),
    "runs": Table(
        "Means of one long run: coverage at 90%, and observations",
        400,
        trials.covering(
            steady_state, "M/M/1, load 0.9", "slow part, 95% of the variance", "waits over 20"
        ),
        within(VARIANCE, "SHIFT", "MOST_CORRELATION", "MOST_DEVIANCE", "USUAL_TIME")
        + within(INTERVAL, "LEAST_EFFECTIVE_SIZE", "MOST_SKEWNESS"),
        within(VARIANCE, "SLOW_ALLOWANCE", "SIZE_ALLOWANCE", "SKEWNESS_ALLOWANCE"),
    ),
    "run_percentiles": Table(
        "Percentiles of one long run: coverage at 90%, and observations",
        400,
        trials.covering(steady_state, "M/M/1 wait, p90", "M/M/1 wait, p99"),
        [],
        within(INTERVAL, "PERCENTILE_ALLOWANCE_SCALE"),
    ),
    "run_starts": Table(
        "Long runs with a warm-up: coverage at 90%, and observations",
        300,
        trials.covering(steady_state, "M/M/1, 2,000 at the start", "transient under noise"),
        within(INTERVAL, "MOST_WARMUP"),
    ),
    "limits": Table(
        "`optimize` with rivals at the edge: right choices at 90%, and replications",
        200,
        {
            "lognormal, σ = 1.5, 9 rivals": trials.skewed_rivals(1.5, 9, 0.5),
            "lognormal, σ = 1, 2 rivals": trials.skewed_rivals(1.0, 2, 0.3),
        },
        within(FEASIBILITY, "_EARLY_LOOKS") + within(FEASIBILITY, "GROWTH", origin=1),
        within(FEASIBILITY, "_TAIL_ALLOWANCE"),
    ),
    "pilots": Table(
        "`optimize` in steady state: right choices at 90%, and long runs",
        100,
        {"M/M/1, 4 rivals": trials.slowest_server(1.5, 1.35, 1.2, 1.1, 0.9)},
        within("studies.optimize.pilots", "_DF")
        + within("studies.optimize.search", "_PILOTS_SHARE_OF_RISK"),
    ),
    "warm_up": Table(
        "The check of a warm-up, on M/M/1 waits",
        300,
        {
            "covered or warned, 80 runs of 250": trials.warned_of_warm_up(80, 250),
            "covered or warned, 80 runs of 500": trials.warned_of_warm_up(80, 500),
            "no false alarm, 80 runs of 5,000": trials.warned_of_warm_up(80, 5000, is_ample=True),
        },
        within(WARM_UP, "HARMFUL_SHARE") + within(WARM_UP, "LEVEL", "SLOWING", origin=1),
    ),
    "transients": Table(
        "The shape of a transient",
        300,
        {
            "bias found, half-life 150": trials.bias_of(lambda t: 2 * 0.5 ** (t / 150)),
            "bias found, a step halfway": trials.bias_of(lambda t: 1.0 * (t < 128)),
            "rise caught, load 1.05": trials.endless_rise(1.05, 400),
            "no false alarm, load 0.95": trials.endless_rise(0.95, 100),
        },
        within(WARM_UP, "RISING_SLOPE_SHARE") + within(WARM_UP, "MOST_HIDDEN_SHARE", origin=1),
    ),
    "backlogs": Table(
        "A queue that no output shows, and the observations of the study",
        100,
        {
            "caught, load 1.05": trials.hidden_backlog(1.05),
            "no false alarm, load 0.99": trials.hidden_backlog(0.99),
            "no false alarm, load 1.5, room for 1,200": trials.hidden_backlog(1.5, 1200),
        },
        within(FORESIGHT, "_GROWTH_MARGIN", "_EARLIEST_NOTE", "_LATEST_NOTE", "_FIRST_NOTE_BY")
        + within(FORESIGHT, "_NOTE_SPACING", origin=1),
    ),
}


@contextlib.contextmanager
def patched(values: Mapping[Constant, float]) -> Iterator[None]:
    """Set constants in their own modules, and in each module that has imported them by name.

    Workers would not see this, so the trials use none. A test checks that desim reads each
    constant when it is needed, and keeps no copy in a default argument or in compiled code.
    """
    with contextlib.ExitStack() as stack:
        for constant, value in values.items():
            usual = getattr(constant.module, constant.name)
            for name, module in list(sys.modules.items()):
                if name.startswith("desim.") and vars(module).get(constant.name) is usual:
                    stack.enter_context(mock.patch.object(module, constant.name, value))
        yield


def mean_and_error(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """The average of the models' means, and its standard error."""
    variance = sum(each.var(ddof=1) / len(each) for each in samples)
    return float(np.mean([each.mean() for each in samples])), math.sqrt(variance) / len(samples)


def rights(outcomes: Sequence[Outcome]) -> np.ndarray:
    return 100.0 * np.array([each.is_right for each in outcomes])


def costs(outcomes: Sequence[Outcome]) -> np.ndarray:
    return np.array([each.cost for each in outcomes], float)


def level_cell(models: Sequence[Sequence[Outcome]]) -> str:
    share, error = mean_and_error([rights(each) for each in models])
    cost, cost_error = mean_and_error([costs(each) for each in models])
    return f"{share:.1f}% ± {error:.1f}, {cost:,.0f} ± {cost_error:,.0f}"


def change_cell(pairs: Sequence[tuple[Sequence[Outcome], Sequence[Outcome]]]) -> str:
    change, error = mean_and_error([rights(new) - rights(old) for old, new in pairs])
    ratios = []
    for old, new in ((costs(old), costs(new)) for old, new in pairs):
        ratio = new.mean() / old.mean()
        ratios.append(ratio + (new - ratio * old) / old.mean())  # The delta method.
    ratio, ratio_error = mean_and_error(ratios)
    return f"{change:+.1f} ± {error:.1f}, {ratio:.2f}× ± {ratio_error:.2f}"


def rows(table: Table, seed: int, count: int) -> Iterator[list[object]]:
    repeat = repeater(seed, count, workers=1)

    def outcomes() -> list[list[Outcome]]:
        return [repeat(trial, name) for name, trial in table.models.items()]

    # This also loads every module that the trials use, before any is patched.
    usual = outcomes()
    yield ["as they are", *(level_cell([each]) for each in usual), level_cell(usual), ""]
    for label, values in table.changes():
        with patched(values):
            pairs = list(zip(usual, outcomes(), strict=True))
        changed = sum(a != b for old, new in pairs for a, b in zip(old, new, strict=True))
        yield [label, *(change_cell([each]) for each in pairs), change_cell(pairs), changed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the trials")
    options = parser.parse_args()
    for name in options.tables:
        if name not in TABLES:
            parser.error(f"there is no table {name!r}; choose from {', '.join(TABLES)}")
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    for table in map(TABLES.get, options.tables or TABLES):
        count = scaled_trials(table.count, options.scale)
        print(f"## {table.title}\n\nEach model has {count:,} trials.\n", flush=True)
        columns = ["constants", *table.models, "average", "changed"]
        print_table(columns, rows(table, options.seed, count))


if __name__ == "__main__":
    main()
