"""Hong, "Statistical analysis of simulation output ratios": Tables A-1 to B-2, C and D.

Two queues, and two inventory policies, are compared by the relative differences of three means
and three standard deviations, with double sampling to an absolute precision.
"""

import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from common import Comparison, Experiment, agreement, published_rows, published_table
from matplotlib.figure import Figure

import desim
from desim.models import erer1, inventory, mm1

CONFIDENCE, INTERVALS = 0.9, 6
Z = statistics.NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / (2 * INTERVALS))
RATES = {"arrival_rate": 1.0, "service_rate": 1 / 0.9, "customers": 500}
SIDES = ("reference", "alternative")


@dataclass(frozen=True)
class System:
    """One of the paper's examples. `letter` and `repeats_letter` name its tables."""

    name: str
    letter: str
    repeats_letter: str
    sides: tuple[Any, Any]
    pilot: int
    precision: float

    def table(self, stage: int) -> dict[str, dict[str, Any]]:
        return published_table(f"hong/table_{self.letter.lower()}{stage}")

    def paper_count(self, stage: int) -> int:
        needed = max(row["required"] for row in self.table(1).values())
        return self.pilot if stage == 1 else int(needed)

    def largest_half_widths(self) -> list[float]:
        rows = published_rows(f"hong/table_{self.repeats_letter.lower()}")
        return [row["half_width"] for row in rows]


SYSTEMS = (
    System("queues", "A", "C", (erer1(**RATES), mm1(**RATES)), 1000, 0.07),
    System("inventory", "B", "D", (inventory(), inventory(order_up_to=40)), 500, 0.02),
)


def study(system: System, sides: Sequence[Any] = (), **changes: Any) -> desim.Comparison:
    """The paper's procedure, with any options changed."""
    options = {
        "outputs": list(system.table(1)),
        "measure": "relative",
        "streams": "independent",
        "rule": "two-stage",
        "initial": system.pilot,
        "absolute": system.precision,
        "confidence": CONFIDENCE,
        "effective_count": INTERVALS,
        "progress": False,
    }
    # Two stages often miss the precision, and that is among the findings.
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        return desim.compare(*(sides or system.sides), **{**options, **changes})


def figures(result: desim.Comparison, label: str) -> dict[str, float]:
    """One row in the paper's layout."""
    found = result[label]
    return {
        "reference": result.reference[label].value,
        "alternative": result.alternative[label].value,
        "low": 100 * found.low,
        "high": 100 * found.high,
        "midpoint": 50 * (found.low + found.high),
        "half_width": 100 * found.half_width,
        "required": result.required[label] or float("inf"),
    }


def replaying(table: Mapping[str, Any], side: str, count: int) -> Callable[[int], dict[str, float]]:
    """A source whose `count` replications have the printed means and standard deviations."""
    scores = np.arange(count) - (count - 1) / 2
    remaining = iter((scores / scores.std(ddof=1)).tolist())
    names = [label for label in table if ":" not in label]

    def replicate(seed: int) -> dict[str, float]:
        score = next(remaining)
        return {name: table[name][side] + score * table[f"{name}:std"][side] for name in names}

    return replicate


def from_printed_inputs(run: Experiment) -> None:
    """The rows of standard deviations cannot be redone: their kurtoses are not printed."""
    found: dict[tuple[str, ...], Comparison] = {}
    for system, stage in ((system, stage) for system in SYSTEMS for stage in (1, 2)):
        table, count = system.table(stage), system.paper_count(stage)
        names = [label for label in table if ":" not in label]
        sides = [replaying(table, side, count) for side in SIDES]
        result = study(system, sides, outputs=names, initial=count, max_replications=count, seed=0)
        for name in names:
            row, ours = table[name], figures(result, name)
            # How far rounded means can move a limit, and rounded standard deviations can move n.
            shift = abs(100 - ours["midpoint"]) * sum(row[s].rounding / row[s] for s in SIDES)
            spread = max(each.rounding / each for each in map(table[f"{name}:std"].get, SIDES))
            for column in ("low", "high", "required")[: 4 - stage]:
                # The paper rounds a count to the nearest whole number, and desim rounds up.
                slack = 0.5 + 2 * spread * ours[column] if column == "required" else shift
                key = f"{system.letter}-{stage}", name, column
                found[key] = agreement.exact(row[column], ours[column], tolerance=slack)
    title = "The rows of means, from their printed inputs"
    run.compare("printed_inputs", title, ["table", "output", "figure"], found, grid=True)


def pilot_table(run: Experiment, system: System) -> None:
    """The paper's pilot is one draw, so it is ranked among many of ours."""

    def pilot(repeat: int) -> dict[str, dict[str, float]]:
        seed = run.seed_for(system.name, "pilot", repeat)
        result = study(system, max_replications=system.pilot, seed=seed)
        rows = {label: figures(result, label) for label in result}
        # desim rounds a count up, and the paper to the nearest whole number.
        return {label: {**row, "required": row["required"] - 0.5} for label, row in rows.items()}

    pilots = run.map(pilot, range(run.size(full=250, quick=6)))
    found = {
        (label, column): agreement.one_draw(row[column], [each[label][column] for each in pilots])
        for label, row in system.table(1).items()
        for column in (*SIDES, "midpoint", "half_width", "required")
    }
    title = f"Table {system.letter}-1: the {system.name}, mean of {len(pilots)} pilots"
    run.compare(f"table_{system.letter.lower()}1", title, ["output", "figure"], found, grid=True)


def final_table(run: Experiment, system: System, results: Sequence[desim.Comparison]) -> None:
    """Our repeats differ in size, so each is weighted by its own, or scaled to the paper's."""
    paper_count, found = system.paper_count(2), {}
    for label, row in system.table(2).items():
        counts = np.array([each[label].n for each in results])
        ours = [figures(each, label) for each in results]
        widths = {
            side: [getattr(each, side)[label].half_width for each in results] for side in SIDES
        }
        widths["midpoint"] = [each["half_width"] for each in ours]
        for column, half_widths in widths.items():
            # One replication's standard deviation, as the intervals imply it.
            std = np.average(np.sqrt(counts) * half_widths / Z, weights=counts)
            found[label, column] = agreement.normal(
                row[column],
                np.average([each[column] for each in ours], weights=counts),
                error=std / np.sqrt(counts.sum()),
                paper_error=std / np.sqrt(paper_count),
            )
        scaled = np.sqrt(counts / paper_count) * widths["midpoint"]
        found[label, "half_width"] = agreement.one_draw(row["half_width"], scaled)
    title = f"Table {system.letter}-2: the {system.name}, half-widths scaled to n = {paper_count:,}"
    run.compare(f"table_{system.letter.lower()}2", title, ["output", "figure"], found, grid=True)


def repeats_table(run: Experiment, system: System, ours: list[float], counts: list[int]) -> None:
    theirs, target = system.largest_half_widths(), 100 * system.precision
    mean, std, repeats = statistics.fmean(theirs), statistics.stdev(theirs), len(theirs)
    missed = [sum(each > round(target, 9) for each in widths) for widths in (theirs, ours)]
    found = {
        "mean": agreement.mean(mean, ours, paper_n=repeats, paper_std=std),
        "standard deviation": agreement.standard_deviation(std, ours, paper_n=repeats),
        f"share above {target:g}%": agreement.proportion(
            missed[0] / repeats, missed[1], len(ours), paper_trials=repeats
        ),
    }
    name = f"table_{system.repeats_letter.lower()}"
    title = f"Table {system.repeats_letter}: the largest half-width in {len(ours)} repeats, %"
    run.compare(name, title, ["of the repeats"], found)
    run.say(
        f"Ours range from {min(ours):.2f} to {max(ours):.2f}, with {min(counts):,} to "
        f"{max(counts):,} replications; the paper's from {min(theirs)} to {max(theirs)}."
    )
    rows = zip(range(1, repeats + 1), theirs, ours, counts, strict=False)
    run.write_csv(f"{name}_repeats", ["repeat", "published", "ours", "replications"], rows)


def default_rule(run: Experiment, loosening: float) -> None:
    def row(case: tuple[System, str]) -> list[object]:
        system, streams = case
        precision, seed = loosening * system.precision, run.seed_for(system.name, streams)
        result = study(
            system, rule="auto", initial=None, absolute=precision, streams=streams, seed=seed
        )
        widest = max(result.values(), key=lambda each: each.half_width)
        return [system.name, streams, 100 * precision, 100 * widest.half_width, f"{widest.n:,}"]

    cases = [(system, streams) for system in SYSTEMS for streams in ("independent", "common")]
    columns = ["system", "streams", "asked, %", "largest half-width, %", "replications"]
    run.table(
        "default_rule", 'Beyond the paper: one run of rule="auto"', columns, run.map(row, cases)
    )


def draw(largest: Mapping[str, list[float]]) -> Figure:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    for axes, system in zip(figure.subplots(1, 2), SYSTEMS, strict=True):
        for height, widths in enumerate((largest[system.name], system.largest_half_widths())):
            axes.plot(widths, [height] * len(widths), "o", alpha=0.5)
        axes.axvline(100 * system.precision, color="gray", linestyle="--")
        axes.set_yticks([0, 1], ["ours", "published"])
        axes.set(ylim=(-0.6, 1.6), xlabel="largest half-width, %")
        axes.set_title(f"Table {system.repeats_letter}: the {system.name}")
    return figure


def repeat_in_full(run: Experiment, system: System, loosening: float) -> list[desim.Comparison]:
    def repeat(index: int) -> desim.Comparison:
        seed = run.seed_for(system.name, "repeat", index)
        return study(system, absolute=loosening * system.precision, seed=seed)

    return run.map(repeat, range(run.size(full=20, quick=3)))


def main() -> None:
    with Experiment.from_command_line("output_ratios", __doc__) as run:
        from_printed_inputs(run)
        loosening = run.size(full=1, quick=4)
        if run.quick:
            run.say(f"Half-widths {loosening} times the paper's are asked for, and scaled back.")
        largest = {}
        for system in SYSTEMS:
            pilot_table(run, system)
            results = repeat_in_full(run, system, loosening)
            final_table(run, system, results)
            widest = [max(each.values(), key=lambda found: found.half_width) for each in results]
            largest[system.name] = [100 * each.half_width / loosening for each in widest]
            repeats_table(run, system, largest[system.name], [each.n for each in widest])
        run.figure("repeats", "The precision that two stages reach", draw(largest))
        default_rule(run, loosening)


if __name__ == "__main__":
    main()
