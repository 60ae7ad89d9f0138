"""A bank whose tellers share one line. Copy it to start a model of your own.

desim replicate models/bank.py:bank --until 480 --output time_in_bank --relative 5%
desim steady-state models/bank.py:bank --set tellers=6 --output counter.wait
"""

from simpy.events import ProcessGenerator

import desim


@desim.model(time_unit="minutes")
def bank(env: desim.Environment, tellers: int = 5, mean_service: float = 4.0) -> None:
    """Customers come once a minute, and wait in one line for the first free teller."""
    # A simpy.Resource that records counter.wait, counter.queue and counter.utilization.
    counter = env.resource("counter", capacity=tellers, label="the tellers")
    # Each source of randomness has its own stream. Call it for the next value.
    gap = env.stream("arrivals").exponential(mean=1.0)
    service = env.stream("service").exponential(mean=mean_service)
    # Studies ask for an output by its name. Reports show its label and unit.
    time_in_bank = env.tally("time_in_bank", label="Time in the bank", unit="minutes")

    def customer(need: float) -> ProcessGenerator:
        arrived = env.now
        with counter.request() as turn:
            yield turn
            yield env.timeout(need)
        time_in_bank.record(env.now - arrived)

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(gap())
            # Drawn on arrival, so that a customer needs the same however many tellers there are.
            env.process(customer(service()))

    env.process(door())


if __name__ == "__main__":
    print(desim.replicate(bank(tellers=6), until=480, outputs=["time_in_bank"], relative=0.05))
