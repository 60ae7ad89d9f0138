"""A shop whose machines break down, and whose mechanics have other work to drop.

desim steady-state models/shop.py:shop --output parts --output machines_down
desim replicate models/shop.py:shop --until 2400 --set mechanics=2 --output parts
"""

import simpy
from simpy.events import ProcessGenerator

import desim

REPAIR, CHORE = 0, 1  # In SimPy, the smaller number is the higher priority.


@desim.model(time_unit="minutes")
def shop(
    env: desim.Environment,
    machines: int = 6,
    mechanics: int = 1,
    mean_uptime: float = 300.0,
    mean_repair: float = 30.0,
    mean_part: float = 10.0,
) -> None:
    """Machines make parts until they fail. A repair takes a mechanic away from any chore."""
    crew = env.resource("mechanics", capacity=mechanics, kind="preemptive", label="the mechanics")
    # A total in a replication, and parts a minute in steady state.
    parts = env.counter("parts", label="Production", unit="parts")
    machines_down = env.level("machines_down", label="Number of machines down")
    # Adds the output downtime.over_an_hour: the share of breakdowns that last so long.
    downtime = env.tally(
        "downtime", ranges={"over_an_hour": (60, None)}, label="Downtime", unit="minutes"
    )

    def machine(number: int) -> ProcessGenerator:
        # With streams of its own, a machine has the same luck in each design that is compared.
        part_time = env.stream(f"part {number}").lognormal(mean=mean_part, std=mean_part / 5)
        uptime = env.stream(f"uptime {number}").exponential(mean=mean_uptime)
        repair_time = env.stream(f"repair {number}").exponential(mean=mean_repair)
        to_failure = uptime()
        while True:
            to_finish = part_time()
            while to_failure < to_finish:
                yield env.timeout(to_failure)
                to_finish -= to_failure  # After the repair, the part goes on from here.
                yield from breakdown(repair_time())
                to_failure = uptime()
            yield env.timeout(to_finish)
            to_failure -= to_finish
            parts.add()

    def breakdown(repair: float) -> ProcessGenerator:
        failed = env.now
        machines_down.add(1)
        with crew.request(priority=REPAIR) as mechanic:
            yield mechanic
            yield env.timeout(repair)
        machines_down.add(-1)
        downtime.record(env.now - failed)

    def chores() -> ProcessGenerator:
        pause = env.stream("pause").exponential(mean=60)
        length = env.stream("chore").triangular(low=10, mode=20, high=45)
        done = env.counter("chores", label="Chores done")
        while True:
            yield env.timeout(pause())
            remaining = length()
            while remaining > 0:
                with crew.request(priority=CHORE) as mechanic:
                    started = None
                    try:
                        yield mechanic
                        started = env.now
                        yield env.timeout(remaining)
                        remaining = 0
                    except simpy.Interrupt:  # A repair has taken the mechanic.
                        remaining -= 0 if started is None else env.now - started
            done.add()

    for number in range(machines):
        env.process(machine(number))
    env.process(chores())


if __name__ == "__main__":
    print(desim.steady_state(shop(), outputs=["parts", "machines_down"], relative=0.05))
