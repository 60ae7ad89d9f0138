"""A production line: three machines that break down, with finite buffers between them.

desim steady-state models/production_line.py --output parts --output press.down
desim sweep models/production_line.py --vary buffer=0,2,5,10 --output parts --relative 1%
desim trace models/production_line.py --until 480 --report shift.html
"""

import simpy
from simpy.events import ProcessGenerator

import desim
from desim.distributions import exponential, lognormal

# For each machine, in minutes: the mean cycle, the mean time between failures and the mean repair.
MACHINES = {"saw": (4.0, 300.0, 15.0), "press": (4.5, 120.0, 12.0), "paint": (4.0, 400.0, 30.0)}


@desim.model(time_unit="minutes")
def line(env: desim.Environment, buffer: int = 3) -> None:
    """The saw never lacks material. A machine that cannot pass its part on is blocked."""
    # A total in a replication, and parts a minute in steady state.
    parts = env.counter("parts", label="Production", unit="parts")

    def run(name: str, source: simpy.Store | None, sink: simpy.Store | None) -> ProcessGenerator:
        cycle, uptime, repair = MACHINES[name]
        # Each machine needs a name of its own. It fails by the clock, even when it is idle.
        machine = env.resource(
            name,
            uptime=exponential(mean=uptime),
            repair=lognormal(mean=repair, std=repair / 2),
            label=f"the {name} machine",
        )
        work = env.stream(f"{name} cycle").lognormal(mean=cycle, std=cycle / 4)
        while True:
            part = "part" if source is None else (yield source.get())
            # A breakdown pauses the work, and the repair counts as neither a part nor work.
            yield from machine.use(work())
            if sink is None:
                parts.add()
            else:
                yield sink.put(part)

    # A store's queue is the share of time that the next machine is starved, and its blocked that
    # for which the one before is blocked. With buffer=0, a part goes straight from one to the next.
    before_press = env.store("before_press", capacity=buffer, label="the press's buffer")
    before_paint = env.store("before_paint", capacity=buffer, label="the paint buffer")
    env.process(run("saw", None, before_press))
    env.process(run("press", before_press, before_paint))
    env.process(run("paint", before_paint, None))


if __name__ == "__main__":
    print(desim.sweep(line, {"buffer": [0, 2, 5, 10]}, outputs="parts", relative=0.01))
