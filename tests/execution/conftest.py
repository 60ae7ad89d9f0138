import os
import signal
import subprocess
import sys
import textwrap
import time

import psutil
import pytest

PATIENCE_SECONDS = 120


def _wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (met := condition()):
        assert time.monotonic() < deadline, "The condition was never met."
        time.sleep(0.02)
    return met


def _is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def wait_until():
    return _wait_until


@pytest.fixture
def wait_until_gone():
    return lambda pids: _wait_until(lambda: all(map(_is_gone, pids)))


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    return write_file


@pytest.fixture
def python(tmp_path):
    """Start Python in the test's folder, as a terminal would: in a process group of its own."""
    started = []

    def start(*arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, "-B", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell's background job ignores Ctrl-C, and its children would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate(timeout=PATIENCE_SECONDS)


@pytest.fixture
def log(tmp_path):
    """A record of calls that works from any process."""

    class Log:
        path = str(tmp_path / "calls.log")

        def add(self, entry):
            with open(self.path, "a") as file:
                file.write(f"{entry}\n")

        def read(self):
            if not os.path.exists(self.path):
                return []
            with open(self.path) as file:
                return [int(line) for line in file if line.endswith("\n")]

    return Log()


@pytest.fixture(scope="module")
def client():
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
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
