"""The share of a compiled M/M/1 study at ±1% that is not spent simulating."""

import time
from typing import Any

from measuring import print_table, sized

import desim
from desim.sources.functions import Recipe

SEEDS, PRECISION = range(1, 6), sized(0.01, 0.3)


class TimedRun:
    """A run that adds up the time spent in its engine."""

    seconds = 0.0

    def __init__(self, run: Any) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def advance(self, until: float) -> Any:
        started = time.process_time()
        records = self._run.advance(until)
        TimedRun.seconds += time.process_time() - started
        return records


class TimedModel(Recipe):
    def start(self, *arguments: Any) -> Any:
        return TimedRun(super().start(*arguments))


def measure(outputs: str | None) -> list[str]:
    model = TimedModel(desim.models.mm1.__wrapped__)
    desim.steady_state(model, outputs=outputs, relative=0.1, seed=0)  # Loads the compiled code.
    TimedRun.seconds, started = 0.0, time.process_time()
    results = [
        desim.steady_state(model, outputs=outputs, relative=PRECISION, seed=s) for s in SEEDS
    ]
    total = time.process_time() - started
    customers = sum(result["wait"].n for result in results) / len(SEEDS)
    share = 1 - TimedRun.seconds / total
    return [
        outputs or "all three",
        f"{customers:,.0f}",
        f"{total / len(SEEDS):.2f}",
        f"{share:.0%}",
    ]


if __name__ == "__main__":
    columns = ["outputs", "customers", "CPU seconds a study", "outside the engine"]
    print_table(columns, map(measure, ["wait", None]))
