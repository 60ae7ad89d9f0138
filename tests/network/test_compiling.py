"""The cache of compiled code, in new processes, where the usual folders cannot be written."""

import os
import subprocess
import sys

import pytest

from desim.network import compiling

KERNEL = """
from desim.network.compiling import compiled
from helper import grow

@compiled
def kernel(x):
    return grow(x)
"""
HELPER = """
from desim.network.compiling import inlined

@inlined
def grow(x):
    return x + {}
"""
SCRIPT = """
import sys, kernel
assert "numba" not in sys.modules
print(kernel.kernel(1))
"""


def test_a_read_only_install_with_no_home_still_caches(tmp_path):
    install, temporary, blocked = tmp_path / "install", tmp_path / "tmp", tmp_path / "blocked"
    install.mkdir()
    temporary.mkdir()
    # A file in a folder's place stops even root, whom permissions do not.
    blocked.touch()
    (install / "__pycache__").touch()
    (install / "kernel.py").write_text(KERNEL)
    environment = {key: x for key, x in os.environ.items() if not key.startswith("NUMBA_")}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(temporary)}

    def run(step):
        (install / "helper.py").write_text(HELPER.format(step))
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT],
            cwd=install,
            env=environment | {"NUMBA_DEBUG_CACHE": "1"},
            text=True,
        )

    assert f"data saved to '{temporary}" in run(1)
    again = run(1)
    assert "data loaded" in again
    assert again.endswith("2\n")
    assert run(5).endswith("6\n"), "A change to a helper's file must not load the old code."


def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = compiling._private_temporary_folder()
    os.chmod(folder, 0o777)
    with pytest.raises(PermissionError):
        compiling._private_temporary_folder()


def test_a_function_that_cannot_be_cached_still_runs():
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert compiling.compiled(scope["double"])(4) == 8


def test_a_full_disk_does_not_stop_the_run(monkeypatch):
    def full(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert compiling.compiled(lambda x: 3 * x)(4) == 12
