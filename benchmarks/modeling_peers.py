"""The bank in salabim, Ciw and cimba. Each returns how many it served, and their mean wait."""

import statistics

import cimba
import ciw
import salabim
from modeling_models import MEAN_SERVICE, TELLERS


def with_salabim(customers: int) -> tuple[int, float]:
    salabim.yieldless(False)
    env, waits = salabim.Environment(random_seed=1), []
    counter = salabim.Resource(capacity=TELLERS, monitor=False)
    service = salabim.Exponential(MEAN_SERVICE)

    class Customer(salabim.Component):
        def process(self):  # noqa: ANN202
            arrived = env.now()
            yield self.request(counter)
            waits.append(env.now() - arrived)
            yield self.hold(service())

    salabim.ComponentGenerator(Customer, iat=salabim.Exponential(1.0))
    env.run(till=customers)
    return len(waits), statistics.fmean(waits)


def with_ciw(customers: int) -> tuple[int, float]:
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)],
        service_distributions=[ciw.dists.Exponential(1 / MEAN_SERVICE)],
        number_of_servers=[TELLERS],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(customers)
    waits = [record.waiting_time for record in run.get_all_records()]
    return len(waits), statistics.fmean(waits)


class CimbaCustomer(cimba.Model):
    bank: cimba.Ref["CimbaBank"]
    need: float

    @cimba.process
    def visit(self) -> None:
        arrived = cimba.now()
        self.bank.counter.acquire()
        self.bank.served += 1.0
        self.bank.waited += cimba.now() - arrived
        cimba.hold(self.need)
        self.bank.counter.release()
        cimba.release(self)


class CimbaBank(cimba.Model):
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1.0)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=MEAN_SERVICE)
    counter: cimba.Resource = cimba.Resource(capacity=TELLERS)
    served: cimba.Output[float]
    waited: cimba.Output[float]

    @cimba.process
    def door(self) -> None:
        self.served, self.waited = 0.0, 0.0
        while True:
            cimba.hold(self.gap.next())
            cimba.spawn(CimbaCustomer, bank=self, need=self.service.next())


def with_cimba(customers: int) -> tuple[int, float]:
    bank, window = CimbaBank(), cimba.Window(duration=customers)
    found = cimba.Experiment(bank, window=window, seed=1).run(workers=1)[bank]
    served = found.served.values.item()
    return int(served), found.waited.values.item() / served
