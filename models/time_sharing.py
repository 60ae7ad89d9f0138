"""A time-sharing computer in plain SimPy style: processes are top-level functions that take env.

    desim steady-state models/time_sharing.py:time_sharing --output response --relative 10%

`desim.models.time_sharing` is the same system as a Network, which runs far faster.
"""

from collections.abc import Callable

import simpy
from simpy.events import ProcessGenerator

import desim


def terminal(
    env: desim.Environment,
    cpu: simpy.Resource,
    think_time: Callable[[], float],
    work: Callable[[], float],
    quantum: float,
    overhead: float,
) -> ProcessGenerator:
    """A user who thinks, sends a job, waits for it, and starts again."""
    # Every terminal gets the same tally by its name.
    response = env.tally("response", label="Response time", unit="seconds")
    while True:
        yield env.timeout(think_time())
        sent, remaining = env.now, work()
        while remaining > 0:
            # Round robin: after each slice, the job goes to the back of the line.
            with cpu.request() as turn:
                yield turn
                served = min(quantum, remaining)
                yield env.timeout(served + overhead)
                remaining -= served
        response.record(env.now - sent)


@desim.model(time_unit="seconds")
def time_sharing(
    env: desim.Environment,
    terminals: int = 35,
    mean_think: float = 25.0,
    mean_work: float = 0.8,
    quantum: float = 0.1,
    overhead: float = 0.015,
) -> None:
    """Terminals share one processor, which serves their jobs in slices."""
    # An ordinary resource records nothing. env.resource("cpu") would add its queue and load.
    cpu = simpy.Resource(env, capacity=1)
    think_time = env.stream("think").exponential(mean=mean_think)
    work = env.stream("work").exponential(mean=mean_work)
    for _ in range(terminals):
        env.process(terminal(env, cpu, think_time, work, quantum, overhead))


if __name__ == "__main__":
    print(desim.steady_state(time_sharing(), outputs=["response"], relative=0.1))
