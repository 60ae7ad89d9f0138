"""The benchmarks' models in cimba. Each run returns how many it served, and their mean wait."""

import cimba
from modeling_models import ARRIVAL_RATE, MEAN_SERVICE, TELLERS


class CimbaStore(cimba.Model):
    """Two processes, and a Store of arrival times."""

    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / ARRIVAL_RATE)
    work: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1.0)
    line: cimba.Store[float]
    served: cimba.Output[float]
    wait: cimba.Output[float]

    @cimba.process
    def door(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(cimba.now())

    @cimba.process
    def server(self) -> None:
        self.served, self.wait = 0.0, 0.0
        while True:
            arrived = self.line.get()
            self.wait += cimba.now() - arrived
            self.served += 1.0
            cimba.hold(self.work.next())

    @cimba.on_end
    def average(self) -> None:
        self.wait /= self.served


class CimbaContainer(cimba.Model):
    """Two processes and a count of those waiting. Little's law gives the mean wait."""

    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / ARRIVAL_RATE)
    work: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1.0)
    line: cimba.Container
    wait: cimba.Output[float]

    @cimba.process
    def door(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def server(self) -> None:
        while True:
            self.line.get(1)
            cimba.hold(self.work.next())

    @cimba.on_end
    def average(self) -> None:
        self.wait = self.line.mean_level() / ARRIVAL_RATE


def single_server(kind: type[cimba.Model], customers: int) -> tuple[int, float]:
    model, window = kind(), cimba.Window(duration=customers / ARRIVAL_RATE)
    results = cimba.Experiment(model, window=window, seed=1).run(workers=1)
    return customers, float(results[model].wait.values.mean())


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


def bank(customers: int) -> tuple[int, float]:
    bank, window = CimbaBank(), cimba.Window(duration=customers)
    found = cimba.Experiment(bank, window=window, seed=1).run(workers=1)[bank]
    served = found.served.values.item()
    return int(served), found.waited.values.item() / served
