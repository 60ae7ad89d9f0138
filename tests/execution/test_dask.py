"""A real cluster on loopback, whose workers cannot import the tests' files."""

import json
import os
import random
import signal
import socket
import sys
import time

import numpy as np
import pytest

import desim
from desim.cli.app import main
from desim.execution.runner import Runner
from desim.execution.workers import chunks, cluster
from desim.execution.workers.executor_pool import pool_for
from desim.sources.base import Plan
from desim.sources.functions import as_source

distributed = pytest.importorskip("distributed")


def draw(seed):
    random.seed(seed)
    return random.expovariate(1)


def answer(source, **options):
    return desim.replicate(source, seed=1, **options).to_dict()


def test_the_answer_is_the_same_and_the_client_stays_open(client):
    assert answer(lambda seed: draw(seed), executor=client) == answer(draw)
    assert client.submit(abs, -1).result() == 1


def test_dask_takes_no_number_from_a_models_generator(client):
    answer(draw, replications=4, executor=client)
    before = random.getstate()
    client.submit(abs, -2).result()  # The scheduler, in this process, picks a worker to ask.
    assert random.getstate() == before


def test_the_command_line_ships_a_file_and_its_siblings(client, write, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write("dask_early.py", "def mean(): return 2.0")
    model = """
        import desim
        import dask_early

        @desim.model
        def shop(env):
            import dask_late
            env.tally("x").record(env.stream("s").exponential(dask_early.mean())() + dask_late.MORE)
    """
    command = ["replicate", str(write("dask_shop.py", model)), "--replications", "20", "--json"]
    for more in (1, 100):  # The workers must not keep the first version.
        write("dask_late.py", f"MORE = {more}")
        sys.modules.pop("dask_late", None)
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
        remote = json.loads(capsys.readouterr().out)
        assert main([*command, "--seed", str(remote["seed"])]) == 0
        assert remote == json.loads(capsys.readouterr().out)


def test_an_exception_arrives_with_its_line(client):
    with pytest.raises(desim.ModelError, match=r"(?s)ZeroDivisionError.*lambda seed: seed / 0"):
        answer(lambda seed: seed / 0, executor=client)


def test_two_studies_at_once_keep_their_own_modules(client, write, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def model(seed):
        import dask_rate

        return dask_rate.RATE

    with Runner(executor=client) as one, Runner(executor=client) as other:
        tables = {}
        for rate, runner in ((1, one), (100, other)):
            write("dask_rate.py", f"RATE = {rate}")
            tables[rate] = runner.replications(as_source(model), Plan(1))
        for count in (8, 16, 24):
            for rate, table in tables.items():
                while table.fill(count) < count:
                    pass
                assert set(table.column("value", count)) == {rate}
    assert not any(client.run(lambda: "dask_rate" in sys.modules).values())


def test_a_large_model_goes_to_each_worker_once_and_is_dropped_after(client, monkeypatch):
    table, scheduler, fetches = np.arange(100_000.0), client.cluster.scheduler, []

    def counted(comm=None, **request):
        fetches.append(request)
        return scheduler.get_metadata(**request)

    def lookup(seed, k=0):
        time.sleep(0.01)
        return table[seed % len(table)] + k

    monkeypatch.setitem(scheduler.handlers, "get_metadata", counted)
    options = {"replications": 10, "seed": 1}
    found = desim.sweep(lookup, {"k": range(4)}, executor=client, **options)
    assert found.to_dict() == desim.sweep(lookup, {"k": range(4)}, **options).to_dict()
    assert 1 <= len(fetches) <= 2
    assert not any(scheduler.task_metadata["desim"].values())
    assert not any(client.run(lambda: len(chunks._studies)).values())


def test_the_scheduler_is_shown_the_work_that_is_waiting(client, wait_until):
    def slow(seed):
        time.sleep(0.2)
        return 0

    scheduler = client.cluster.scheduler
    with Runner(executor=client) as runner:
        table = runner.replications(as_source(slow), Plan(1))
        wait_until(lambda: table.fill(5000) and client.sync(target, scheduler) > 4)
    wait_until(lambda: not any("backlog" in key for key in list(scheduler.tasks)))


async def target(scheduler):
    return scheduler.adaptive_target()


def test_a_clients_executor_has_the_clusters_size(client):
    assert pool_for(client.get_executor()).size == 4
    assert pool_for(client, 3).size == 3


@pytest.mark.parametrize("flags", [["--json"], []])
def test_a_lost_scheduler_leaves_the_result_so_far(python, write, log, wait_until, flags):
    serving = """
        import distributed, time
        local = distributed.LocalCluster(
            1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        print(local.scheduler_address, flush=True)
        time.sleep(600)
    """
    model = f"""
        import time
        def slow(seed):
            time.sleep(0.05)
            with open({log.path!r}, "a") as file:
                print(seed, file=file)
            return seed % 7
    """
    server = python(write("serve.py", serving))
    address = server.stdout.readline().strip()
    study = python(
        *("-m", "desim", "replicate", f"{write('slow.py', model)}:slow", *flags),
        *("--replications", 10_000, "--scheduler", address),
    )
    wait_until(lambda: len(log.read()) > 40)
    server.kill()
    printed, complaints = study.communicate(timeout=120)
    assert study.returncode == 3
    if "--json" in flags:
        assert json.loads(printed)["estimates"]["value"]["n"] > 0
    else:
        assert "value is" in printed
    assert complaints.count("no longer answers") == 1
    assert "distributed" not in complaints, complaints


def dying(log, times):
    seeds = []
    answer(lambda seed: seeds.append(seed) or seed, replications=8)

    def crashing(seed):
        if seed == seeds[5] and len(log.read()) < times:
            log.add(os.getpid())
            os.kill(os.getpid(), signal.SIGKILL)
        return draw(seed)

    return crashing


def test_a_worker_that_dies_is_replaced(client, log):
    found = answer(dying(log, times=1), replications=8, executor=client)
    assert found == answer(draw, replications=8)
    assert len(log.read()) == 1


def test_a_replication_that_always_kills_ends_the_study_with_its_seed(client, log):
    with pytest.raises(desim.ModelError, match="worker died every time") as caught:
        answer(dying(log, times=99), replications=8, executor=client)
    assert (caught.value.seed, caught.value.replication) == (1, 5)
    assert len(log.read()) <= 3  # At most two tries by Dask, and one to confirm the culprit.


def test_an_address_where_nothing_answers_is_named(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["replicate", "mm1", "--until", "10", "--scheduler", address]) == 2
    assert f"No Dask scheduler answers at '{address}'" in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"desim\[dask\]"), cluster.connect("tcp://127.0.0.1:0"):
        pass
