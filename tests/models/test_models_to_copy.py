"""The files in models/, and a model from another simulator, against theory."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import ciw
import pytest

import desim
from models.bank import bank
from models.periodic_inventory import POLICIES, periodic_inventory
from models.shop import shop
from models.time_sharing import time_sharing

ROOT = Path(__file__).parents[2]


def is_near(estimate, truth):
    """Within two half-widths, or about four standard errors."""
    return abs(estimate.value - truth) < 2 * estimate.half_width


def erlang_c_wait(arrival_rate, service_rate, servers):
    load = arrival_rate / service_rate
    waiting = load**servers / math.factorial(servers) / (1 - load / servers)
    chance = waiting / (waiting + sum(load**k / math.factorial(k) for k in range(servers)))
    return chance / (servers * service_rate - arrival_rate)


def test_bank():
    result = desim.steady_state(bank(tellers=6), relative=0.15, seed=1)
    wait = erlang_c_wait(1, 0.25, 6)
    truths = {"counter.wait": wait, "counter.queue": wait, "counter.utilization": 4 / 6}
    assert result.converged
    assert all(is_near(result[name], truth) for name, truth in truths.items())
    assert is_near(result["time_in_bank"], wait + 4)


def test_time_sharing():
    result = desim.replicate(time_sharing(), until=1500, warmup=200, replications=12, seed=1)
    assert is_near(result["response"], 8.244)


def test_shop_is_the_machine_repair_queue():
    # Repairs preempt chores, so chores do not delay them.
    weights = [math.perm(6, down) * (30 / 300) ** down for down in range(7)]
    down = sum(k * weight for k, weight in enumerate(weights)) / sum(weights)
    result = desim.replicate(shop(), until=11_000, warmup=1000, replications=25, seed=1)
    assert is_near(result["machines_down"], down)
    assert is_near(result["parts"], (6 - down) / 10 * 10_000)
    assert is_near(result["downtime"], down / ((6 - down) / 300))


@pytest.mark.parametrize(
    ("policy", "cost"),
    list(zip(POLICIES, [114.176, 112.742, 130.550, 130.699, 147.382], strict=True)),
)
def test_periodic_inventory_has_its_exact_costs(policy, cost):
    system = periodic_inventory(reorder_point=policy[0], order_up_to=policy[1])
    assert is_near(desim.replicate(system, replications=500, seed=1)["cost"], cost)


@pytest.mark.parametrize("name", ["bank", "periodic_inventory", "shop", "time_sharing"])
def test_the_command_at_the_top_of_each_file_runs(name):
    text = (ROOT / "models" / f"{name}.py").read_text()
    words = re.findall(r"^ *desim (.*)", text, re.MULTILINE)[0].split()
    is_long_run = words[0] == "steady-state"
    size = ["--max-observations", "300"] if is_long_run else ["--max-replications", "5"]
    command = [sys.executable, "-m", "desim", *words, *size, "--seed", "1", "--json"]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    assert ended.returncode == 3, ended.stderr
    assert all(each["value"] > 0 for each in json.loads(ended.stdout)["estimates"].values())


def test_a_ciw_network_agrees_with_erlang_c():
    def clinic(seed):
        ciw.seed(seed)
        simulation = ciw.Simulation(
            ciw.create_network(
                arrival_distributions=[ciw.dists.Exponential(rate=2.0)],
                service_distributions=[ciw.dists.Exponential(rate=1.0)],
                number_of_servers=[3],
            )
        )
        simulation.simulate_until_max_time(300)
        records = simulation.get_all_records()
        waits = [each.waiting_time for each in records if 30 < each.arrival_date < 270]
        return {"wait": sum(waits) / len(waits)}

    result = desim.replicate(clinic, relative=0.15, seed=1)
    assert result.converged
    assert is_near(result["wait"], erlang_c_wait(2, 1, 3))
