"""Print pip constraints that hold each run-time dependency at its lower bound in pyproject.toml.

Their own dependencies are left free, so they come at today's versions, as they do for a user.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"


def pin(requirement: str) -> str:
    # A constraint may not name extras, so they are dropped.
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,[^;]+)?", requirement)
    if not found:
        raise SystemExit(f"{PYPROJECT.name}: write {requirement!r} as name>=version")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
        print(pin(requirement))
