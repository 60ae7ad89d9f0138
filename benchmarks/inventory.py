"""Inventory replications: the compiled engine beside the SimPy one, timed as whole studies."""

import time

from measuring import best_seconds, print_table, sized

import desim

COUNTS = {"simpy": sized(300, 5), "compiled": sized(9000, 5)}


def study(engine: str, replications: int) -> desim.Result:
    model = desim.models.inventory()
    return desim.replicate(model, replications=replications, seed=1, engine=engine, progress=False)


def main() -> None:
    study("simpy", 2)
    started = time.perf_counter()
    study("compiled", 2)
    loading = time.perf_counter() - started
    seconds = best_seconds(
        {engine: lambda e=engine: study(e, COUNTS[e]) for engine in COUNTS}, rounds=5
    )
    rates = {engine: COUNTS[engine] / seconds[engine] for engine in COUNTS}
    print_table(
        ["Engine", "Replications a second", "× SimPy engine"],
        [(name, f"{rate:,.0f}", f"{rate / rates['simpy']:.1f}") for name, rate in rates.items()],
    )
    print(f"Loading Numba and compiling, or reading its cache, took {loading:.1f} s more.")


if __name__ == "__main__":
    main()
