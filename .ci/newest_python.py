"""Print the version and the path of the newest CPython on PATH or in pyenv.

Print nothing if there is none newer than the Python that runs this script.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

Version = tuple[int, ...]

# Pre-releases and free-threaded builds are left out, as the dependencies may have no wheels yet.
PROBE = """
import sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def candidates() -> Iterator[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from sorted(pyenv.glob("versions/*/bin/python3"))
    for folder in os.get_exec_path():
        for path in sorted(Path(folder).absolute().glob("python*")):
            if re.fullmatch(r"python(3(\.\d+)?)?", path.name):
                yield path


def version_of(python: Path) -> Version:
    """Empty if it is left out or does not run, like pyenv's shim for a version not selected."""
    try:
        printed = subprocess.check_output(
            [python, "-I", "-c", PROBE], stderr=subprocess.DEVNULL, timeout=30
        )
        return tuple(map(int, printed.split()))
    except (OSError, ValueError, subprocess.SubprocessError):
        return ()


if __name__ == "__main__":
    versions = {python: version_of(python) for python in candidates()}
    newer = [python for python, version in versions.items() if version > sys.version_info[:3]]
    if newer:
        newest = max(newer, key=versions.__getitem__)
        print(".".join(map(str, versions[newest])), newest)
