"""A real cluster on loopback, whose workers cannot import the tests' files."""

import json
import os
import random
import signal
import socket
import sys

import pytest

import desim
from desim.cli.app import main
from desim.execution import cluster

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    # Dask would otherwise try a fatal chunk four times, and each new worker takes a second.
    settings = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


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
