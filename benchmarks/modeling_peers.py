"""The bank in salabim and Ciw. Each returns how many it served, and their mean wait."""

import statistics

from modeling_models import MEAN_SERVICE, TELLERS


def with_salabim(customers: int) -> tuple[int, float]:
    import salabim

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
    import ciw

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
