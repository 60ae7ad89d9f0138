"""The peers' stopping rules on the same processes, each with its own defaults."""

import json
import math
import warnings
from typing import Any

import numpy as np
from coverage_processes import Process, waits

import desim
from desim.sources.base import Plan


class Found(dict[str, desim.Estimate]):
    converged: bool


def _found(
    value: float, half_width: float, confidence: float, n: int, converged: bool, method: str
) -> Found:
    low, high = value - half_width, value + half_width
    estimate = desim.Estimate(
        value=value, low=low, high=high, confidence=confidence, method=method, n=n
    )
    found = Found(value=estimate)
    found.converged = converged
    return found


def kim_convergence(process: Process, precision: float, confidence: float, seed: int) -> Found:
    """M/M/1 at load 0.9. The default equilibration solver takes seconds, so a quick one is used."""
    from kim_convergence import run_length_control

    blocks, unread = waits(0.9)(seed), np.empty(0)

    def next_waits(count: int) -> np.ndarray:
        nonlocal unread
        pieces = [unread]
        while sum(map(len, pieces)) < count:
            pieces.append(next(blocks))
        taken, unread = np.split(np.concatenate(pieces), [count])
        return taken

    report = run_length_control(
        next_waits,
        maximum_run_length=10_000_000,
        maximum_equilibration_step=5_000_000,
        relative_accuracy=precision,
        confidence_coefficient=confidence,
        equilibration_solver="unimodal",
        fp="return",
        fp_format="json",
    )
    found = json.loads(report)
    return _found(
        found["mean"],
        found["upper_confidence_limit"],
        confidence,
        found["total_run_length"],
        found["converged"],
        "kim-convergence",
    )


class _Replay:
    """The model interface that sim-tools asks for, over one of our replication processes."""

    def __init__(self, process: Process, seed: int) -> None:
        self._process, self._seed = process, seed

    def single_run(self, replication_number: int) -> dict[str, Any]:
        seed = (self._seed + replication_number) % 2**32
        source = self._process.source
        if hasattr(source, "prepare"):
            return {"value": source.prepare(Plan(seed))(0)[self._process.output]}
        return {"value": source(seed)}


def sim_tools(process: Process, precision: float, confidence: float, seed: int) -> Found:
    """Hoad's replications algorithm, with its budget raised so that it never binds."""
    from sim_tools.output_analysis import ReplicationsAlgorithm

    algorithm = ReplicationsAlgorithm(
        alpha=1 - confidence, half_width_precision=precision, replication_budget=100_000
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        counts, table = algorithm.select(_Replay(process, seed), ["value"])
    row = table.iloc[(counts["value"] or len(table)) - 1]
    half_width = float(row["Upper Interval"] - row["Lower Interval"]) / 2
    value = float(row["Cumulative Mean"])
    converged = counts["value"] is not None and math.isfinite(half_width)
    return _found(value, half_width, confidence, len(table), converged, "sim-tools")
